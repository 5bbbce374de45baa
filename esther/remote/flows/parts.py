"""The parts of a flow as Famke processes: the `Junction` that starts them, and what each one does.

A part is sent its work, and then its input. It answers with its result, and ends once all the lists in that have.
Input and result are each a tuple that starts with a skeleton, and how many holes it has. The input's ends with how far
ahead its lists may be read, and the result's says for each `UnreadStream` in it whether it is urgent.
"""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import cycle

from esther.effects import streams
from esther.effects.context import Context
from esther.effects.scopes import UnreadStream
from esther.remote.flows.stream_transport import WINDOW, Duct, Ending, Pump, Tap, filled
from esther.remote.hosts import calls, replies
from esther.remote.hosts.messages import NOTHING, Kind, Message
from esther.remote.hosts.network import PeerLink
from esther.remote.parallel.read_ahead import settle
from esther.runtime.failures import CATCHABLE, Exit, as_dynamic
from esther.runtime.world import perform
from store.model import types, values
from store.model.notation import quote
from store.model.values import Dynamic, Error, Raised, Value, evaluated, failure, make_tuple

_NAMED = re.compile(r'(The step ".*?" failed)( on .*?)?: ')
_UNPLACED = re.compile(r'the step ".*"')
_ACTIONS_AHEAD = 2
_RESULT = -1
"""Stands for a stream's number, where it is the result itself that has failed."""


class Part(Duct):
    """The caller's end. `name` is for a failure that no step has put its name to."""

    def __init__(self, pump: Pump, name: str, host: str, work: Value, window: int) -> None:
        super().__init__(pump)
        self.name, self.host, self.work, self.window = name, host, work, window
        self.link: PeerLink | None = None
        self.result: tuple[Value, list[bool]] | None = None
        self.is_over = False

    def blame(self, exception: Dynamic, origin: str = "") -> Raised:
        """An `Error` gets the step and the host in its message. Any other exception must stay as it is."""
        if not isinstance(error := evaluated(exception.value), Error):
            step = origin or f"the step {quote(self.name)}"
            return Raised(exception, f"{step} on {self.host}" if _UNPLACED.fullmatch(step) else step)
        if not (named := _NAMED.match(error.message)):
            return failure(error.kind, f"The step {quote(self.name)} failed on {self.host}: {error.message}")
        return failure(error.kind, f"{named[1]}{named[2] or f' on {self.host}'}: {error.message[named.end() :]}")

    def close(self) -> None:
        for outlet in self.outlets:
            outlet.is_closed, outlet.items = True, []
        link, self.link = self.link, None
        if link is not None:
            link.close()


class Junction:
    """Parts that run side by side, as a source of the current scope.

    A failure stops them all, unless it `is_orderly` and in a list: then it waits to be read, after what precedes it.
    """

    def __init__(self, context: Context, *, is_orderly: bool = False) -> None:
        self.context, self.is_orderly, self.pump = context, is_orderly, Pump(context.waiter)
        self.parts: list[Part] = []
        self.pump.start(self.pump.feed)
        context.own(self)

    @property
    def is_open(self) -> bool:
        return not all(part.is_over for part in self.parts)

    def add(self, name: str, host: str, work: Value, window: int = WINDOW) -> Part:
        self.parts.append(Part(self.pump, name, host, work, window))
        return self.parts[-1]

    def start(self, part: Part, skeleton: Value) -> None:
        for outlet in part.outlets:  # With two inputs, it may leave one unread while it waits for the other.
            outlet.holds_back = len(part.outlets) == 1
        part.post(Kind.VALUE, make_tuple(skeleton, len(part.outlets), part.window))
        self.pump.start(partial(self._guarded, part, self._attend))

    def await_results(self) -> None:
        self.pump.until(lambda: all(part.result for part in self.parts))

    def stop(self) -> None:
        for part in self.parts:
            part.close()
        self.pump.stop()

    def _guarded(self, part: Part, task: Callable[[Part], None]) -> None:
        try:
            task(part)
        except CATCHABLE as error:
            if values.passes_through(error):
                raise
            blamed = part.blame(as_dynamic(error), Ending.by(error).origin)
            self.pump.error, self.pump.is_stirred = self.pump.error or blamed, True
            for each in self.parts:
                each.close()

    def _attend(self, part: Part) -> None:
        part.link = link = calls.request(self.context, part.host, calls.PART, types.UNIT, part.work)
        self.pump.start(partial(self._guarded, part, partial(_send_until_gone, link)))
        while not part.result or not all(inlet.ending for inlet in part.inlets):
            self._note(part, link, link.receive())
        part.is_over = True
        part.close()

    def _note(self, part: Part, link: PeerLink, message: Message) -> None:
        """A part's last message counts only when it has ended, so that what it meant to leave running is safe."""
        match message.kind, message.value:
            case Kind.EXCEPTION, _:
                raise Raised(message.dynamic)
            case Kind.END, (_, number, Dynamic() as exception, str(origin)) if number == _RESULT or not self.is_orderly:
                raise Raised(exception, origin)
            case Kind.VALUE, (_, skeleton, int(holes), urgencies):
                if not holes:
                    link.await_end()
                part.expect(holes, part.window)
                part.result, self.pump.is_stirred = (skeleton, values.items_of(urgencies)), True
                for number in range(holes):
                    part.grant(number, part.window)
                for outlet in part.outlets:  # From now on it may be waiting for its reader, and that for another part.
                    outlet.holds_back = any(tap.deals for tap in self.pump.taps)
            case kind, _:
                if kind is Kind.END and sum(not inlet.ending for inlet in part.inlets) == 1:
                    link.await_end()
                part.note(message)


