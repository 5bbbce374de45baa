"""A real process's signals, as a shell wants them: one that is caught is only noted, and ends a pause."""

from __future__ import annotations

import signal
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager

from esther.system.interface import Disposition

IGNORED_BY_PYTHON = (signal.SIGPIPE, signal.SIGXFSZ)
FROM_KEYS = (signal.SIGINT, signal.SIGQUIT)


def signal_name(number: int) -> str:
    return next((known.name for known in signal.Signals if known == number), f"signal {number}")


def drop_handlers() -> None:
    """Leave a fork as `exec` would: what was caught has its default action, and what was ignored still is."""
    signal.set_wakeup_fd(-1)
    for number in signal.valid_signals():
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL)


class _InterruptionError(Exception):
    """Python takes up an interrupted call again unless the handler raises."""


class Signals:
    def __init__(self) -> None:
        self.caught: list[int] = []
        self.to_restore: set[int] = set(IGNORED_BY_PYTHON)
        """Those that are ignored only because Python does so, which a program must not inherit."""
        self._catching: set[int] = set()
        self._is_pausing = False

    def disposition(self, number: int) -> Disposition:
        if number in self._catching:
            return "catch"
        return "ignore" if number not in self.to_restore and signal.getsignal(number) == signal.SIG_IGN else "default"

    def set_disposition(self, number: int, disposition: Disposition) -> None:
        if disposition == "catch":
            signal.signal(number, self._note)
            self._catching.add(number)
        else:
            signal.signal(number, signal.SIG_IGN if disposition == "ignore" else signal.SIG_DFL)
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
        before = signal.pthread_sigmask(signal.SIG_BLOCK, changing) if changing else None
        try:
            yield start_afresh
        finally:
            if before is not None:
                signal.pthread_sigmask(signal.SIG_SETMASK, before)

    @contextmanager
    def restored(self) -> Iterator[None]:
        """Undo what Python ignores, for an `exec` that may fail."""
        for number in self.to_restore:
            signal.signal(number, signal.SIG_DFL)
        try:
            yield
        finally:
            for number in self.to_restore:
                signal.signal(number, signal.SIG_IGN)
