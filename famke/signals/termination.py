"""Ending a process on SIGTERM or SIGHUP, after its clean-up. Every stop from outside comes as one of these.

The first signal raises `Terminated` on the main thread, and later ones add nothing. A clean-up that is under way is
not cut short: the exception waits for its end. After `GRACE_SECONDS` it is raised again, wherever the thread is, and
from then on only the process's own clean-up runs. After `LIMIT_SECONDS` the process ends whatever it is doing.

A process has one set of handlers, so this module has state.
"""

from __future__ import annotations

import _thread
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn, Protocol

from famke.signals import handlers

GRACE_SECONDS, LIMIT_SECONDS = 5.0, 7.0
KILL_SECONDS = LIMIT_SECONDS + 0.5
"""When whoever asked a process to end gives up on it."""
PROGRAM_GRACE_SECONDS = 1.0
"""What another program gets between SIGTERM and SIGKILL."""


class Terminated(SystemExit):
    """It is a `SystemExit` so that event loops and Python plug-ins let it pass."""


class Dependant(Protocol):
    """Processes that end with this one, though no stack frame holds them."""

    def pass_on(self, number: int) -> None:
        """Tell them at once, so that their grace runs beside ours."""

    def await_end(self, number: int) -> None: ...


class _State:
    def __init__(self, owner: int = 0) -> None:
        self.owner, self.received, self.clean_ups = owner, 0, 0
        self.is_pending = self.is_overdue = False
        self.dependants: list[Dependant] = []


_state = _State()


def watch() -> None:
    """Take charge of the signals, unless they are ignored, as under nohup. A fork that does not call this just dies."""
    global _state
    _state = _State(os.getpid())
    handlers.install(_on_signal, *[number for number in handlers.TERMINATING if not handlers.is_ignored(number)])


def request(pid: int) -> None:
    """Ask another process to end, even if it is stopped."""
    with suppress(ProcessLookupError, PermissionError):
        os.kill(pid, handlers.SIGTERM)
        os.kill(pid, handlers.SIGCONT)


def add_dependant(dependant: Dependant) -> None:
    if _state.owner == os.getpid():
        _state.dependants.append(dependant)


def is_overdue() -> bool:
    return _state.is_overdue


def check() -> None:
    """Go on unwinding. This is for whoever has caught a failure, which may have taken the place of `Terminated`."""
    if _state.received and not _state.clean_ups:
        _state.is_pending = False
        raise Terminated(128 + _state.received)


@contextmanager
def cleaning_up() -> Iterator[None]:
    """Put off `Terminated` until the block ends, or the grace does. The grace starts even if signals are blocked."""
    state = _state
    state.clean_ups += 1
    try:
        with handlers.unblocked(*handlers.TERMINATING if state.owner else ()):
            yield
    finally:
        state.clean_ups -= 1
        if state is _state and state.is_pending:
            handlers.raise_signal(state.received)


def leave(status: int) -> NoReturn:
    """End this process. If it was told to, it dies of that signal, as its parent expects."""
    try:
        _state.clean_ups += 1
        for dependant in _state.dependants if _state.received else ():
            dependant.await_end(_state.received)
    finally:
        if _state.received:
            handlers.die(_state.received)
        os._exit(status)


def _on_signal(number: int, _frame: object) -> None:
    if _state.owner != os.getpid():
        handlers.die(number)
    if not _state.received:
        _state.received, _state.is_pending = number, True
        with handlers.blocked(*handlers.all_signals()):  # The new thread must take none.
            _thread.start_new_thread(_enforce_grace, (_thread.get_ident(),))
        for dependant in _state.dependants:
            dependant.pass_on(number)
    if _state.is_pending and (_state.is_overdue or not _state.clean_ups):
        _state.is_pending = False
        raise Terminated(128 + _state.received)


def _enforce_grace(main_thread: int) -> None:
    """This is a thread because the process's one timer belongs to time limits, which a clean-up may set."""
    time.sleep(GRACE_SECONDS)
    _state.is_overdue = _state.is_pending = True
    handlers.signal_thread(main_thread, _state.received)
    time.sleep(LIMIT_SECONDS - GRACE_SECONDS)
    os._exit(128 + _state.received)
