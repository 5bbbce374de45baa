"""Type-checks the line being typed in another process, so that the editor never blocks on what the check reads.

The process is a fork of the shell, so it has the shell's names, and cannot change them. It is started by the first
request, replaced if another comes before it has answered, and must be ended before a line runs. There are no threads.
"""

from __future__ import annotations

import os
import pickle
import select
import signal
import socket
import stat
from contextlib import suppress
from typing import Any, NoReturn

from msgspec import Struct

from esther.session.session import Session
from esther.shell.editor import highlighting, hints
from esther.shell.editor.hints import Hint
from esther.shell.editor.name_cache import NameCache, RecordingVocabulary
from esther.system import limits
from esther.system.interface import System
from famke.signals import handlers

POLL_SECONDS = 0.005
"""How often to look for an answer that is due."""
_LIMIT_SECONDS = 10
_END_SECONDS = 0.2


class Analysis(Struct, frozen=True):
    text: str
    facts: NameCache
    hint: Hint

    @classmethod
    def with_hint(cls, text: str, role: hints.Role = "remark", words: str = "") -> Analysis:
        return cls(text, NameCache(), Hint(role, words))


class _WouldConsumeInput(BaseException):
    """Reading a pipe or device would consume its data. It is no `Exception`, as the type checker catches those."""


def cached_names(session: Session, text: str) -> NameCache:
    recording = RecordingVocabulary(session.vocabulary())
    highlighting.roles(text, recording, session.workspace.libraries.tables)
    return recording.facts


class ForkChecker:
    """No method blocks."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._child: tuple[int, socket.socket] | None = None
        self._unreaped: list[int] = []
        self._asked: str | None = None

    def ask(self, text: str) -> None:
        """Start on a text, and give up any earlier one."""
        if self._asked is not None:
            self.reset()
        try:
            self._child = self._child or self._start()
            self._child[1].sendall(pickle.dumps(text))
        except OSError:  # There is no room for another process. Editing goes on without hints.
            self.reset()
        self._asked = text

    def answer(self) -> Analysis | None:
        """Return the analysis of the last text, once it is there."""
        text = self._asked or ""
        if self._child is None:
            return Analysis.with_hint(text)
        if not select.select([self._child[1]], [], [], 0)[0]:
            return None
        try:
            with self._child[1].makefile("rb") as answers:
                analysis: Analysis = pickle.load(answers)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.reset()
            return Analysis.with_hint(text, "remark", "This takes too long to check as you type")
        self._asked = None
        return analysis

    def reset(self) -> None:
        self._asked = None
        if self._child is not None:
            (pid, link), self._child = self._child, None
            with link, suppress(ChildProcessError, ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
                if select.select([link], [], [], _END_SECONDS)[0]:
                    os.waitpid(pid, 0)
                else:  # A process that is blocked on a hung mount can take long to die.
                    self._unreaped.append(pid)
        self._unreaped = [pid for pid in self._unreaped if not _is_reaped(pid)]

    def _start(self) -> tuple[int, socket.socket]:
        ours, theirs = socket.socketpair()
        with theirs:
            if (pid := os.fork()) == 0:
                ours.close()
                _serve(self._session, theirs)
        return pid, ours


def _is_reaped(pid: int) -> bool:
    try:
        return os.waitpid(pid, os.WNOHANG)[0] != 0
    except ChildProcessError:
        return True


def _serve(session: Session, link: socket.socket) -> NoReturn:
    """The child's loop. It has no terminal, and the alarm ends it even if the shell has gone."""
    try:
        os.setsid()
        handlers.set_wakeup(-1)
        for descriptor in range(3):
            os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
        _open_only_files(session.workspace.system)
        requests = link.makefile("rb")
        while True:  # Until EOFError.
            text = pickle.load(requests)
            with handlers.alarm(_LIMIT_SECONDS, handlers.DEFAULT):
                link.sendall(pickle.dumps(_analysis(session, text)))
    finally:
        os._exit(0)


def _analysis(session: Session, text: str) -> Analysis:
    facts, hint = NameCache(), Hint()
    try:
        with limits.room():
            facts = cached_names(session, text)
            hint = hints.hint(session, text)
            tables = session.workspace.libraries.tables
            if hint.role == "type" and (missing := highlighting.missing_program(text, facts, tables)):
                hint = Hint("error", f"{hint.text}, but the program `{missing}` is not found")
    except _WouldConsumeInput:
        hint = Hint("remark", "This reads from a pipe or a device, so it is checked only when it runs")
    except Exception:  # Running the line will report it.
        pass
    return Analysis(text, facts, hint)


def _open_only_files(system: System) -> None:
    opening = system.files.open

    def guarded(path: str, *arguments: Any, **options: Any) -> Any:
        if stat.S_IFMT(system.files.stat(path).st_mode) not in (stat.S_IFREG, stat.S_IFDIR):
            raise _WouldConsumeInput
        return opening(path, *arguments, **options)

    system.files.open = guarded  # type: ignore[method-assign]
