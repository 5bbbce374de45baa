"""Checks the line in a process of its own, so that typing never waits, whatever the checker has to read.

The process is a fork of the shell, so it knows the shell's names, and cannot change them. It is made at the first
key, replaced if it dwells on a text that has since changed, and ended before the line runs. There are no threads.
"""

from __future__ import annotations

import asyncio
import os
import pickle
import select
import signal
import socket
import stat
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from msgspec import Struct

from esther.runtime import limits
from esther.shell.editor import highlighting, hints
from esther.shell.editor.facts import Facts, Witness
from esther.shell.editor.hints import Hint
from esther.shell.session import Session
from esther.system.interface import System
from famke import framing

_SETTLE_SECONDS = 0.03
_STALE_SECONDS = 0.5
_LIMIT_SECONDS = 10
_END_SECONDS = 0.2
_SIZE = 4


class Analysis(Struct, frozen=True):
    text: str
    facts: Facts
    hint: Hint


class _NotForLooking(BaseException):
    """Reading this would take data away from someone. The checker catches every ordinary failure to read."""


def facts_of(session: Session, text: str) -> Facts:
    witness = Witness(session.vocabulary())
    highlighting.roles(text, witness)
    return witness.facts


class Analyst:
    """The shell's end. At most one text is being checked, and only the newest waits."""

    def __init__(self, session: Session, on_answer: Callable[[Analysis], None]) -> None:
        self._session, self._on_answer = session, on_answer
        self._child: tuple[int, socket.socket] | None = None
        self._unreaped: list[int] = []
        self._timer: asyncio.TimerHandle | None = None
        self._wanted, self._received = "", bytearray()
        self._asked: str | None = None

    def ask(self, text: str) -> None:
        self._wanted = text
        if self._timer is None:
            delay = _SETTLE_SECONDS if self._asked is None else _STALE_SECONDS
            self._timer = asyncio.get_running_loop().call_later(delay, self._send)

    def stop(self) -> None:
        self._cancel_timer()
        self._asked, self._received = None, bytearray()
        if self._child is not None:
            (pid, link), self._child = self._child, None
            asyncio.get_running_loop().remove_reader(link)
            with link, suppress(ChildProcessError, ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
                if select.select([link], [], [], _END_SECONDS)[0]:
                    os.waitpid(pid, 0)
                else:  # On a hung mount even dying can take long.
                    self._unreaped.append(pid)
        self._unreaped = [pid for pid in self._unreaped if not _is_reaped(pid)]

    def _cancel_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer = None

    def _send(self) -> None:
        self._timer = None
        if self._asked == self._wanted:
            return
        if self._asked is not None:
            self.stop()
        if not self._wanted.strip() or len(self._wanted) > highlighting.LONGEST:
            self._on_answer(Analysis(self._wanted, Facts(), Hint()))
            return
        try:
            self._child = self._child or self._start()
            self._child[1].sendall(_packed(self._wanted))
            self._asked = self._wanted
        except OSError:  # There is no room for another process. Editing goes on without hints.
            self.stop()

    def _start(self) -> tuple[int, socket.socket]:
        ours, theirs = socket.socketpair()
        with theirs:
            if (pid := os.fork()) == 0:
                ours.close()
                _serve(self._session, theirs)
        asyncio.get_running_loop().add_reader(ours, self._receive, ours)
        return pid, ours

    def _receive(self, link: socket.socket) -> None:
        data, asked = b"", self._asked
        with suppress(OSError):
            data = link.recv(1 << 20)
        self._received += data
        if not data:
            self.stop()
            self._on_answer(Analysis(asked or "", Facts(), Hint("remark", "This takes too long to check as you type")))
        elif (body := framing.take(self._received, _SIZE)) is not None:
            answer, self._asked = pickle.loads(body), None
            self._on_answer(answer)
        else:
            return
        self._cancel_timer()
        if self._wanted != asked:
            self._send()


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
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        for descriptor in range(3):
            os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
        _open_only_files(session.workspace.system)
        for request in framing.read(link.makefile("rb"), _SIZE):
            signal.alarm(_LIMIT_SECONDS)
            link.sendall(_packed(_analysis(session, pickle.loads(request))))
            signal.alarm(0)
    finally:
        os._exit(0)


def _analysis(session: Session, text: str) -> Analysis:
    facts, hint = Facts(), Hint()
    try:
        with limits.room():
            facts = facts_of(session, text)
            hint = hints.hint(session, text) if session.has_names_here else hint
    except _NotForLooking:
        hint = Hint("remark", "This reads from a pipe or a device, so it is checked only when it runs")
    except Exception:  # Running the line will report it.
        pass
    return Analysis(text, facts, hint)


def _open_only_files(system: System) -> None:
    opening = system.open

    def guarded(path: str, *arguments: Any, **options: Any) -> Any:
        if stat.S_IFMT(system.stat(path).st_mode) not in (stat.S_IFREG, stat.S_IFDIR):
            raise _NotForLooking
        return opening(path, *arguments, **options)

    system.open = guarded  # type: ignore[method-assign]
