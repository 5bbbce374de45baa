"""Putting off Ctrl-C and timers across a few lines that must not be cut short.

Blocking the signals would not do: another thread could take one, and Python would still run its handler in the
main thread. So the handlers are set aside. This is on the path of every message, so it avoids `signal`'s enums.
"""

from _signal import SIGALRM, SIGHUP, SIGINT, SIGTERM, SIGVTALRM, getsignal, signal  # type: ignore[import-not-found]
from collections.abc import Callable
from types import FrameType
from typing import TypeVar, TypeVarTuple

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")
Handler = Callable[[int, FrameType | None], object]

_INTERRUPTS = (SIGINT, SIGALRM, SIGVTALRM, SIGTERM, SIGHUP)


def atomically(step: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
    """Run a step that never waits, and then handle the signals that came meanwhile."""
    handlers: dict[int, Handler] = {}
    arrived: list[int] = []
    is_over = False

    def stand_in(number: int, frame: FrameType | None) -> None:
        if is_over:  # A handler that was put back first has raised, before this one could be.
            signal(number, handlers[number])
            handlers[number](number, frame)
        else:
            arrived.append(number)

    try:
        try:
            for number in _INTERRUPTS:
                if callable(handler := getsignal(number)):
                    handlers[number] = handler
                    signal(number, stand_in)
        except ValueError:
            handlers.clear()  # This is not the main thread, so no handler runs here.
        return step(*arguments)
    finally:
        is_over = True
        for number, handler in handlers.items():
            signal(number, handler)
        for number in arrived:
            handlers[number](number, None)
