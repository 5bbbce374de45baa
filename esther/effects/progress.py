"""How far long work has come. Primitives only count; a shell on a terminal looks at the counts, and draws them."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from msgspec import Struct, field

BYTES = "bytes"


class Task(Struct, eq=False):
    """`done` of `total` units, such as "hosts". The total is None if it is not known."""

    label: str
    total: int | None
    unit: str
    done: int = 0
    running: list[str] = []
    """The names of the units that are under way."""
    started: float = field(default_factory=time.monotonic)

    def counting(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        for chunk in chunks:
            self.done += len(chunk)
            yield chunk


class Progress:
    def __init__(self) -> None:
        self.tasks: list[Task] = []
        """Those under way, the oldest first."""
        self.on_end: Callable[[], None] = lambda: None

    @contextmanager
    def task(self, label: str, total: int | None, unit: str) -> Iterator[Task]:
        """Announce work that lasts as long as the block, which adds to the task's `done` as it goes."""
        task = Task(label, total, unit)
        self.tasks.append(task)
        try:
            yield task
        finally:
            self.tasks.remove(task)
            self.on_end()

    @contextmanager
    def hidden(self) -> Iterator[None]:
        """Show none of the tasks under way, while something else has the screen."""
        tasks, self.tasks[:] = self.tasks[:], []
        self.on_end()
        try:
            yield
        finally:
            self.tasks[:0] = tasks
