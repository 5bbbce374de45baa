"""Sending values whose lists stream, in both directions. The caller of a flow and its parts use the same code.

A value is sent as a skeleton, in which a numbered hole replaces each list. The elements follow, but no more of them
than the reader has given credit for. Every link is always read, so no stream holds up another, and no send deadlocks.
All lists are evaluated in one strand, as they may share thunks, which two strands must not enter at once.

A part's result has its output type, and so has an empty list in the place of each hole. Its input is sent as `HIDDEN`.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Sequence

from msgspec import Struct

from esther.effects import streams
from esther.remote.hosts.messages import ANY_LIST, Kind, Message
from esther.remote.hosts.network import PeerLink
from esther.runtime.failures import CATCHABLE, as_dynamic
from esther.runtime.library_types import EITHER, LEFT, MAYBE, is_lazy_wrapper
from esther.system.waiting import Strand, Waiter
from store.errors import Unsavable
from store.model import types, values
from store.model.types import HIDDEN, INT, Scheme, Type
from store.model.values import CONS, NIL, Dynamic, Raised, Value, constructor, evaluated, failure, make_tuple

WINDOW = 8192
"""The credit of a stream, in elements. A large element counts once for each `_UNIT_BYTES`."""
_UNIT_BYTES, _LARGEST_BATCH, _SLICE_SECONDS = 512, 2048, 0.01
_HOLE = constructor("a stream", 1)
ENDING = types.tuple_of([INT, types.applied(types.LIST, types.DYNAMIC), types.STRING])
_CREDIT = types.tuple_of([INT, INT])


class Ending(Struct, frozen=True):
    """How a stream ended. If it failed, `origin` may say in which step."""

    exception: Dynamic | None = None
    origin: str = ""

    @staticmethod
    def by(error: Exception) -> Ending:
        return Ending(as_dynamic(error), error.origin if isinstance(error, Raised) else "")

    def of_stream(self, number: int) -> Value:
        return make_tuple(number, values.make_list([self.exception] if self.exception else []), self.origin)


class OutStream(Struct, eq=False):
    """The sending end of a stream. While it `holds_back`, a full buffer here stops its `Tee` for all streams."""

    items: list[Value] = []
    credit: int = 0
    size: int = 1
    ending: Ending | None = None
    is_closed: bool = False
    holds_back: bool = True
    type: Type = ANY_LIST.body


class InStream(Struct, eq=False):
    """The receiving end. Each batch has the credit that it cost."""

    batches: deque[tuple[Sequence[Value], int]]
    window: int
    type: Type = ANY_LIST.body
    ending: Ending | None = None


class Tee:
    """Reads a list once for several streams. Each gets every element, or if it `is_round_robin`, every nth."""

    def __init__(self, cell: Value, prepare: Callable[[Value], None], *, is_round_robin: bool = False) -> None:
        self.cell, self.prepare, self.is_round_robin, self.count = cell, prepare, is_round_robin, 0
        self.outgoing: list[OutStream] = []

    def demand(self) -> int:
        """How many elements are wanted now."""
        live = [each for each in self.outgoing if not each.is_closed]
        if self.cell is None or any(each.holds_back and len(each.items) >= WINDOW for each in live):
            return 0
        wanted = max([0, *[min(each.size, each.credit) - len(each.items) for each in live]])
        return wanted * len(self.outgoing) if self.is_round_robin else wanted

    def read_one(self) -> None:
        try:
            if (cell := evaluated(self.cell))[0] is not CONS:
                self.end(Ending())
                return
            _, item, self.cell = cell
            del cell
            self.prepare(item)
        except CATCHABLE as error:
            if values.passes_through(error):
                raise
            self.end(Ending.by(error))
            return
        for stream in [self.outgoing[self.count % len(self.outgoing)]] if self.is_round_robin else self.outgoing:
            if not stream.is_closed:
                stream.items.append(item)
        self.count += 1

    def end(self, ending: Ending) -> None:
        self.cell = None
        for stream in self.outgoing:
            stream.ending = ending


class Scheduler:
    """Runs the strands of some multiplexers while anyone waits in `until`. Set `has_work` to skip the next wait."""

    def __init__(self, waiter: Waiter) -> None:
        self.waiter, self.has_work, self._is_stepping = waiter, False, False
        self.tees: list[Tee] = []
        self._strands: list[Strand] = []
        self.error: Raised | None = None
        """Once this is set, whoever would have to wait gets it."""

    def start(self, task: Callable[[], None]) -> None:
        self._strands.append(Strand(self.waiter, task))
        self.has_work = True

    def until(self, holds: Callable[[], object]) -> None:
        while not holds():
            if self.error is not None:
                self.stop()
                raise self.error
            if self._is_stepping or self.waiter.strand in self._strands:  # The others will have their turn.
                self.waiter.pause([], None)
                continue
            self._is_stepping, self.has_work = True, False
            try:
                waits = [strand.step() for strand in self._strands if not strand.is_done]
            finally:
                self._is_stepping = False
            deadline = 0.0 if self.has_work else min([due for _, due in waits if due is not None], default=None)
            self.waiter.pause([event for events, _ in waits for event in events], deadline)

    def feed(self) -> None:
        """Read from each list in turn as its streams need elements, for ever."""
        while True:
            self.until(lambda: any(tee.demand() for tee in self.tees))
            wanted = [(tee, demand) for tee in self.tees if (demand := tee.demand())]
            deadline = time.monotonic() + _SLICE_SECONDS
            for _ in range(min([demand for _, demand in wanted])):
                for tee, _ in wanted:
                    if tee.cell is not None:
                        tee.read_one()
                        self.has_work = True
                if time.monotonic() > deadline:
                    break
            self.waiter.pause([], 0.0)

    def stop(self) -> None:
        while self._strands and not self._is_stepping:
            self._strands.pop().cancel()


class Multiplexer:
    """The streams at one end of a link. A message about a stream is its number, and a batch, an ending or credit."""

    def __init__(self, scheduler: Scheduler) -> None:
        self.scheduler = scheduler
        self.outgoing: list[OutStream] = []
        self.incoming: list[InStream] = []
        self._posted: deque[tuple[Kind, Type, Value]] = deque()
        self._is_sending = False

    @property
    def has_sent_all(self) -> bool:
        return not self._posted and not self._is_sending and all(each.is_closed for each in self.outgoing)

    def post(self, kind: Kind, type_: Type, value: Value) -> None:
        self._posted.append((kind, type_, value))
        self.scheduler.has_work = True

    def hole(self, tee: Tee) -> Value:
        self.outgoing.append(stream := OutStream())
        tee.outgoing.append(stream)
        if tee not in self.scheduler.tees:
            self.scheduler.tees.append(tee)
        return _HOLE, len(self.outgoing) - 1

    def skeleton(self, value: Value, prepare: Callable[[Value], None]) -> Value:
        """Make holes of the lists in a value's tuples, records and labels. `prepare` evaluates all else."""
        try:
            value = evaluated(value)
        except Raised as error:  # It is for `prepare` to say whether that matters.
            if values.passes_through(error):
                raise
            if error.origin:  # Only a stream can carry that along.
                prepare(value)
                return self.hole(Tee(value, prepare))
        if type(value) is dict:
            return {name: self.skeleton(part, prepare) for name, part in value.items()}
        if type(value) is tuple and value[0] is CONS:
            return self.hole(
                next((tee for tee in self.scheduler.tees if tee.cell is value), None) or Tee(value, prepare)
            )
        if type(value) is tuple and is_lazy_wrapper(value[0]):
            return (value[0], *[self.skeleton(part, prepare) for part in value[1:]])
        prepare(value)
        return value

    def expect(self, count: int, window: int) -> None:
        self.incoming += [InStream(deque(), window) for _ in range(count)]

    def without_holes(self, skeleton: Value, type_: Type) -> tuple[Value, Value]:
        """Return a value of the type, and say for each of its empty lists whether a stream takes its place."""
        flags: list[bool] = []

        def emptied(leaf: Value, its: Type) -> Value:
            flags.append(leaf[0] is _HOLE)
            if flags[-1]:
                self.outgoing[leaf[1]].type = its
            return NIL

        return _map_lists(skeleton, type_, emptied), values.make_list(flags)

    def with_holes(self, value: Value, flags: Value, type_: Type, window: int) -> Value:
        """Undo `without_holes`, and expect the streams."""
        rest = iter(values.items_of(flags))

        def holed(_: Value, its: Type) -> Value:
            if not next(rest, False):
                return NIL
            self.incoming.append(InStream(deque(), window, its))
            return _HOLE, len(self.incoming) - 1

        return _map_lists(value, type_, holed)

    def grant(self, number: int, credit: int) -> None:
        if self.incoming[number].ending is None:
            self.post(Kind.WANT, _CREDIT, make_tuple(number, credit))

    def batches(self, number: int, first_credit: int, blame: Callable[[Dynamic, str], Raised]) -> streams.Batches:
        """Credit is returned in large amounts. Returned as it was spent, it would keep small batches small for ever."""
        stream, owed = self.incoming[number], 0
        yield ()
        if first_credit:
            self.grant(number, first_credit)
        while True:
            self.scheduler.until(lambda: stream.batches or stream.ending)
            if not stream.batches:
                break
            batch, cost = stream.batches.popleft()
            if (owed := owed + cost) >= stream.window // 4:
                self.grant(number, owed)
                owed = 0
            yield batch
        if stream.ending and stream.ending.exception:
            self.scheduler.waiter.flush()
            raise blame(stream.ending.exception, stream.ending.origin)

    def note(self, link: PeerLink, message: Message) -> None:
        """Take in a message about a stream."""
        self.scheduler.has_work = True
        match message.kind, message.value:
            case Kind.WANT, (_, int(number), _) if 0 <= number < len(self.outgoing):
                self.outgoing[number].credit += evaluated(value_of(link, message, _CREDIT)[2])
            case Kind.BATCH, (_, int(number), _) if 0 <= number < len(self.incoming):
                stream = self.incoming[number]
                items = values.elements(value_of(link, message, types.tuple_of([INT, stream.type]))[2])
                stream.batches.append((items, _cost(len(items), message.size)))
            case Kind.END, (_, int(number), _, _) if 0 <= number < len(self.incoming):
                self.incoming[number].ending = ending_of(link, message)[1]
            case _:
                raise failure("host", "An unexpected message came")

    def send_all(self, link: PeerLink) -> None:
        """Send whatever is due. This runs in a strand, and never returns."""
        while True:
            self.scheduler.until(lambda: self._posted or any(map(_is_due, self.outgoing)))
            self._is_sending = True
            while self._posted:
                _send(link, *self._posted.popleft())
            for number, stream in enumerate(self.outgoing):
                if _is_due(stream):
                    self._send_from(link, number, stream)
            self._is_sending, self.scheduler.has_work = False, True

    def _send_from(self, link: PeerLink, number: int, stream: OutStream) -> None:
        if count := min(len(stream.items), stream.size, max(stream.credit, 0)):
            batch, stream.items[:count] = stream.items[:count], []
            size = _send(
                link, Kind.BATCH, types.tuple_of([INT, stream.type]), make_tuple(number, values.make_list(batch))
            )
            stream.credit -= _cost(count, size)
            fitting = count * _LARGEST_BATCH * _UNIT_BYTES // size
            stream.size = max(1, min(max(stream.size, 2 * count), fitting, _LARGEST_BATCH))
        elif stream.ending:
            if stream.ending.exception:
                link.record_failure(stream.ending.exception)
            _send(link, Kind.END, ENDING, stream.ending.of_stream(number))
            stream.is_closed = True


