"""Waiting for several things at once, on one thread.

In `source |> map f |> $(cat) |> take 1`, feeding `cat` may be deep inside `f`, waiting for the source, when
`cat` has a line ready. So such work runs as a `Strand`, a coroutine. Where it would block, it instead tells
whoever stepped it what it is waiting for, and that one waits for those events along with its own.

A strand may so pause inside a thunk, such as the rest of a list that it reads ahead. Whoever else needs that thunk
borrows the strand, and steps it until the thunk has its value.
"""

from __future__ import annotations

import os
import select
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from esther.system.interface import Events, System
from famke.signals import termination
from store.model.values import (
    COROUTINES,
    Moved,
    Raised,
    Thunk,
    Unwinding,
    failure,
    is_computing,
    passes_through,
    running,
)

READABLE, WRITABLE = select.POLLIN, select.POLLOUT
ABANDONED = select.POLLERR | select.POLLHUP
"""What happens to the writing end of a pipe when its reader has gone."""


class Waiter:
    def __init__(self, system: System) -> None:
        self.system = system
        self.flushers: list[Callable[[], None]] = []
        """These pass on held-back output. They are called before every wait, so that no line is kept waiting."""
        self.strand: Strand | None = None
        self.seconds_waited = 0.0
        self._flush_due: float | None = None

    def flush_within(self, seconds: float) -> None:
        """End the next wait early, for a flusher that has more to do by then."""
        due = time.monotonic() + seconds
        self._flush_due = due if self._flush_due is None else min(due, self._flush_due)

    def flush(self) -> None:
        for flusher in self.flushers if self.strand is None else ():
            flusher()

    def wait(self, events: Events, deadline: float | None = None, strands: Sequence[Strand] = ()) -> dict[int, int]:
        """Step the strands, and wait until they, or we, may be able to go on. Return our events that happened."""
        wanted, deadlines = list(events), [] if deadline is None else [deadline]
        for strand in strands:
            if not strand.is_done:
                theirs, until = strand.step()
                wanted += theirs
                deadlines += [] if until is None else [until]
        self.pause(wanted, min(deadlines, default=None))
        return self.system.files.poll(events, 0) if events else {}

    def pause(self, events: Events, deadline: float | None) -> None:
        """Give way until one of the events, or the deadline, may have come."""
        strand = self.strand
        for flusher in self.flushers if strand is None else strand.flushers:
            flusher()
        if strand is None:
            deadlines = [each for each in (deadline, self._flush_due) if each is not None]
            started, self._flush_due = time.monotonic(), None
            with termination.safe_point():
                self.system.files.poll(events, min(deadlines) - started if deadlines else None)
            self.seconds_waited += time.monotonic() - started
        else:
            strand.pause(events, deadline)

    def until_ready(self, descriptor: int, mask: int) -> None:
        ready = self.system.files.poll([(descriptor, mask)], 0)
        while not ready:
            ready = self.wait([(descriptor, mask)])

    def sleep(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self.wait([], deadline)


class Strand:
    """Runs only while it is stepped. Whatever it raises comes out of `step`."""

    def __init__(self, waiter: Waiter, task: Callable[[], None]) -> None:
        import greenlet

        self._waiter, self._current = waiter, greenlet.getcurrent
        self.flushers: list[Callable[[], None]] = []
        """Those that may have to wait, and so must be called inside the strand."""
        self._coroutine: Any = greenlet.greenlet(task)
        self._pid, self._is_paused = os.getpid(), False
        self._lent_for: Thunk | None = None
        self._error: Exception | None = None
        """What it raised while it was lent, which is for its next `step`."""
        self._clean_ups = 0
        self._cancellation: Unwinding | None = None
        COROUTINES.add(self)

    @property
    def is_done(self) -> bool:
        return bool(self._coroutine.dead) and self._error is None

    def step(self) -> tuple[Events, float | None]:
        """Run until it has to wait, and return what for. One that has just ended asks for no wait at all."""
        if self._error is not None:
            error, self._error = self._error, None
            raise error
        return self._resume(self._coroutine.switch) or ((), 0.0)

    def pause(self, events: Events, deadline: float | None) -> None:
        self._is_paused = True
        try:
            self._coroutine.parent.switch((events, deadline))
        finally:
            self._is_paused = False

    def helps_with(self, thunk: Thunk) -> bool:
        if self._lent_for is not None and self._lent_for.code is not running:
            self._waiter.pause([], 0.0)  # Its borrower has what it wanted, and may be the one that is inside the thunk.
            return True
        if not (self._is_paused and self._pid == os.getpid() and is_computing(self._coroutine.gr_frame, thunk)):
            return False
        events, deadline = self._lend(thunk)
        # No wait follows success, but a new round does: what others were waiting for may be stale by now.
        self._waiter.pause(events, deadline if thunk.code is running else 0.0)
        return True

    def _lend(self, thunk: Thunk) -> tuple[Events, float | None]:
        self._lent_for = thunk
        try:
            return self.step()
        except Exception as error:
            if passes_through(error):
                raise
            self._error = error
            return (), 0.0
        finally:
            self._lent_for = None

    def cancel(self) -> None:
        """Unwind it. A value that it was computing fails, like any other that needs a source which was stopped."""
        while Moved.is_under_way and not self._coroutine.dead:
            with suppress(Moved):
                self._resume(lambda: self._coroutine.throw(Moved))
        cancellation = self._cancellation = Unwinding(stopped_source().dynamic)
        self._error, limit = None, time.monotonic() + termination.GRACE_SECONDS
        awaited: tuple[Events, float | None] = (), 0.0
        with suppress(Raised):
            while not self.is_done:
                if self._clean_ups and time.monotonic() < limit:
                    until = limit if awaited[1] is None else min(limit, awaited[1])
                    self._waiter.system.files.poll(awaited[0], until - time.monotonic())
                    awaited = self.step()
                else:
                    awaited = self._resume(lambda: self._coroutine.throw(cancellation)) or awaited
        cancellation.is_under_way = False

    @contextmanager
    def cleaning_up(self) -> Iterator[None]:
        """Put off a cancellation until the block ends, or the grace does."""
        self._clean_ups += 1
        try:
            yield
        finally:
            self._clean_ups -= 1
        if self._cancellation is not None and not self._clean_ups:
            raise self._cancellation

    def _resume(self, switch: Callable[[], Any]) -> Any:
        outer, self._waiter.strand = self._waiter.strand, self
        self._coroutine.parent = self._current()
        try:
            return switch()
        finally:
            self._waiter.strand = outer


def stopped_source() -> Raised:
    hint = "bind it with `<-` to read all of it first"
    return failure("io", f"A source is read after its pipeline has ended\n{hint}")
