"""Time limits. One interrupts whatever is running, a pure computation as much as a wait."""

from __future__ import annotations

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

from esther.runtime.show import show_real
from store.model.values import Unwinding, failure

_SOONEST, _LATEST = 1e-6, 1e8


@contextmanager
def put_off(seconds: float) -> Iterator[None]:
    """Let the block run for at least so long before a limit from outside it ends it."""
    delay, started = signal.getitimer(signal.ITIMER_REAL)[0], time.monotonic()
    if not 0 < delay < seconds:
        yield
        return
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        if signal.getitimer(signal.ITIMER_REAL)[0]:
            signal.setitimer(signal.ITIMER_REAL, max(_SOONEST, delay - (time.monotonic() - started)))


@contextmanager
def within(seconds: float) -> Iterator[None]:
    """There is one timer, so this takes it over only if its own limit comes first."""
    expired = Unwinding(failure("timeout", f"Timed out after {show_real(seconds)} seconds").dynamic)

    def ring(*_: object) -> None:
        raise expired

    outer_delay, started = signal.getitimer(signal.ITIMER_REAL)[0], time.monotonic()
    if seconds >= _LATEST or 0 < outer_delay <= seconds:
        yield
        return
    try:
        outer_handler = signal.signal(signal.SIGALRM, ring)
    except ValueError:
        raise failure("timeout", "`timeout` works only on Python's main thread") from None
    try:
        try:
            signal.setitimer(signal.ITIMER_REAL, seconds if seconds > _SOONEST else _SOONEST)
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
    finally:
        expired.is_under_way = False
        signal.signal(signal.SIGALRM, signal.SIG_DFL if outer_handler is None else outer_handler)
        if outer_delay:
            signal.setitimer(signal.ITIMER_REAL, max(_SOONEST, outer_delay - (time.monotonic() - started)))
