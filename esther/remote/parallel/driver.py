"""Streams a list through a pool of workers: cuts it into chunks, and gives back their results in order.

Chunks start at one item and grow until they take the pool's grain of time. Only a window of them is ahead of
the reader. A chunk whose worker is lost is run again, so the work must be pure. A failure takes the place of
the rest of the list, after all that comes before it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from itertools import count

from msgspec import Struct

from esther.effects import streams
from esther.effects.context import Context
from esther.effects.progress import Task
from esther.remote.parallel.pool import Answer, Lost, Pool
from esther.remote.parallel.read_ahead import ReadAhead
from store.errors import Unsavable
from store.model.values import Raised, Value, failure, force_fully, known_length, make_list

_LARGEST_CHUNK, _CHUNK_BYTES, _GROWTH = 8192, 1 << 20, 4
_WINDOW_PER_WORKER, _WINDOW_BYTES = 32, 1 << 24
_MOST_LOSSES = 3


class _Chunk(Struct, eq=False):
    """`items` are those with no result yet. `start` is the index of the first of them in the input."""

    start: int
    items: list[Value]
    losses: int = 0
    is_out: bool = False
    size: int = 0
    values: list[Value] = []
    error: Exception | None = None


@streams.source
def stream(context: Context, label: str, open_pool: Callable[[], Pool], cells: list[Value]) -> streams.Batches:
    """Return the results as a source. The input is taken out of `cells`, so that nothing holds its head."""
    with closing(open_pool()) as pool, context.progress.task(label, known_length(cells[0], 1 << 17), "items") as task:
        reader = ReadAhead(context.waiter, cells.pop)
        try:
            yield ()
            yield from _Driver(context, pool, reader, task).results()
        finally:
            reader.strand.cancel()


class _Driver:
    def __init__(self, context: Context, pool: Pool, reader: ReadAhead, task: Task) -> None:
        self.waiter, self.pool, self.reader, self.task = context.waiter, pool, reader, task
        self.window: list[_Chunk] = []
        """The chunks that the reader has yet to get, in order."""
        self.out: dict[int, _Chunk] = {}
        self.tickets = count()
        self.size = 1
        self.has_failed = False

    def results(self) -> Iterator[Sequence[Value]]:
        window, reader = self.window, self.reader
        while window or reader.items or not reader.strand.is_done:
            for event in self.pool.collect():
                self.note(event)
            self.dispatch()
            if window and (window[0].values or window[0].error or not window[0].items):
                first = window[0]
                ready, first.values = first.values, []
                if not first.items:
                    del window[0]
                yield ready
                if first.error is not None:
                    self.waiter.flush()
                    raise first.error
            else:
                self.wait()
        if reader.error is not None:
            self.waiter.flush()
            raise reader.error

    def wait(self) -> None:
        """Meanwhile gather the next chunk, so that it is ready when a worker is."""
        reader = self.reader
        reader.wanted, before = self.size, len(reader.items)
        events, deadline = list(self.pool.events()), None
        if before < self.size and not self.has_failed and not reader.strand.is_done:
            awaited, deadline = reader.strand.step()
            events += awaited
            if reader.strand.is_done:
                self.task.total = reader.count + len(reader.items)
        self.waiter.pause(events, 0.0 if len(reader.items) > before else deadline)

    def dispatch(self) -> None:
        while len(self.out) < self.pool.capacity and (chunk := self.next_chunk()):
            ticket = next(self.tickets)
            try:
                chunk.size = self.pool.submit(ticket, chunk.items)
            except Unsavable:  # A long item may still be reading from a source.
                force_fully(make_list(chunk.items))
                chunk.size = self.pool.submit(ticket, chunk.items)
            self.out[ticket], chunk.is_out = chunk, True

    def next_chunk(self) -> _Chunk | None:
        """What was handed back or lost goes first, as the reader needs it first."""
        for chunk in self.window:
            if chunk.error is not None:
                return None
            if chunk.items and not chunk.is_out:
                self.split(chunk, self.size)
                return chunk
        if not self.reader.items or self.is_full():
            return None
        self.window.append(_Chunk(self.reader.count, self.reader.take(self.size)))
        return self.window[-1]

    def is_full(self) -> bool:
        held, capacity = len(self.window), self.pool.capacity
        is_heavy = held >= 2 * capacity and sum([chunk.size for chunk in self.window]) > _WINDOW_BYTES
        return is_heavy or held >= _WINDOW_PER_WORKER * capacity

    def split(self, chunk: _Chunk, kept: int) -> None:
        if rest := chunk.items[kept:]:
            self.window.insert(self.window.index(chunk) + 1, _Chunk(chunk.start + kept, rest))
            chunk.items = chunk.items[:kept]

    def note(self, event: Answer | Lost) -> None:
        chunk = self.out[event.ticket]
        if isinstance(event, Lost) or not event.goes_on:
            chunk.is_out = False
            del self.out[event.ticket]
        if isinstance(event, Lost):
            self.retry(chunk, event.cause)
        else:
            self.resize(event, chunk)
            chunk.start, chunk.items = chunk.start + event.taken, chunk.items[event.taken :]
            chunk.values += event.values
            chunk.size += event.size
            chunk.error = None if event.exception is None else Raised(event.exception)
            self.task.done += event.taken
        self.has_failed |= chunk.error is not None

    def resize(self, answer: Answer, chunk: _Chunk) -> None:
        if answer.taken:
            by_time = answer.taken * self.pool.grain / max(answer.seconds, 1e-9)
            by_bytes = _CHUNK_BYTES / max(answer.size / answer.taken, chunk.size / len(chunk.items), 1)
            self.size = max(1, int(min(by_time, by_bytes, max(self.size, answer.taken * _GROWTH), _LARGEST_CHUNK)))

    def retry(self, chunk: _Chunk, cause: str) -> None:
        """Halving isolates an item that kills every worker that gets it."""
        if len(chunk.items) > 1:
            self.split(chunk, len(chunk.items) // 2)
            return
        chunk.losses += 1
        if chunk.items and chunk.losses >= _MOST_LOSSES:
            lost = f"{self.task.label} lost {chunk.losses} workers on item {chunk.start + 1}"
            chunk.error = failure("host", f"{lost}\nthe last one {cause}")
