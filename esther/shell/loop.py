"""The line loop: reads entries from a terminal or a pipe, and runs each."""

from __future__ import annotations

import fcntl
import os
import re
import select
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import partial
from itertools import count
from typing import TYPE_CHECKING

from esther.compiler.diagnostics.problems import Problem
from esther.session import clauses
from esther.session.outcome import SUCCESS, run_each
from esther.session.session import Session
from esther.shell import entries
from esther.system import files, limits
from esther.system.interface import STDIN, STDOUT, System

if TYPE_CHECKING:
    from esther.shell.job_control import JobControl

_PATIENCE_SECONDS = 0.05
_CODE = re.compile(r"\x1b\[[\d;]*m|\x1b\].*?(?:\a|\x1b\\)")


def run_loop(session: Session, *, keeps_going: bool = False) -> int:
    """At a terminal the status is 0. Otherwise it is that of the last failure."""
    if os.isatty(STDIN):
        from esther.shell.job_control import JobControl

        with closing(JobControl(session)) as control:
            _converse(session, control)
        return SUCCESS
    texts = clauses.gathered(_piped(session), partial(entries.parsed, session))
    return run_each(session, (partial(session.enter, text) for text in texts), keeps_going=keeps_going)


def _converse(session: Session, control: JobControl) -> None:
    from esther.shell import settings

    (read, remember), prompter, seconds = _reader(session), settings.Prompter(session), 0.0
    with suppress(KeyboardInterrupt):
        settings.run_startup_file(session)
    comment = ""
    for number in count(1):
        block = ""
        while not block.strip():
            above, comment = comment, ""
            try:
                control.announce()
                block = read(prompter.text(number, seconds))
            except KeyboardInterrupt:
                continue
            except EOFError:
                if control.may_leave():
                    return
        started = time.monotonic()
        with suppress(KeyboardInterrupt):  # It came between two entries.
            block = entries.documented(session, above, _recalled(session, block, remember))
            comment = f"{block}\n" if block and entries.is_comment(block.split("\n")) else ""
            for _, text in entries.split(session, block):
                if control.run(text):
                    break
        seconds = time.monotonic() - started


def _recalled(session: Session, block: str, remember: Callable[[str], None]) -> str:
    """Return what is to run. The history keeps it as it was expanded, and nothing if that fails."""
    try:
        with limits.room():
            expanded = session.recall(block)
    except Problem as problem:
        print(problem, file=sys.stderr, flush=True)
        return ""
    remember(session.history[-1])
    return expanded


def _reader(session: Session) -> tuple[Callable[[str], str], Callable[[str], None]]:
    """Return how an entry is read, and how it is kept for later."""
    if os.isatty(STDOUT) and os.environ.get("TERM", "") not in ("dumb", "unknown"):
        from esther.shell.editor.application import Editor

        editor = Editor(session)
        session.history[:0] = editor.earlier_entries()
        return editor.read, editor.remember
    with suppress(ImportError):
        import readline  # noqa: F401  # It gives `input` line editing and history.
    return partial(_read_plainly, session), lambda _: None


def _read_plainly(session: Session, prompt: str) -> str:
    lines: list[str] = []
    try:
        lines.append(input(_CODE.sub("", prompt)))
        if entries.is_unfinished(session, lines):
            while not entries.is_closed(session, lines):
                lines.append(input("... "))
    except (KeyboardInterrupt, EOFError) as stop:
        print()
        if isinstance(stop, KeyboardInterrupt) or not lines:
            raise
    return "\n".join(lines)


def _piped(session: Session) -> Iterator[tuple[str, str]]:
    """Yield each entry, with the line after it if that has come."""
    reader = _LineReader(session.workspace.system)
    while (line := reader.take()) is not None:
        lines = [line]
        while (following := reader.peek(partial(entries.is_unfinished, session, lines))) is not None:
            if not entries.goes_on(session, lines, following):
                break
            lines.append(reader.take() or "")
        yield "\n".join(lines), following or ""


class _LineReader:
    """Takes standard input for itself. A program that read some of it would leave a part of a line to be run."""

    def __init__(self, system: System) -> None:
        self._input = fcntl.fcntl(STDIN, fcntl.F_DUPFD_CLOEXEC, 10)
        system.files.close_input()
        self._lines: deque[bytes] = deque()
        self._partial = b""
        self._ended = False

    def take(self) -> str | None:
        line = self.peek(lambda: True)
        if line is not None:
            self._lines.popleft()
        return line

    def peek(self, must_wait: Callable[[], bool]) -> str | None:
        """Return the next line. A writer that is waiting for our answer sends none, so wait only briefly for it."""
        while not self._lines and not self._ended:
            if not select.select([self._input], [], [], _PATIENCE_SECONDS)[0] and not must_wait():
                return None
            select.select([self._input], [], [])  # It may be non-blocking.
            data = os.read(self._input, 1 << 16)
            *whole, self._partial = (self._partial + data).split(b"\n")
            self._lines += whole if data or not self._partial else [self._partial]
            self._ended = not data
        return files.decode(self._lines[0]).removeprefix("\ufeff").removesuffix("\r") if self._lines else None
