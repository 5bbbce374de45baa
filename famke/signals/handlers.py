"""The only code that installs a signal handler, sets a timer or changes the signal mask. A lint rule keeps it so.

A change for a while is a context manager that puts back what it found, so such changes nest. The plain functions
are for a process that is setting itself up, and for sh's `trap`.

Every start imports this, so it uses `_signal`: the enums of `signal` would add a tenth to the start-up.
"""

from __future__ import annotations

import _signal  # type: ignore[import-not-found]
import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from types import FrameType
from typing import NoReturn, TypeVar, TypeVarTuple

_T = TypeVar("_T")
_Arguments = TypeVarTuple("_Arguments")
Catcher = Callable[[int, FrameType | None], object]
Handler = Catcher | int

DEFAULT: int = _signal.SIG_DFL
IGNORE: int = _signal.SIG_IGN
SIGCHLD: int = _signal.SIGCHLD
SIGCONT: int = _signal.SIGCONT
SIGINT: int = _signal.SIGINT
SIGTERM: int = _signal.SIGTERM
TERMINATING: tuple[int, ...] = (SIGTERM, _signal.SIGHUP)
IGNORED_BY_PYTHON: tuple[int, ...] = (_signal.SIGPIPE, _signal.SIGXFSZ)
_RAISING = (_signal.SIGINT, _signal.SIGALRM, _signal.SIGVTALRM, *TERMINATING)
"""The signals whose handlers may raise an exception."""
_SOONEST, _LATEST = 1e-6, 1e8

all_signals: Callable[[], set[int]] = _signal.valid_signals
raise_signal: Callable[[int], None] = _signal.raise_signal
signal_thread: Callable[[int, int], None] = _signal.pthread_kill
set_wakeup: Callable[[int], int] = _signal.set_wakeup_fd
"""Name the descriptor that gets a byte for each signal, or -1 for none. Return the one before."""


# Handlers


def is_ignored(number: int) -> bool:
    return bool(_signal.getsignal(number) == IGNORE)


def is_caught(number: int) -> bool:
    return callable(_signal.getsignal(number))


def do_nothing(_number: int, _frame: object) -> None:
    """A handler. Unlike `IGNORE`, it is not inherited by programs."""


def install(handler: Handler, *numbers: int) -> None:
    for number in numbers:
        _signal.signal(number, handler)


@contextmanager
def handling(handler: Handler, *numbers: int) -> Iterator[bool]:
    """Install a handler for the block, and give whether that was done. Only the main thread can."""
    before: dict[int, Handler | None] = {}
    try:
        with suppress(ValueError):
            for number in numbers:
                before[number] = _signal.signal(number, handler)
        yield bool(before)
    finally:
        for number, outer in before.items():
            _signal.signal(number, DEFAULT if outer is None else outer)


def drop_all() -> None:
    """Leave a fork as `exec` would: what was caught has its default action, and what was ignored still is."""
    set_wakeup(-1)
    install(DEFAULT, *filter(is_caught, all_signals()))


def wakeup_pipe() -> tuple[int, int]:
    """Return the ends of a pipe that becomes readable when a child ends, or any other signal is caught."""
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    _signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
    install(do_nothing, SIGCHLD)
    return reader, writer


def die(number: int) -> NoReturn:
    """End this process by a signal, so that its parent sees that as the cause."""
    with suppress(OSError):  # SIGKILL has no handler to set.
        install(DEFAULT, number)
    _signal.pthread_sigmask(_signal.SIG_UNBLOCK, (number,))
    raise_signal(number)
    os._exit(128 + number)  # The first process of a container is immune.


# The mask


def blocked(*numbers: int) -> AbstractContextManager[None]:
    return _masking(_signal.SIG_BLOCK, numbers)


def unblocked(*numbers: int) -> AbstractContextManager[None]:
    return _masking(_signal.SIG_UNBLOCK, numbers)


def unblock_all() -> None:
    _signal.pthread_sigmask(_signal.SIG_SETMASK, ())


def discard_keys() -> None:
    """Forget a blocked Ctrl-Z or Ctrl-C that came from the terminal. What a process has sent stays pending."""
    for number in _signal.sigpending() & {_signal.SIGTSTP, SIGINT}:
        if (pending := _signal.sigtimedwait((number,), 0)) is not None and pending.si_pid:
            raise_signal(number)


def uninterrupted() -> AbstractContextManager[None]:
    """Block the signals that stop work, so that no child is started, or reaped, without that being noted."""
    return blocked(SIGCHLD, _signal.SIGTSTP, *_RAISING)


@contextmanager
def _masking(how: int, numbers: Iterable[int]) -> Iterator[None]:
    before = _signal.pthread_sigmask(how, ())  # The change itself runs pending handlers, which may raise.
    try:
        _signal.pthread_sigmask(how, numbers)
        yield
    finally:
        _signal.pthread_sigmask(_signal.SIG_SETMASK, before)


