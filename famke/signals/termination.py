"""Ending a process on SIGTERM or SIGHUP, after its clean-up. Every stop from outside comes as one of these.

The first signal raises `Terminated` on the main thread, and later ones add nothing. A clean-up that is under way is
not cut short: the exception waits for its end. After `GRACE_SECONDS` it is raised again, wherever the thread is, and
from then on only the process's own clean-up runs. After `LIMIT_SECONDS` the process ends whatever it is doing.

While a clean-up is owed, the exception waits for a safe point, for at most `PATIENCE_SECONDS`. Anywhere else it could
spoil a half-computed value that the clean-up needs, or come between the end of the work and the start of the clean-up.

A process has one set of handlers, so this module has state.
"""

from __future__ import annotations

import _thread
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn, Protocol

from famke.signals import handlers

PATIENCE_SECONDS, GRACE_SECONDS, LIMIT_SECONDS = 0.5, 5.0, 7.0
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
        self.owner, self.received, self.clean_ups, self.owed = owner, 0, 0, 0
        self.is_safe = self.is_impatient = self.is_overdue = False
        self.dependants: list[Dependant] = []
        self.last_steps: list[Callable[[], None]] = []


_state = _State()
pending: set[int] = set()
"""The signal, until `Terminated` is raised for it. It is always this object, so that it is quick to look at."""


def watch() -> None:
    """Take charge of the signals, unless they are ignored, as under nohup. A fork that does not call this just dies."""
    global _state
    _state = _State(os.getpid())
    pending.clear()
    sys.unraisablehook = _on_unraisable
    handlers.install(_on_signal, *[number for number in handlers.TERMINATING if not handlers.is_ignored(number)])


def request(pid: int, number: int = handlers.SIGTERM) -> None:
    """Ask another process to end, even if it is stopped."""
    with suppress(ProcessLookupError, PermissionError):
        os.kill(pid, number)
        os.kill(pid, handlers.SIGCONT)


def add_dependant(dependant: Dependant) -> None:
    if _state.owner == os.getpid():
        _state.dependants.append(dependant)


def before_leaving(step: Callable[[], None]) -> None:
    """Have a step taken however this process ends, short of being killed outright."""
    if _state.owner == os.getpid():
        _state.last_steps.append(step)


def take_last_steps() -> None:
    while _state.last_steps and _state.owner == os.getpid():
        _state.last_steps.pop()()


def received() -> int:
    """Return the signal that is ending this process, or 0."""
    return _state.received


def is_overdue() -> bool:
    return _state.is_overdue


def check() -> None:
    """Go on unwinding. This is for whoever has caught a failure, which may have taken the place of `Terminated`."""
    if _state.received and not _state.clean_ups:
        _raise()


@contextmanager
def safe_point() -> Iterator[None]:
    """Let `Terminated` be raised now or in the block, which is a wait or nothing."""
    try:
        _state.is_safe = True
        _deliver()
        yield
    finally:
        _state.is_safe = False


@contextmanager
def owing_clean_up() -> Iterator[None]:
    """Put off `Terminated` until a safe point. The end of the block, which includes the clean-up, is one."""
    state = _state
    state.owed += 1
    try:
        yield
    finally:
        state.owed -= 1
        if pending:
            with safe_point():
                pass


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
        _deliver()


def leave(status: int) -> NoReturn:
    """End this process. If it was told to, it dies of that signal, as its parent expects."""
    try:
        _state.clean_ups += 1
        take_last_steps()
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
        _state.received = number
        pending.add(number)
        with handlers.blocked(*handlers.all_signals()):  # The new thread must take none.
            _thread.start_new_thread(_enforce_grace, (_thread.get_ident(),))
        for dependant in _state.dependants:
            dependant.pass_on(number)
    may_stop = _state.is_safe or _state.is_impatient or not _state.owed
    if pending and (_state.is_overdue or (may_stop and not _state.clean_ups)):
        _raise()


def _deliver() -> None:
    """This goes through the handler, so that whoever has blocked the signal is not interrupted."""
    if pending and (_state.is_overdue or not _state.clean_ups):
        handlers.raise_signal(_state.received)


def _raise() -> NoReturn:
    pending.clear()
    raise Terminated(128 + _state.received)


def _on_unraisable(dropped: sys.UnraisableHookArgs) -> None:
    """Python drops what is raised in a finaliser, so it must be raised again."""
    if dropped.exc_type is Terminated:
        pending.add(_state.received)
    elif dropped.exc_type is KeyboardInterrupt:
        _thread.start_new_thread(_interrupt_again, (_thread.get_ident(),))
    else:
        sys.__unraisablehook__(dropped)


def _interrupt_again(main_thread: int) -> None:
    while sys._current_frames()[main_thread].f_code is _on_unraisable.__code__:  # There it would be dropped for good.
        time.sleep(0.01)
    handlers.signal_thread(main_thread, handlers.SIGINT)


def _enforce_grace(main_thread: int) -> None:
    """This is a thread because the process's one timer belongs to time limits, which a clean-up may set."""
    time.sleep(PATIENCE_SECONDS)
    _state.is_impatient = True
    if pending:
        handlers.signal_thread(main_thread, _state.received)
    time.sleep(GRACE_SECONDS - PATIENCE_SECONDS)
    _state.is_overdue = True
    pending.add(_state.received)
    handlers.signal_thread(main_thread, _state.received)
    time.sleep(LIMIT_SECONDS - GRACE_SECONDS)
    os._exit(128 + _state.received)
