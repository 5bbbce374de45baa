"""Checks a line in a process of its own, so that nobody waits for it, whatever the checker has to read.

The process is a fork of the shell, so it knows the shell's names, and cannot change them. It is made at the first
question, replaced if another comes before it has answered, and must be ended before a line runs. There are no threads.
"""

from __future__ import annotations

import os
import pickle
import select
import signal
import socket
import stat
from contextlib import suppress
from typing import Any, NoReturn, Protocol, runtime_checkable

from msgspec import Struct

from esther.runtime import limits
from esther.session.session import Session
from esther.shell.editor import highlighting, hints
from esther.shell.editor.hints import Hint
from esther.shell.editor.name_cache import Facts, Witness
from esther.system.interface import System
from famke.signals import handlers
from famke.wire import framing

POLL_SECONDS = 0.005
"""How often to look for an answer that is due."""
_LIMIT_SECONDS = 10
_END_SECONDS = 0.2
_SIZE = 4


class Analysis(Struct, frozen=True):
    text: str
    facts: Facts
    hint: Hint

    @classmethod
    def saying(cls, text: str, role: hints.Role = "remark", words: str = "") -> Analysis:
        return cls(text, Facts(), Hint(role, words))


@runtime_checkable
class Checker(Protocol):
    """No method waits."""

    def ask(self, text: str) -> None:
        """Start on a text, and give up any earlier one."""

    def answer(self) -> Analysis | None:
        """Return the analysis of the last text, once it is there."""

    def rest(self) -> None:
        """The names may change before the next question."""


class _NotForLooking(BaseException):
    """Reading this would take data away from someone. The checker catches every ordinary failure to read."""


def facts_of(session: Session, text: str) -> Facts:
    witness = Witness(session.vocabulary())
    highlighting.roles(text, witness)
    return witness.facts


class ForkChecker:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._child: tuple[int, socket.socket] | None = None
        self._unreaped: list[int] = []
        self._received = bytearray()
        self._asked: str | None = None

    def ask(self, text: str) -> None:
        if self._asked is not None:
            self.rest()
        try:
            self._child = self._child or self._start()
            self._child[1].sendall(_packed(text))
        except OSError:  # There is no room for another process. Editing goes on without hints.
            self.rest()
        self._asked = text

    def answer(self) -> Analysis | None:
        text = self._asked or ""
        if self._child is None:
            return Analysis.saying(text)
        try:
            data = self._child[1].recv(1 << 20, socket.MSG_DONTWAIT)
        except BlockingIOError:
            return None
        except OSError:
            data = b""
        if not data:
            self.rest()
            return Analysis.saying(text, "remark", "This takes too long to check as you type")
        self._received += data
        if (body := framing.take(self._received, _SIZE)) is None:
            return None
        self._asked = None
        analysis: Analysis = pickle.loads(body)
        return analysis

    def rest(self) -> None:
        self._asked, self._received = None, bytearray()
        if self._child is not None:
            (pid, link), self._child = self._child, None
            with link, suppress(ChildProcessError, ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
                if select.select([link], [], [], _END_SECONDS)[0]:
                    os.waitpid(pid, 0)
                else:  # On a hung mount even dying can take long.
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


def _packed(message: object) -> bytes:
    return framing.framed(pickle.dumps(message), _SIZE)


def _serve(session: Session, link: socket.socket) -> NoReturn:
    """The other end. It has no terminal, and the alarm ends it even if the shell has gone."""
    try:
        os.setsid()
        handlers.set_wakeup(-1)
        for descriptor in range(3):
            os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
        _open_only_files(session.workspace.system)
        for request in framing.read(link.makefile("rb"), _SIZE):
            with handlers.alarm(_LIMIT_SECONDS, handlers.DEFAULT):
                link.sendall(_packed(_analysis(session, pickle.loads(request))))
    finally:
        os._exit(0)


def _analysis(session: Session, text: str) -> Analysis:
    facts, hint = Facts(), Hint()
    try:
        with limits.room():
            facts = facts_of(session, text)
            hint = hints.hint(session, text)
            if hint.role == "type" and (missing := highlighting.missing_program(text, facts)):
                hint = Hint("error", f"{hint.text}, but the program `{missing}` is not found")
    except _NotForLooking:
        hint = Hint("remark", "This reads from a pipe or a device, so it is checked only when it runs")
    except Exception:  # Running the line will report it.
        pass
    return Analysis(text, facts, hint)


def _open_only_files(system: System) -> None:
    opening = system.files.open

    def guarded(path: str, *arguments: Any, **options: Any) -> Any:
        if stat.S_IFMT(system.files.stat(path).st_mode) not in (stat.S_IFREG, stat.S_IFDIR):
            raise _NotForLooking
        return opening(path, *arguments, **options)

    system.files.open = guarded  # type: ignore[method-assign]
