"""A real process's signals, as a shell wants them: one that is caught is only noted, and ends a pause."""

from __future__ import annotations

import signal
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager

from esther.system.interface import Disposition
from famke.signals import handlers

FROM_KEYS = (signal.SIGINT, signal.SIGQUIT)


def signal_name(number: int) -> str:
    return next((known.name for known in signal.Signals if known == number), f"signal {number}")


class _InterruptionError(Exception):
    """Python takes up an interrupted call again unless the handler raises."""


class Signals:
    def __init__(self) -> None:
        self.caught: list[int] = []
        self.to_restore: set[int] = set(handlers.IGNORED_BY_PYTHON)
        """Those that are ignored only because Python does so, which a program must not inherit."""
        self._catching: set[int] = set()
        self._is_pausing = False

    def disposition(self, number: int) -> Disposition:
        if number in self._catching:
            return "catch"
        return "ignore" if number not in self.to_restore and handlers.is_ignored(number) else "default"

    def set_disposition(self, number: int, disposition: Disposition) -> None:
        if disposition == "catch":
            handlers.install(self._note, number)
            self._catching.add(number)
        else:
            handlers.install(handlers.IGNORE if disposition == "ignore" else handlers.DEFAULT, number)
            self._catching.discard(number)
        self.to_restore.discard(number)

    def _note(self, number: int, _frame: object) -> None:
        if number not in self.caught:
            self.caught.append(number)
        if self._is_pausing:
            self._is_pausing = False
            raise _InterruptionError

    def pause(self, block: Callable[[], object]) -> bool:
        """Make a call that only waits, so that nothing is lost if a signal cuts it short. Return whether none did."""
        try:
            try:
                self._is_pausing = True
                if not self.caught:
                    block()
            finally:
                self._is_pausing = False
        except _InterruptionError:
            pass
        return not self.caught

    @contextmanager
    def held(self, ignoring: Collection[int]) -> Iterator[Callable[[], None]]:
        """Hold back signals over a fork, until the child has called what this gives to take on its own dispositions."""

        def start_afresh() -> None:
            self.caught.clear()
            for number in changing:
                self.set_disposition(number, "ignore" if number in ignoring else "default")

        changing = self._catching.union(ignoring)
        with handlers.blocked(*changing):
            yield start_afresh

    def restored(self) -> AbstractContextManager[bool]:
        """Undo what Python ignores, for an `exec` that may fail."""
        return handlers.handling(handlers.DEFAULT, *self.to_restore)