def _send_until_gone(link: PeerLink, part: Part) -> None:
    try:
        part.send_all(link)
    except Raised as error:  # If the part has ended, what it sent last will say why.
        if values.passes_through(error) or not _is_of_host(error):
            raise


def _is_of_host(error: Raised) -> bool:
    return isinstance(cause := evaluated(error.dynamic.value), Error) and cause.kind == "host"


def together(context: Context, placed: list[tuple[str, str, Value, Value]]) -> list[Value]:
    """Run parts, each given as its name, host, work and input. They are taken out, so that nothing holds an input."""
    junction, debts = Junction(context), _open_debts(context)
    while placed:
        part = junction.add(*placed[0][:3])
        junction.start(part, part.skeleton(placed.pop(0)[3], settle))
    if not all(debt.is_open for debt in debts):  # We have looked at them, but no part may ever read them.
        context.own(*[UnreadStream(values.Thunk(_if_unread, tap), is_urgent=False) for tap in junction.pump.taps])
    junction.await_results()
    return [_result(context, part) for part in junction.parts]


def _open_debts(context: Context) -> list[UnreadStream]:
    return [source for source in context.sources if isinstance(source, UnreadStream) and source.is_open]


def _if_unread(tap: Tap) -> Value:
    return values.NIL if tap.count or tap.cell is None else tap.cell


def _result(context: Context, part: Part) -> Value:
    assert part.result
    skeleton, urgencies = part.result
    lists = [streams.stream(context, part.batches(number, 0, part.blame)) for number in range(len(part.inlets))]
    if urgencies:
        context.own(*(debts := [UnreadStream(each, any(urgencies)) for each in lists]))
        lists = [debt.unread for debt in debts]
    return filled(skeleton, lists)


def dealt(context: Context, name: str, hosts: Sequence[str], work: Value, acts: bool, cells: list[Value]) -> Value:
    """Deal a list to a process for each of `hosts`, whose `work` maps a list, and gather the results in turn."""
    junction, tap = Junction(context, is_orderly=not acts), Tap(cells.pop(), settle, deals=True)
    for host in hosts:
        part = junction.add(name, host, work, _ACTIONS_AHEAD if acts else WINDOW)
        junction.start(part, part.hole(tap))

    def results(part: Part) -> Iterator[Sequence[Value]]:
        junction.pump.until(lambda: part.result)
        yield from filter(None, part.batches(0, 0, part.blame)) if part.inlets else ()

    return streams.stream(context, _interleaved([results(part) for part in junction.parts]))


def _interleaved(lanes: Sequence[Iterator[Sequence[Value]]]) -> streams.Batches:
    """Take an element from each lane in turn. What has been gathered is passed on before each wait."""
    gathered: list[Value] = []
    for lane, ready in cycle([(lane, deque[Value]()) for lane in lanes]):
        if not ready:
            yield gathered
            gathered = []
            ready.extend(next(lane, ()))
        if not ready:
            break
        gathered.append(ready.popleft())
    for lane in lanes:  # The others have no more either, but must be let end.
        next(lane, None)


def serve(context: Context, link: PeerLink, work: Value) -> None:
    """Be a part. What this raises is for the caller to send."""
    pump, has_answered = Pump(context.waiter), list[bool]()
    duct = Duct(pump)

    def take_input() -> Value:
        _, skeleton, holes, window = link.receive().value
        duct.expect(holes, window)
        pump.start(listen)
        return filled(skeleton, [streams.stream(context, duct.batches(at, window, Raised)) for at in range(holes)])

    def listen() -> None:
        while True:
            duct.note(link.receive())

    def answer() -> None:
        results = [perform(values.call(work, (take_input(),)), context)]
        urgencies = values.make_list([debt.is_urgent for debt in _open_debts(context)])
        skeleton = duct.skeleton(results.pop(), values.force_fully)
        context.conclude()
        duct.post(Kind.VALUE, make_tuple(skeleton, len(duct.outlets), urgencies))
        has_answered.append(True)
        pump.feed()

    try:
        pump.start(answer)
        pump.start(partial(duct.send_all, link))
        pump.until(lambda: has_answered and duct.has_sent_all)
    except Exit as leaving:
        raise replies.exited(leaving) from None
    except Raised as error:
        if error.origin:  # An exception's own message has no room for that.
            link.send(Kind.END, NOTHING, Ending.by(error).of_stream(_RESULT))
        raise
    finally:
        pump.stop()
