"""Putting off Ctrl-C and timers across a few lines that must not be cut short."""

import _signal  # type: ignore[import-not-found]
from collections.abc import Callable
from typing import TypeVar, TypeVarTuple

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

_INTERRUPTS = (_signal.SIGINT, _signal.SIGTERM, _signal.SIGHUP, _signal.SIGALRM, _signal.SIGVTALRM)


def atomically(step: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
    """Run a step that never waits. This is on the path of every message, so it avoids `signal`'s enums."""
    before = _signal.pthread_sigmask(_signal.SIG_BLOCK, ())
    try:
        _signal.pthread_sigmask(_signal.SIG_BLOCK, _INTERRUPTS)
        return step(*arguments)
    finally:
        _signal.pthread_sigmask(_signal.SIG_SETMASK, before)