def filled(skeleton: Value, lists: Sequence[Value]) -> Value:
    if type(skeleton) is dict:
        return {name: filled(part, lists) for name, part in skeleton.items()}
    if type(skeleton) is tuple and skeleton[0] is _HOLE:
        return lists[skeleton[1]]
    if type(skeleton) is tuple and is_lazy_wrapper(skeleton[0]):
        return (skeleton[0], *[filled(part, lists) for part in skeleton[1:]])
    return skeleton


def _is_due(stream: OutStream) -> bool:
    return not stream.is_closed and (stream.credit > 0 if stream.items else stream.ending is not None)


def _cost(count: int, size: int) -> int:
    return max(count, size // _UNIT_BYTES)


def value_of(link: PeerLink, message: Message, type_: Type) -> Value:
    return evaluated(link.packer.expect(message.scheme, message.value, type_, f"The value from {link.name}"))


def ending_of(link: PeerLink, message: Message) -> tuple[int, Ending]:
    number, exceptions, origin = map(evaluated, value_of(link, message, ENDING)[1:])
    return number, Ending(next(iter(values.items_of(exceptions)), None), origin)


def _map_lists(skeleton: Value, type_: Type, change: Callable[[Value, Type], Value]) -> Value:
    """Change each hole and empty list of a skeleton, given its type."""
    head, arguments = types.spine(type_)
    if type(skeleton) is dict:
        fields = dict(head.fields) if isinstance(head, types.Row) else {}
        return {name: _map_lists(part, fields.get(name, HIDDEN), change) for name, part in skeleton.items()}
    if type(skeleton) is not tuple:
        return skeleton
    if (made_by := skeleton[0]) is _HOLE or made_by is NIL[0]:
        return change(skeleton, type_ if head == types.LIST else ANY_LIST.body)
    if not is_lazy_wrapper(made_by):
        return skeleton
    if head == EITHER:
        arguments = [arguments[made_by is not LEFT]]
    elif head != MAYBE and not types.is_tuple(head):
        arguments = [HIDDEN] * made_by.arity
    return (made_by, *[_map_lists(part, its, change) for part, its in zip(skeleton[1:], arguments, strict=True)])


def _send(link: PeerLink, kind: Kind, type_: Type, value: Value) -> int:
    try:
        return link.send(kind, Scheme(0, type_), value)
    except Unsavable:  # A long element may still be reading from a source.
        values.force_fully(value)
        return link.send(kind, Scheme(0, type_), value)
