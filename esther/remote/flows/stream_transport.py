"""Values whose lists stream, both ways, between processes. The caller of a flow and its parts use the same code.

A value goes as a skeleton, in which each list is a hole with a number. Its elements follow, but no more of them than
the reader has given credit for. Every link is always read, so no stream holds up another, and no send deadlocks.
All lists are evaluated in one strand, as they may share thunks, which two strands must not enter at once.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Sequence

from msgspec import Struct

from esther.effects import streams
from esther.remote.hosts.messages import NOTHING, Kind, Message
from esther.remote.hosts.network import PeerLink
from esther.remote.parallel.read_ahead import elements
from esther.runtime.failures import CATCHABLE, as_dynamic
from esther.runtime.library_types import is_lazy_wrapper
from esther.system.waiting import Strand, Waiter
from store.errors import Unsavable
from store.model import values
from store.model.values import CONS, UNIT, Dynamic, Raised, Value, constructor, evaluated, failure, make_tuple

WINDOW = 8192
"""The credit of a stream, in elements. A large element counts once for each `_UNIT_BYTES`."""
_UNIT_BYTES, _LARGEST_BATCH, _SLICE_SECONDS = 512, 2048, 0.01
_HOLE = constructor("a stream", 1)


class Ending(Struct, frozen=True):
    """How a stream ended. If it failed, `origin` may say in which step."""

    exception: Dynamic | None = None
    origin: str = ""

    @staticmethod
    def by(error: Exception) -> Ending:
        return Ending(as_dynamic(error), error.origin if isinstance(error, Raised) else "")

    def of_stream(self, number: int) -> Value:
        return make_tuple(number, self.exception or UNIT, self.origin)


class Outlet(Struct, eq=False):
    """The sending end of a stream. While it `holds_back`, its tap does not run far ahead of it for others."""

    items: list[Value] = []
    credit: int = 0
    size: int = 1
    ending: Ending | None = None
    is_closed: bool = False
    holds_back: bool = True


class Inlet(Struct, eq=False):
    """The receiving end. Each batch has the credit that it cost."""

    batches: deque[tuple[Sequence[Value], int]]
    window: int
    ending: Ending | None = None


class Tap:
    """Reads a list once for several outlets. Each gets every element, or if it `deals`, its share in turn."""

    def __init__(self, cell: Value, prepare: Callable[[Value], None], *, deals: bool = False) -> None:
        self.cell, self.prepare, self.deals, self.count = cell, prepare, deals, 0
        self.outlets: list[Outlet] = []

    def demand(self) -> int:
        """How many elements are wanted now."""
        live = [each for each in self.outlets if not each.is_closed]
        if self.cell is None or any(each.holds_back and len(each.items) >= WINDOW for each in live):
            return 0
        wanted = max([0, *[min(each.size, each.credit) - len(each.items) for each in live]])
        return wanted * len(self.outlets) if self.deals else wanted

    def draw(self) -> None:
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
        for outlet in [self.outlets[self.count % len(self.outlets)]] if self.deals else self.outlets:
            if not outlet.is_closed:
                outlet.items.append(item)
        self.count += 1

    def end(self, ending: Ending) -> None:
        self.cell = None
        for outlet in self.outlets:
            outlet.ending = ending


class Pump:
    """Runs the strands of some ducts, for as long as someone waits on one. `is_stirred` asks for another round."""

    def __init__(self, waiter: Waiter) -> None:
        self.waiter, self.is_stirred, self._is_stepping = waiter, False, False
        self.taps: list[Tap] = []
        self._strands: list[Strand] = []
        self.error: Raised | None = None
        """Once this is set, whoever would have to wait gets it."""

    def start(self, task: Callable[[], None]) -> None:
        self._strands.append(Strand(self.waiter, task))
        self.is_stirred = True

    def until(self, holds: Callable[[], object]) -> None:
        while not holds():
            if self.error is not None:
                self.stop()
                raise self.error
            if self._is_stepping or self.waiter.strand in self._strands:  # The others will have their turn.
                self.waiter.pause([], None)
                continue
            self._is_stepping, self.is_stirred = True, False
            try:
                waits = [strand.step() for strand in self._strands if not strand.is_done]
            finally:
                self._is_stepping = False
            deadline = 0.0 if self.is_stirred else min([due for _, due in waits if due is not None], default=None)
            self.waiter.pause([event for events, _ in waits for event in events], deadline)

    def feed(self) -> None:
        """Draw on the taps in turn, for ever."""
        while True:
            self.until(lambda: any(tap.demand() for tap in self.taps))
            wanted = [(tap, demand) for tap in self.taps if (demand := tap.demand())]
            deadline = time.monotonic() + _SLICE_SECONDS
            for _ in range(min([demand for _, demand in wanted])):
                for tap, _ in wanted:
                    if tap.cell is not None:
                        tap.draw()
                        self.is_stirred = True
                if time.monotonic() > deadline:
                    break
            self.waiter.pause([], 0.0)

    def stop(self) -> None:
        while self._strands and not self._is_stepping:
            self._strands.pop().cancel()


class Duct:
    """One end of a link. A message about a stream is its number, and a batch, an ending or credit."""

    def __init__(self, pump: Pump) -> None:
        self.pump = pump
        self.outlets: list[Outlet] = []
        self.inlets: list[Inlet] = []
        self._posted: deque[tuple[Kind, Value]] = deque()
        self._is_sending = False

    @property
    def has_sent_all(self) -> bool:
        return not self._posted and not self._is_sending and all(each.is_closed for each in self.outlets)

    def post(self, kind: Kind, value: Value) -> None:
        self._posted.append((kind, value))
        self.pump.is_stirred = True

    def hole(self, tap: Tap) -> Value:
        self.outlets.append(outlet := Outlet())
        tap.outlets.append(outlet)
        if tap not in self.pump.taps:
            self.pump.taps.append(tap)
        return _HOLE, len(self.outlets) - 1

    def skeleton(self, value: Value, prepare: Callable[[Value], None]) -> Value:
        """Make holes of the lists in a value's tuples, records and labels. `prepare` evaluates all else."""
        try:
            value = evaluated(value)
        except Raised as error:  # It is for `prepare` to say whether that matters.
            if values.passes_through(error):
                raise
            if error.origin:  # Only a stream can carry that along.
                prepare(value)
                return self.hole(Tap(value, prepare))
        if type(value) is dict:
            return {name: self.skeleton(part, prepare) for name, part in value.items()}
        if type(value) is tuple and value[0] is CONS:
            return self.hole(next((tap for tap in self.pump.taps if tap.cell is value), None) or Tap(value, prepare))
        if type(value) is tuple and is_lazy_wrapper(value[0]):
            return (value[0], *[self.skeleton(part, prepare) for part in value[1:]])
        prepare(value)
        return value

    def expect(self, count: int, window: int) -> None:
        self.inlets += [Inlet(deque(), window) for _ in range(count)]

    def grant(self, number: int, credit: int) -> None:
        if self.inlets[number].ending is None:
            self.post(Kind.ACCEPTED, make_tuple(number, credit))

    def batches(self, number: int, first_credit: int, blame: Callable[[Dynamic, str], Raised]) -> streams.Batches:
        """Credit goes back in lumps. Returned as it was spent, it would keep small batches small for ever."""
        inlet, owed = self.inlets[number], 0
        yield ()
        if first_credit:
            self.grant(number, first_credit)
        while True:
            self.pump.until(lambda: inlet.batches or inlet.ending)
            if not inlet.batches:
                break
            batch, cost = inlet.batches.popleft()
            if (owed := owed + cost) >= inlet.window // 4:
                self.grant(number, owed)
                owed = 0
            yield batch
        if inlet.ending and inlet.ending.exception:
            self.pump.waiter.flush()
            raise blame(inlet.ending.exception, inlet.ending.origin)

    def note(self, message: Message) -> None:
        """Take in a message about a stream."""
        self.pump.is_stirred = True
        match message.kind, message.value:
            case Kind.ACCEPTED, (_, int(number), int(credit)) if 0 <= number < len(self.outlets):
                self.outlets[number].credit += credit
            case Kind.BATCH, (_, int(number), cells) if 0 <= number < len(self.inlets):
                items = elements(cells)
                self.inlets[number].batches.append((items, _cost(len(items), message.size)))
            case Kind.END, (_, int(number), exception, str(origin)) if 0 <= number < len(self.inlets):
                self.inlets[number].ending = Ending(exception if isinstance(exception, Dynamic) else None, origin)
            case _:
                raise failure("host", "An unexpected message came")

    def send_all(self, link: PeerLink) -> None:
        """In a strand, for ever."""
        while True:
            self.pump.until(lambda: self._posted or any(map(_is_due, self.outlets)))
            self._is_sending = True
            while self._posted:
                _send(link, *self._posted.popleft())
            for number, outlet in enumerate(self.outlets):
                if _is_due(outlet):
                    self._send_from(link, number, outlet)
            self._is_sending, self.pump.is_stirred = False, True

    def _send_from(self, link: PeerLink, number: int, outlet: Outlet) -> None:
        if count := min(len(outlet.items), outlet.size, max(outlet.credit, 0)):
            batch, outlet.items[:count] = outlet.items[:count], []
            size = _send(link, Kind.BATCH, make_tuple(number, values.make_list(batch)))
            outlet.credit -= _cost(count, size)
            fitting = count * _LARGEST_BATCH * _UNIT_BYTES // size
            outlet.size = max(1, min(max(outlet.size, 2 * count), fitting, _LARGEST_BATCH))
        elif outlet.ending:
            _send(link, Kind.END, outlet.ending.of_stream(number))
            outlet.is_closed = True


def filled(skeleton: Value, lists: Sequence[Value]) -> Value:
    if type(skeleton) is dict:
        return {name: filled(part, lists) for name, part in skeleton.items()}
    if type(skeleton) is tuple and skeleton[0] is _HOLE:
        return lists[skeleton[1]]
    if type(skeleton) is tuple and is_lazy_wrapper(skeleton[0]):
        return (skeleton[0], *[filled(part, lists) for part in skeleton[1:]])
    return skeleton


def _is_due(outlet: Outlet) -> bool:
    return not outlet.is_closed and (outlet.credit > 0 if outlet.items else outlet.ending is not None)


def _cost(count: int, size: int) -> int:
    return max(count, size // _UNIT_BYTES)


def _send(link: PeerLink, kind: Kind, value: Value) -> int:
    try:
        return link.send(kind, NOTHING, value)
    except Unsavable:  # A long element may still be reading from a source.
        values.force_fully(value)
        return link.send(kind, NOTHING, value)
