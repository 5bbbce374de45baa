"""Simulated processes take turns, in an order that depends on nothing but what they do.

Each is a greenlet. It keeps the turn until it blocks or has burnt a slice of fuel. Fuel is the clock too, which jumps
ahead when all are asleep. A task that has ended is resumed only to be unwound by `GreenletExit`.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from math import inf

from greenlet import GreenletExit, getcurrent, greenlet

from esther.system.dryrun.taint import Taint

DEFAULT_FUEL = 1_000_000
STEPS_PER_SECOND = 10_000
_SLICE = 500


class Halt(BaseException):
    """The simulation cannot go on. No script can catch this."""


class OutOfFuel(Halt):
    place = ""
    """Where in its program the process was, if that is filled in on the way out."""
    taint: Taint = ()


class Deadlock(Halt):
    def __init__(self, waits: list[str]) -> None:
        self.waits = waits


class Task:
    def __init__(self, body: Callable[[], None], on_turn: Callable[[], None]) -> None:
        self.body, self.on_turn = body, on_turn
        self.thread: greenlet | None = None
        self.has_ended = self.is_stopped = False
        self.is_ready: Callable[[], object] | None = None
        self.reason = ""
        self.deadline: float | None = None

    def can_run(self, clock: float) -> bool:
        if self.has_ended or self.is_stopped:
            return self.has_ended
        return self.is_ready is None or bool(self.is_ready()) or (self.deadline is not None and self.deadline <= clock)


class Scheduler:
    def __init__(self, fuel: int) -> None:
        self.fuel, self.clock = fuel, 0.0
        self._queue: deque[Task] = deque()
        self._slice = _SLICE
        self._home = getcurrent()
        self.current: Task

    @property
    def population(self) -> int:
        return len(self._queue) + 1

    def run(self, first: Task) -> None:
        """Run until every task has ended, or the first has and the others never will."""
        self._home = getcurrent()
        self._queue.append(first)
        try:
            while task := self._next():
                self._resume(task)
            if not first.has_ended:
                raise Deadlock(["is stopped" if task.is_stopped else task.reason for task in self._queue])
        finally:
            for task in self._queue:
                task.has_ended = True
            while self._queue:
                self._resume(self._queue.pop())

    def _next(self) -> Task | None:
        for _ in range(len(self._queue)):
            if self._queue[0].can_run(self.clock):
                return self._queue.popleft()
            self._queue.rotate(-1)
        timed = [task for task in self._queue if task.deadline is not None and not task.is_stopped]
        if not timed:
            return None
        task = min(timed, key=lambda task: task.deadline or 0)
        if task.deadline is not None and task.deadline < inf:
            self.clock = task.deadline
        self._queue.remove(task)
        return task

    def _resume(self, task: Task) -> None:
        self._slice = _SLICE
        if task.thread is None:
            if task.has_ended:
                return
            task.thread, self._slice = greenlet(task.body, self._home), 0
        self.current = task
        task.on_turn()
        while callable(work := task.thread.switch()):
            try:
                work()
            except BaseException:
                self._queue.append(task)
                raise
            task.on_turn()

    def outside(self, work: Callable[[], None]) -> None:
        """Do something in the greenlet that called `run`, while every task stands still. An error ends the run."""
        self._home.switch(work)
        self.spend(0)

    def start(self, child: Task) -> None:
        """The child runs up to its first call, and then its parent goes on with what is left of its turn."""
        rest = self._slice
        self._queue.extendleft((self.current, child))
        self._leave()
        self._slice = rest

    def charge(self, fuel: int) -> None:
        self.fuel -= fuel
        self.clock += fuel
        self._slice -= fuel

    def spend(self, fuel: int) -> None:
        """Charge the current task, which may lose its turn here."""
        if self.current.has_ended:
            raise GreenletExit
        self.charge(fuel)
        if self.fuel < 0:
            raise OutOfFuel
        if self._slice < 0:
            self.give_way()

    def give_way(self) -> None:
        self._queue.append(self.current)
        self._leave()

    def block(self, is_ready: Callable[[], object], reason: str, deadline: float | None = None) -> bool:
        """Wait for a condition, and return whether it holds. An endless `deadline` comes when nobody else can run."""
        if is_ready():
            return True
        task = self.current
        task.is_ready, task.reason, task.deadline = is_ready, reason, deadline
        self.give_way()
        task.is_ready = task.deadline = None
        return bool(is_ready())

    def _leave(self) -> None:
        task = self.current
        if not task.has_ended:
            self._home.switch()
        if task.has_ended:
            raise GreenletExit
