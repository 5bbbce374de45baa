"""The line loop: reads entries from a terminal or a pipe, and runs each."""

from __future__ import annotations

import os
import re
import select
import signal
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import count

from esther.diagnostics.problems import Problem
from esther.diagnostics.render import visible
from esther.runtime import limits
from esther.shell.outcome import INTERRUPTED, PIPE_CLOSED, SUCCESS, attempt
from esther.shell.session import Session
from esther.syntax import tree
from esther.system import files
from esther.system.interface import STDIN

_CONTINUATION = re.compile(r"[ \t]+\S|(?:[|=)\]}]|#.*=|where\b|in\b)")
_DANGLING = re.compile(r"(?:\|>?|&&|\\)\s*$")
_PATIENCE_SECONDS = 0.05


def run_loop(session: Session) -> int:
    """At a terminal the status is 0. Otherwise it is that of the last entry that failed."""
    if os.isatty(STDIN):
        signal.signal(signal.SIGQUIT, lambda *_: None)  # A handler, unlike ignoring it, is not inherited.
        for text in _typed(session):
            attempt(session, partial(session.run_line, text))
        return SUCCESS
    worst = SUCCESS
    for text in _piped(session):
        status = attempt(session, partial(session.run_line, text))
        if status in (INTERRUPTED, PIPE_CLOSED):
            return status
        worst = status or worst
    return worst


def _parsed(session: Session, text: str) -> tuple[tree.Item, ...] | None:
    """Return None if the text is unfinished, and no items if it is wrong."""
    try:
        with limits.room():
            return session.parse_line(text)
    except Problem as problem:
        return None if problem.is_unfinished else ()


def _typed(session: Session) -> Iterator[str]:
    """An unfinished entry goes on until it is whole. One that ends in a block goes on until an empty line."""
    with suppress(ImportError):
        import readline  # noqa: F401  # It gives `input` line editing and history.
    for number in count(1):
        lines: list[str] = []
        while not lines:
            try:
                lines.append(input(f"{number}:{visible(session.place())}> "))
                is_block = _parsed(session, lines[0]) is None
                while is_block and lines[-1].strip() and not _is_closed(session, lines):
                    lines.append(input("... "))
            except KeyboardInterrupt:
                print()
                lines = []
            except EOFError:
                print()
                if not lines:
                    return
            lines = lines if any(line.strip() for line in lines) else []
        yield "\n".join(lines)


def _is_closed(session: Session, lines: list[str]) -> bool:
    """More guards, alternatives or methods could follow a definition, or a last line that is indented."""
    items = _parsed(session, "\n".join(lines))
    if not items:
        return items is not None
    opens_block = re.search(r"\b(of|do|where)\s*$", "\n".join(lines[:-1]), re.MULTILINE)
    return not opens_block and not isinstance(items[-1], tree.Declaration)


def _piped(session: Session) -> Iterator[str]:
    """An entry is a line, with those after it that are indented or that cannot start one."""
    reader = _LineReader()
    while (line := reader.take()) is not None:
        lines = [line]
        while (following := reader.peek(partial(_is_unfinished, session, lines))) is not None:
            goes_on = _CONTINUATION.match(following) or _DANGLING.search(lines[-1])
            if not goes_on and not _is_in_comment(session, lines):
                break
            lines.append(reader.take() or "")
        yield "\n".join(lines)


def _is_unfinished(session: Session, lines: list[str]) -> bool:
    return _parsed(session, "\n".join(lines)) is None


def _is_in_comment(session: Session, lines: list[str]) -> bool:
    """A `//` line belongs to the definition below it, as its doc."""
    text = "\n".join(lines)
    if all(line.lstrip().startswith("//") for line in lines):
        return True
    return "/*" in text and _parsed(session, text) is None and _parsed(session, text + "*/") is not None


class _LineReader:
    def __init__(self) -> None:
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
            if not select.select([STDIN], [], [], _PATIENCE_SECONDS)[0] and not must_wait():
                return None
            data = os.read(STDIN, 1 << 16)
            *whole, self._partial = (self._partial + data).split(b"\n")
            self._lines += whole if data or not self._partial else [self._partial]
            self._ended = not data
        return files.decode(self._lines[0]).removeprefix("\ufeff").removesuffix("\r") if self._lines else None
