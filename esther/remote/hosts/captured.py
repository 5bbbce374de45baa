"""Streams that an action has captured. Their sources stay with the caller, and the action's process reads them there.

In a request, the unread rest of each is a marker: code for an empty list, which holds the stream's number. The type at
which the request verifies with it is the stream's. The process sends `WANT` with that number and a count, and the
caller may then send so many messages of the list, each paired with the number. So nothing is read unless it is needed,
and one stream holds up no other. Only `END` ends one: a process whose caller is lost gets a failure.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from functools import partial

from esther.compiler.annotator.sealing import seal
from esther.compiler.codegen.linker import Linker
from esther.compiler.core import tree as core
from esther.effects import streams
from esther.effects.context import Context
from esther.remote.hosts import replies
from esther.remote.hosts.messages import ANY_LIST, NOTHING, Kind, Message, known_part
from esther.remote.hosts.network import PeerLink
from esther.system.waiting import Strand, Waiter
from famke.wire.parcel import Parcel
from store.encoding import codec
from store.encoding.objects import Ref
from store.model import types
from store.model.types import Scheme, Type
from store.model.values import (
    CONS,
    NIL,
    UNIT,
    Closure,
    Dynamic,
    Error,
    Raised,
    Thunk,
    Value,
    evaluated,
    failure,
    items_of,
    make_tuple,
    passes_through,
)

_LABEL = "\0a stream of the caller"
_EMPTY, _PAIR = Scheme(1, types.applied(types.LIST, types.Bound(0))), types.tuple_of([types.INT, types.INT])
_WINDOW, _OF_LIST = 8, (Kind.LIST, Kind.BATCH, Kind.END)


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
        self.markers: list[Ref] = []

    def describe(self, node: Thunk | Closure) -> tuple[Ref, tuple[Value, ...]]:
        if not hasattr(node.code, "description"):
            return self._linker.describe(node)
        if not self._is_awaited:
            hint = "use `on`, or bind the stream with `<-` to read all of it first"
            raise failure("host", f"A stream cannot flow into a process that runs on its own\n{hint}")
        self.streams[number := len(self.streams)] = node
        marker = core.Let((("label", core.Lit(f"{_LABEL}{number}")),), core.Construct(NIL[0], ()))
        self.markers += seal([marker], [_EMPTY], self._linker.verifier)
        return self.markers[-1], ()


def _type_of(marker: Ref, request: Message) -> Type:
    """Both sides work it out alike. Where the request's code makes no use of the elements, any will do."""
    found = {known_part(type_) for ref, type_ in request.uses if ref == marker}
    found = {each for each in found if types.HIDDEN not in types.leaves(each)} or found
    if len(found) > 1 and not any(types.HIDDEN in types.leaves(each) for each in found):
        raise failure("type", "A request uses one stream at two types")
    return found.pop() if len(found) == 1 and replies.is_list(next(iter(found))) else ANY_LIST.body


class FeedingLink(PeerLink):
    """The caller's end. Streams are sent while it waits for a message."""

    def __init__(self, context: Context, link: PeerLink, captured: Capturing, request: Parcel) -> None:
        super().__init__(link.network, link.peer, link.name, link.output)
        self._context, self._unwanted = context, captured.streams
        sent = link.packer.unpack(request, "this process", codec.Unlinked())
        self._types = [_type_of(marker, sent) for marker in captured.markers]
        self._feeders: dict[int, _Feeder] = {}

    def receive(self) -> Message:
        while (message := self._next()).kind is Kind.WANT:
            number, count = map(evaluated, self.packer.expect(message.scheme, message.value, _PAIR, "A request")[1:])
            if number in self._unwanted:
                scheme = Scheme(0, self._types[number])
                self._feeders[number] = _Feeder(self._context, self, number, scheme, self._unwanted.pop(number))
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

    def __init__(self, context: Context, link: PeerLink, number: int, scheme: Scheme, items: Value) -> None:
        self._context, self._link, self._number, self.credit = context, link, number, 0
        self.exception: Dynamic | None = None
        self.causes: list[BaseException] = []
        self.strand = Strand(context.waiter, partial(self._feed, scheme, [items]))

    def _feed(self, scheme: Scheme, cells: list[Value]) -> None:
        context, iterate = self._context, partial(_elements, self._context.waiter)
        try:
            self.exception = replies.send_result(
                context, self, scheme, cells.pop, on_failure=self.causes.append, iterate=iterate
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
        numbered = Scheme(scheme.count, types.tuple_of([types.INT, scheme.body]))
        return self._link.send(kind, numbered, make_tuple(self._number, value))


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
        self._markers: dict[int, Ref] = {}
        self._types: dict[int, Type] = {}

    def request(self, parcel: Parcel) -> Message:
        request = self._link.packer.unpack(parcel, self._link.name, self)
        self._types = {number: _type_of(marker, request) for number, marker in self._markers.items()}
        return request

    def value(self, ref: Ref) -> Value:
        linker = self._context.linker
        match _LABEL.encode() in linker.pool.get(ref.digest).data and linker.definition(ref):
            case core.Let(((_, core.Lit(str(label))),)) if (digits := label.removeprefix(_LABEL)).isdecimal():
                self._unread[number := int(digits)], self._markers[number] = deque(), ref
                return streams.stream(self._context, self._batches(number))
        return linker.value(ref)

    def _batches(self, number: int) -> streams.Batches:
        yield ()
        self._want(number, _WINDOW)
        link, type_ = self._link, self._types[number]
        while (message := replies.expected(link, self._receive(number), type_, *_OF_LIST)).kind is not Kind.END:
            yield items_of(message.value)
            self._context.waiter.flush()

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
                head, parts = types.spine(message.scheme.body)
                if head != types.tuple_con(2) or parts[0] != types.INT or message.value[1] not in self._unread:
                    raise failure("host", f"An unexpected message came from {link.name}")
                (_, owner, message.value), message.scheme = message.value, Scheme(message.scheme.count, parts[1])
                self._unread[owner].append(message)
        return unread.popleft()
