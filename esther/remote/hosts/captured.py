"""Streams that an action has captured. Their sources stay with the caller, and the action's process reads them there.

In a request, the unread rest of each is a reference to `_MARKER`, with the stream's number as its member. The process
sends `WANT` with that number and a count, and the caller may then send so many messages of the list, each paired with
the number. So nothing is read unless it is needed, and one stream holds up no other. Only `END` ends one: a process
whose caller is lost gets a failure.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from functools import partial

from esther.compiler.codegen.linker import Linker
from esther.effects import streams
from esther.effects.context import Context
from esther.remote.hosts import replies
from esther.remote.hosts.messages import NOTHING, Kind, Message
from esther.remote.hosts.network import PeerLink
from esther.system.waiting import Strand, Waiter
from store.encoding import codec
from store.encoding.objects import Ref
from store.model import types
from store.model.types import Scheme
from store.model.values import (
    CONS,
    UNIT,
    Closure,
    Dynamic,
    Error,
    Raised,
    Thunk,
    Value,
    evaluated,
    failure,
    make_tuple,
    passes_through,
)

_MARKER = codec.encode("a stream of the caller", codec.Unlinked())
_LIST, _PAIR = types.applied(types.LIST, types.UNIT), types.tuple_of([types.INT, types.INT])
"""The elements' own type is not known, and was checked with the action."""
_WINDOW = 8


def kept_here(items: Value) -> Value:
    """Return a list as a stream, so that it is computed by the caller."""
    return Thunk(_kept, items)


def _kept(items: Value) -> Value:
    return items


_kept.description = "the input of a stage"  # type: ignore[attr-defined]


class Capturing:
    """A linkage for a request. It collects the streams, whose code is known by having a description."""

    def __init__(self, linker: Linker, *, is_awaited: bool) -> None:
        self.value, self._linker, self._is_awaited = linker.value, linker, is_awaited
        self.streams: dict[int, Value] = {}

    def describe(self, node: Thunk | Closure) -> tuple[Ref, tuple[Value, ...]]:
        if not hasattr(node.code, "description"):
            return self._linker.describe(node)
        if not self._is_awaited:
            hint = "use `on`, or bind the stream with `<-` to read all of it first"
            raise failure("host", f"A stream cannot flow into a process that runs on its own\n{hint}")
        self.streams[number := len(self.streams)] = node
        return Ref(self._linker.pool.add(_MARKER), number), ()


class FeedingLink(PeerLink):
    """The caller's end. Streams are sent while it waits for a message."""

    def __init__(self, context: Context, link: PeerLink, captured: dict[int, Value]) -> None:
        super().__init__(link.network, link.peer, link.name, link.output)
        self._context, self._unwanted = context, captured
        self._feeders: dict[int, _Feeder] = {}

    def receive(self, linkage: codec.Linkage | None = None) -> Message:
        while (message := self._next()).kind is Kind.WANT:
            number, count = map(evaluated, self.packer.expect(message.scheme, message.value, _PAIR, "A request")[1:])
            if number in self._unwanted:
                self._feeders[number] = _Feeder(self._context, self, number, self._unwanted.pop(number))
            if number in self._feeders:
                self._feeders[number].credit += count
        for feeder in self._feeders.values() if message.kind is Kind.EXCEPTION else ():
            if feeder.exception and _is_echo(message.dynamic, feeder.exception):
                raise feeder.causes[0]  # The stream's failure is not this host's.
        return message

    def _next(self) -> Message:
        waiter, receive, arrived = self._context.waiter, super().receive, list[Message]()
        reader = Strand(waiter, lambda: arrived.append(receive()))
        try:
            while not arrived:
                waiter.wait([], strands=[reader, *[feeder.strand for feeder in self._feeders.values()]])
        finally:
            reader.cancel()
        return arrived[0]

    def close(self) -> None:
        super().close()
        for feeder in self._feeders.values():
            feeder.strand.cancel()


def _is_echo(received: Dynamic, sent: Dynamic) -> bool:
    return received.scheme == sent.scheme and (not isinstance(sent.value, Error) or received.value == sent.value)


class _Feeder:
    """Sends one stream, as far as its credit goes."""

    def __init__(self, context: Context, link: PeerLink, number: int, items: Value) -> None:
        self._context, self._link, self._number, self.credit = context, link, number, 0
        self.exception: Dynamic | None = None
        self.causes: list[BaseException] = []
        self.strand = Strand(context.waiter, partial(self._feed, [items]))

    def _feed(self, cells: list[Value]) -> None:
        context, iterate = self._context, partial(_elements, self._context.waiter)
        try:
            self.exception = replies.send_result(
                context, self, Scheme(0, _LIST), cells.pop, on_failure=self.causes.append, iterate=iterate
            )
        except Raised as error:  # If the process has ended, its answer will say why.
            if passes_through(error):
                raise

    @property
    def is_busy(self) -> bool:
        return self._link.is_busy

    def send(self, kind: Kind, scheme: Scheme = NOTHING, value: Value = UNIT) -> int:
        while self.credit <= 0:
            self._context.waiter.pause([], None)
        self.credit -= 1
        return self._link.send(kind, scheme, make_tuple(self._number, value))


def _elements(waiter: Waiter, cell: Value) -> Iterator[Value]:
    """Like `iterate`, but if this is cancelled while it waits for a source, others can still read the list."""
    while True:
        if type(cell) is Thunk:
            streams.await_cells(waiter, cell)
            cell = evaluated(cell)
        if cell[0] is not CONS:
            return
        _, item, cell = cell
        yield evaluated(item)


class Resuming:
    """A linkage for reading a request. It gives a source in the place of each of the caller's streams."""

    def __init__(self, context: Context, link: PeerLink) -> None:
        self.describe, self._context, self._link = context.linker.describe, context, link
        self._unread: dict[int, deque[Message]] = {}

    def value(self, ref: Ref) -> Value:
        if ref.digest != _MARKER.digest:
            return self._context.linker.value(ref)
        self._unread[ref.member] = deque()
        return streams.stream(self._context, self._batches(ref.member))

    def _batches(self, number: int) -> streams.Batches:
        yield ()
        self._want(number, _WINDOW)
        replies.expected(self._link, self._receive(number), _LIST, Kind.LIST)
        yield from replies.batches(self._context, self._link, _LIST, partial(self._receive, number))

    def _want(self, number: int, count: int) -> None:
        self._link.send(Kind.WANT, Scheme(0, _PAIR), make_tuple(number, count))

    def _receive(self, number: int) -> Message:
        """While this waits, another strand may take our message off the link."""
        link, unread = self._link, self._unread[number]
        self._want(number, 1)
        while not unread:
            link.network.call(link.peer.session.until, lambda: unread or link.peer.is_ready())
            if not unread:
                message = link.receive()
                _, owner, message.value = message.value
                self._unread[owner].append(message)
        return unread.popleft()
