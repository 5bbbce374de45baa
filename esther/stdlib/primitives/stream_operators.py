"""Streams made of other streams: side by side, one after another, or cut by when their elements arrive."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial

from esther.effects import streams
from esther.effects.context import Context
from esther.runtime.failures import CATCHABLE, EXHAUSTION, as_dynamic, as_error
from esther.runtime.library_types import ERR, OK
from esther.runtime.primitive import Lazy
from esther.runtime.world import perform
from esther.system.waiting import Strand
from store.model import values
from store.model.values import Error, Value, failure


def _forward(context: Context, start: Callable[[], Value], arrived: list[Value], turn: float = 0.0) -> None:
    """In a strand: pass on a list's elements. Pausing every `turn` seconds keeps it near its reader."""
    due = 0.0
    for item in values.iterate(start()):
        arrived.append(item)
        if time.monotonic() >= due:
            context.waiter.pause([], 0.0)
            due = time.monotonic() + turn


@streams.source
def merge(context: Context, actions: Value) -> streams.Batches:
    """Each action has sources of its own, as its scopes begin and end among those of the others."""
    starts = [(context.detached(), each) for each in values.items_of(actions)]
    arrived: list[Value] = []
    strands = [
        Strand(context.waiter, partial(_forward, own, partial(perform, each, own), arrived)) for own, each in starts
    ]
    try:
        context.waiter.wait([], 0.0, strands)
        yield ()
        while arrived or not all(strand.is_done for strand in strands):
            if not arrived:
                context.waiter.wait([], strands=strands)
            batch, arrived[:] = arrived[:], []
            yield batch
    finally:
        for strand, (own, _) in zip(strands, starts, strict=True):
            strand.cancel()
            own.stop_sources()


def elements(context: Context, producer: Value) -> Generator[Value, None, None]:
    """Run an action in a scope of its own, which lasts until its list has been read."""
    own = context.detached()
    try:
        yield from values.iterate(perform(producer, own))
        own.drain_unread()
    finally:
        own.stop_sources()


@streams.source
def concat(context: Context, actions: Lazy) -> streams.Batches:
    cells, actions = [actions], None
    yield ()
    for each in values.iterate(cells.pop()):
        with closing(elements(context, each)) as items:
            yield from ([item] for item in items)


@streams.source
def pages(context: Context, fetch: Value, first: Value) -> streams.Batches:
    """A page is fetched only when the one before it has been read."""
    cursor = values.JUST, first
    yield ()
    while cursor[0] is values.JUST:
        page = context.detached().complete(values.call(fetch, (cursor[1],)))
        _, items, later = values.evaluated(page)
        yield values.items_of(items)
        cursor = values.evaluated(later)


def caught(context: Context, error: Exception) -> Error:
    """Make a value of a stream's failure, unless it is not ours to catch."""
    if values.passes_through(error):
        raise error
    if isinstance(error, EXHAUSTION):
        context.linker.forget()
    return as_error(as_dynamic(error))


@streams.source
def attempt(context: Context, guarded: Lazy) -> streams.Batches:
    yield ()
    try:
        with closing(elements(context, guarded)) as items:
            for item in items:
                values.force_fully(item)
                yield [(OK, item)]
    except CATCHABLE as error:
        yield [(ERR, caught(context, error))]


@streams.source
def windows(context: Context, seconds: float, items: Lazy) -> streams.Batches:
    if not seconds > 0:
        raise failure("argument", "A window must last more than 0 seconds")
    cells, items = [items], None
    arrived: list[Value] = []
    strand = Strand(context.waiter, partial(_forward, context, cells.pop, arrived, min(seconds / 100, 0.01)))
    try:
        yield ()
        while not strand.is_done:
            deadline = time.monotonic() + seconds
            while not strand.is_done and time.monotonic() < deadline:
                context.waiter.wait([], deadline, [strand])
            window, arrived[:] = arrived[:], []
            yield [values.make_list(window)] if window or not strand.is_done else []
    finally:
        strand.cancel()