def atomically(step: Callable[[*_Arguments], _T], *arguments: *_Arguments) -> _T:
    """Run a step that never waits, and then handle the signals that came meanwhile.

    This is for a process that may have threads, where the mask would not do: another thread could take a signal,
    and Python would still run its handler in the main thread. So the handlers are replaced.
    """
    catchers: dict[int, Catcher] = {}
    arrived: list[int] = []
    is_over = False

    def record(number: int, frame: FrameType | None) -> None:
        if is_over:  # Not all handlers are back yet, and the one for this signal may raise.
            for each in [each for each in catchers if _signal.getsignal(each) is record]:
                _signal.signal(each, catchers[each])
            catchers[number](number, frame)
        else:
            arrived.append(number)

    try:
        try:
            for number in (_signal.SIGTSTP, *_RAISING):
                if callable(catcher := _signal.getsignal(number)):
                    catchers[number] = catcher
                    _signal.signal(number, record)
        except ValueError:
            catchers.clear()  # This is not the main thread, so no handler runs here.
        return step(*arguments)
    finally:
        is_over = True
        for number, catcher in catchers.items():
            _signal.signal(number, catcher)
        for number in arrived:
            catchers[number](number, None)


@contextmanager
def holding_exceptions(held: list[BaseException]) -> Iterator[None]:
    """Let handlers run in the block, but put what they raise in the list, and raise the first of that afterwards.

    This is for a library that calls back into Python and drops any exception. Its callback can look at the list.
    """
    catchers: dict[int, Catcher] = {}
    is_over = False

    def hold(number: int, frame: FrameType | None) -> None:
        try:
            catchers[number](number, frame)
        except BaseException as error:
            if is_over:
                raise
            held.append(error)

    try:
        with suppress(ValueError):  # Off the main thread, no handler runs.
            for number in (_signal.SIGTSTP, *_RAISING):
                if callable(catcher := _signal.getsignal(number)):
                    catchers[number] = catcher
                    _signal.signal(number, hold)
        yield
    finally:
        is_over, raised, held[:] = True, held[:], []
        for number, catcher in catchers.items():
            if _signal.getsignal(number) is hold:
                _signal.signal(number, catcher)
        if raised:
            raise raised[0] from None


# Timers


@contextmanager
def alarm(seconds: float, handler: Handler) -> Iterator[None]:
    """Run a handler if the block lasts so long. Off the main thread, this raises `ValueError`.

    A process has one such timer, so an inner alarm takes it over only if it is due first.
    """
    outer_delay, started = _signal.getitimer(_signal.ITIMER_REAL)[0], time.monotonic()
    if seconds >= _LATEST or 0 < outer_delay <= seconds:
        yield
        return
    outer_handler = _signal.signal(_signal.SIGALRM, handler)
    try:
        try:
            _set_alarm(seconds)
            yield
        finally:
            _signal.setitimer(_signal.ITIMER_REAL, 0)
    finally:
        _signal.signal(_signal.SIGALRM, DEFAULT if outer_handler is None else outer_handler)
        if outer_delay:
            _set_alarm(outer_delay - (time.monotonic() - started))


@contextmanager
def alarm_postponed(seconds: float) -> Iterator[None]:
    """Let the block run for at least so long before an alarm from outside it."""
    delay, started = _signal.getitimer(_signal.ITIMER_REAL)[0], time.monotonic()
    if not 0 < delay < seconds:
        yield
        return
    _set_alarm(seconds)
    try:
        yield
    finally:
        if _signal.getitimer(_signal.ITIMER_REAL)[0]:
            _set_alarm(delay - (time.monotonic() - started))


def _set_alarm(seconds: float) -> None:
    _signal.setitimer(_signal.ITIMER_REAL, max(_SOONEST, seconds))


@contextmanager
def ticking(seconds: float, handler: Catcher) -> Iterator[None]:
    """On the main thread, run a handler each time that so much processor time has been used."""
    with handling(handler, _signal.SIGVTALRM) as is_installed:
        outer = _signal.setitimer(_signal.ITIMER_VIRTUAL, seconds, seconds) if is_installed else None
        try:
            yield
        finally:
            if outer is not None:
                _signal.setitimer(_signal.ITIMER_VIRTUAL, *outer)


def stop_ticking() -> None:
    _signal.setitimer(_signal.ITIMER_VIRTUAL, 0)


def saved_timers() -> Callable[[], object]:
    """Return what sets the timers again as they are now. A fork does not inherit them."""
    settings = {timer: _signal.getitimer(timer) for timer in (_signal.ITIMER_REAL, _signal.ITIMER_VIRTUAL)}
    return lambda: [_signal.setitimer(timer, *setting) for timer, setting in settings.items()]
