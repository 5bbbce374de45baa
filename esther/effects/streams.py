"""Sources as lazy lists. A list's unread rest is a thunk that reads on; nothing holds what has been read."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from functools import wraps
from typing import Concatenate, ParamSpec

from esther.effects.context import Context
from esther.runtime.opaque import make_bytes
from esther.runtime.row_batches import read_on
from esther.system import files
from esther.system.waiting import READABLE, Strand, Waiter, stopped_source
from store.model.values import NIL, Raised, Thunk, Trace, Value, failed, passes_through, traced

CHUNK = 1 << 16
_P = ParamSpec("_P")
Batches = Generator[Sequence[Value], None, None]
"""Opens a source, yields once, and then yields its elements some at a time. Closing it stops the source."""


class Source:
    def __init__(self, batches: Batches, *, is_live: bool = False) -> None:
        self._batches: Batches | _ReadAhead = batches
        self.is_open = True
        self.is_live = is_live
        """Whether it is meant to be watched as it grows, so that a display must not cut it off."""
        self.rest, self.opener = Thunk(read_on, self), Trace.here()

    def next_batch(self) -> tuple[Sequence[Value], Value]:
        """A source fails where it was opened, unless it was running code that failed."""
        try:
            for batch in self._batches:
                if batch:
                    self.rest = Thunk(read_on, self)
                    return batch, self.rest
        except Raised as error:
            if not (trace := traced(error)).frames:
                trace.frames, trace.is_forcing = dict(self.opener.frames), False
            raise
        self.is_open = False
        return (), NIL

    def read_ahead(self, waiter: Waiter) -> _ReadAhead:
        if not isinstance(self._batches, _ReadAhead):
            self._batches = _ReadAhead(waiter, self._batches)
        return self._batches

    def stop(self) -> None:
        self.is_open = False
        if self.rest.code is read_on:
            self.rest.code, self.rest.held = failed, stopped_source()
        self._batches.close()


class _ReadAhead(Iterator[Sequence[Value]]):
    """Gets each batch in a strand of its own, so that whoever waits for one can give up without ending the source."""

    def __init__(self, waiter: Waiter, batches: Batches) -> None:
        self._waiter, self._batches = waiter, batches
        self._strand: Strand | None = None
        self.ready: Sequence[Value] | BaseException | None = None

    def step(self) -> None:
        if self._strand is None or self._strand.is_done:
            self._strand = Strand(self._waiter, self._fetch)
        events, deadline = self._strand.step()
        if self.ready is None:
            self._waiter.pause(events, deadline)

    def _fetch(self) -> None:
        try:
            self.ready = next(filter(None, self._batches))
        except BaseException as error:
            self.ready = error
            if passes_through(error) or not isinstance(error, Exception):
                raise

    def __next__(self) -> Sequence[Value]:
        while self.ready is None:
            self.step()
        if isinstance(self.ready, BaseException):
            raise self.ready
        batch, self.ready = self.ready, None
        return batch

    def close(self) -> None:
        if self._strand is not None:
            self._strand.cancel()
        self._batches.close()


def await_cells(waiter: Waiter, rest: Thunk) -> None:
    """If this is the unread rest of a source, wait until it can be evaluated at once."""
    while rest.code is read_on and (ahead := rest.held.read_ahead(waiter)).ready is None:
        ahead.step()


def stream(context: Context, batches: Batches, *, is_live: bool = False) -> Value:
    """Open a source in the current scope, and return its elements. A failure to open it is raised at once."""
    source = Source(batches, is_live=is_live)
    context.own(source)
    next(batches)
    return source.rest


def source(generate: Callable[Concatenate[Context, _P], Batches]) -> Callable[Concatenate[Context, _P], Value]:
    """Decorate a generator of batches, so that calling it gives their `stream`."""

    @wraps(generate)
    def opened(context: Context, /, *arguments: _P.args, **options: _P.kwargs) -> Value:
        return stream(context, generate(context, *arguments, **options))

    return opened


def chunks_of(context: Context, descriptor: int) -> Iterator[bytes]:
    while True:
        context.waiter.until_ready(descriptor, READABLE)
        if not (chunk := context.system.files.read(descriptor, CHUNK)):
            return
        yield chunk


def line_batches(chunks: Iterable[bytes], *, drop_returns: bool = False) -> Iterator[Sequence[str]]:
    """Split at newlines and nowhere else. A last line needs no newline."""
    decode: Callable[[bytes], str] = (
        (lambda data: files.decode(data).replace("\r\n", "\n")) if drop_returns else files.decode
    )
    partial: list[bytes] = []
    for chunk in chunks:
        end = chunk.rfind(b"\n") + 1
        if end:
            yield decode(b"".join([*partial, chunk[:end]])).split("\n")[:-1]
            partial.clear()
        partial.append(chunk[end:])
    if any(partial):
        yield [decode(b"".join(partial))]


def byte_batches(chunks: Iterable[bytes]) -> Iterator[Sequence[Value]]:
    return ([make_bytes(chunk)] for chunk in chunks)
