"""The parts of a flow as Famke processes: the `PartGroup` that starts them, and what each one does.

A part is sent its work, and then its input. It answers with its result, and ends once all the lists in that have.
The work is paired with an empty list of its output type, as far as the types of its steps tell that. Input and result
are each a tuple that starts with a skeleton, and tells of its holes. The input's ends with how far ahead its lists may
be read, and the result's says for each `UnreadStream` in it whether it is urgent.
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
from esther.remote.flows.stream_transport import (
    ENDING,
    WINDOW,
    Ending,
    Multiplexer,
    Scheduler,
    Tee,
    ending_of,
    filled,
    value_of,
)
from esther.remote.hosts import calls, replies
from esther.remote.hosts.messages import Kind, Message, known_part
from esther.remote.hosts.network import PeerLink
from esther.remote.parallel.read_ahead import settle
from esther.runtime.failures import CATCHABLE, Exit, as_dynamic
from esther.runtime.world import perform
from store.model import types, values
from store.model.notation import quote
from store.model.types import BOOL, HIDDEN, INT, LIST, App, Scheme, Type
from store.model.values import Dynamic, Error, Raised, Value, evaluated, failure, make_tuple

_NAMED = re.compile(r'(The step ".*?" failed)( on .*?)?: ')
_UNPLACED = re.compile(r'the step ".*"')
_ACTIONS_AHEAD = 2
_INPUT = types.tuple_of([HIDDEN, INT, INT])
_RESULT = -1
"""Stands for a stream's number, where it is the result itself that has failed."""


class Part(Multiplexer):
    """The caller's end. `name` is used in a failure that names no step."""

    def __init__(self, scheduler: Scheduler, name: str, host: str, work: Value, output: Type, window: int) -> None:
        super().__init__(scheduler)
        self.name, self.host, self.work, self.window = name, host, work, window
        self.output = known_part(output)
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
        for stream in self.outgoing:
            stream.is_closed, stream.items = True, []
        link, self.link = self.link, None
        if link is not None:
            link.close()


class PartGroup:
    """Parts that run side by side, as a source of the current scope.

    A failure stops them all, except that with `keeps_order` one in a list is raised when it is read.
    """

    def __init__(self, context: Context, *, keeps_order: bool = False) -> None:
        self.context, self.keeps_order, self.scheduler = context, keeps_order, Scheduler(context.waiter)
        self.parts: list[Part] = []
        self.scheduler.start(self.scheduler.feed)
        context.own(self)

    @property
    def is_open(self) -> bool:
        return not all(part.is_over for part in self.parts)

    def add(self, name: str, host: str, work: Value, output: Type, window: int = WINDOW) -> Part:
        self.parts.append(Part(self.scheduler, name, host, work, output, window))
        return self.parts[-1]

    def start(self, part: Part, skeleton: Value) -> None:
        for stream in part.outgoing:  # With two inputs, it may leave one unread while it waits for the other.
            stream.holds_back = len(part.outgoing) == 1
        part.post(Kind.VALUE, _INPUT, make_tuple(skeleton, len(part.outgoing), part.window))
        self.scheduler.start(partial(self._guarded, part, self._run))

    def await_results(self) -> None:
        self.scheduler.until(lambda: all(part.result for part in self.parts))

    def stop(self) -> None:
        for part in self.parts:
            part.close()
        self.scheduler.stop()

    def _guarded(self, part: Part, task: Callable[[Part], None]) -> None:
        try:
            task(part)
        except CATCHABLE as error:
            if values.passes_through(error):
                raise
            blamed = part.blame(as_dynamic(error), Ending.by(error).origin)
            self.scheduler.error, self.scheduler.has_work = self.scheduler.error or blamed, True
            for each in self.parts:
                each.close()

    def _run(self, part: Part) -> None:
        type_, task = types.tuple_of([HIDDEN, App(LIST, part.output)]), make_tuple(part.work, values.NIL)
        part.link = link = calls.request(self.context, part.host, calls.PART, type_, task)
        self.scheduler.start(partial(self._guarded, part, partial(_send_until_gone, link)))
        while not part.result or not all(stream.ending for stream in part.incoming):
            self._note(part, link, link.receive())
        part.is_over = True
        part.close()

    def _note(self, part: Part, link: PeerLink, message: Message) -> None:
        """A part's last message counts only when it has ended, so that what it meant to leave running is safe."""
        number, ending = ending_of(link, message) if message.kind is Kind.END else (0, Ending())
        match message.kind:
            case Kind.EXCEPTION:
                raise Raised(message.dynamic)
            case Kind.END if ending.exception and (number == _RESULT or not self.keeps_order):
                raise Raised(ending.exception, ending.origin)
            case Kind.VALUE if not part.result:
                _, value, flags, urgencies = value_of(link, message, _result_type(part.output))
                skeleton = part.with_holes(value, flags, part.output, part.window)
                if not part.incoming:
                    link.await_end()
                part.result, self.scheduler.has_work = (skeleton, values.items_of(urgencies)), True
                for number in range(len(part.incoming)):
                    part.grant(number, part.window)
                for stream in part.outgoing:  # From now on it may be waiting for its reader, and that for another part.
                    stream.holds_back = any(tee.is_round_robin for tee in self.scheduler.tees)
            case kind:
                if kind is Kind.END and sum(not stream.ending for stream in part.incoming) == 1:
                    link.await_end()
                part.note(link, message)


def _result_type(output: Type) -> Type:
    return types.tuple_of([output, App(LIST, BOOL), App(LIST, BOOL)])


def _send_until_gone(link: PeerLink, part: Part) -> None:
    try:
        part.send_all(link)
    except Raised as error:  # If the part has ended, what it sent last will say why.
        if values.passes_through(error) or not _is_of_host(error):
            raise


def _is_of_host(error: Raised) -> bool:
    return isinstance(cause := evaluated(error.dynamic.value), Error) and cause.kind == "host"


def together(context: Context, placed: list[tuple[str, str, Value, Type, Value]]) -> list[Value]:
    """Run parts, each a name, host, work, output type and input. They are taken out, so nothing holds an input."""
    group, unread = PartGroup(context), _unread_streams(context)
    while placed:
        part = group.add(*placed[0][:4])
        group.start(part, part.skeleton(placed.pop(0)[4], settle))
    if not all(each.is_open for each in unread):  # We have looked at them, but no part may ever read them.
        context.own(*[UnreadStream(values.Thunk(_if_unread, tee), is_urgent=False) for tee in group.scheduler.tees])
    group.await_results()
    return [_result(context, part) for part in group.parts]


def _unread_streams(context: Context) -> list[UnreadStream]:
    return [source for source in context.sources if isinstance(source, UnreadStream) and source.is_open]


def _if_unread(tee: Tee) -> Value:
    return values.NIL if tee.count or tee.cell is None else tee.cell


def _result(context: Context, part: Part) -> Value:
    assert part.result
    skeleton, urgencies = part.result
    lists = [streams.stream(context, part.batches(number, 0, part.blame)) for number in range(len(part.incoming))]
    if urgencies:
        context.own(*(unread := [UnreadStream(each, any(urgencies)) for each in lists]))
        lists = [each.unread for each in unread]
    return filled(skeleton, lists)


def dealt(
    context: Context, name: str, lanes: Sequence[tuple[str, Type]], work: Value, acts: bool, cells: list[Value]
) -> Value:
    """Split a list round-robin over processes, and merge the results. `work` maps a list.

    Each of the `lanes` is a host, and the type of the elements that it gives.
    """
    group, tee = PartGroup(context, keeps_order=not acts), Tee(cells.pop(), settle, is_round_robin=True)
    for host, item in lanes:
        part = group.add(name, host, work, App(LIST, item), _ACTIONS_AHEAD if acts else WINDOW)
        group.start(part, part.hole(tee))

    def results(part: Part) -> Iterator[Sequence[Value]]:
        group.scheduler.until(lambda: part.result)
        yield from filter(None, part.batches(0, 0, part.blame)) if part.incoming else ()

    return streams.stream(context, _interleaved([results(part) for part in group.parts]))


def _interleaved(sources: Sequence[Iterator[Sequence[Value]]]) -> streams.Batches:
    """Take an element from each source in turn. What has been gathered is passed on before each wait."""
    gathered: list[Value] = []
    for source, ready in cycle([(source, deque[Value]()) for source in sources]):
        if not ready:
            yield gathered
            gathered = []
            ready.extend(next(source, ()))
        if not ready:
            break
        gathered.append(ready.popleft())
    for source in sources:  # The others have no more either, but must be run to their end.
        next(source, None)


def serve(context: Context, link: PeerLink, type_: Type, task: Value) -> None:
    """Run a part, in its own process. The caller sends back any exception that this raises."""
    scheduler, has_answered = Scheduler(context.waiter), list[bool]()
    multiplexer, work, output = Multiplexer(scheduler), task[1], types.spine(types.spine(type_)[1][1])[1][0]

    def take_input() -> Value:
        _, skeleton, holes, window = value_of(link, link.receive(), _INPUT)
        multiplexer.expect(holes, window)
        scheduler.start(listen)
        return filled(
            skeleton, [streams.stream(context, multiplexer.batches(at, window, Raised)) for at in range(holes)]
        )

    def listen() -> None:
        while True:
            multiplexer.note(link, link.receive())

    def answer() -> None:
        results = [perform(values.call(work, (take_input(),)), context)]
        urgencies = values.make_list([each.is_urgent for each in _unread_streams(context)])
        skeleton = multiplexer.skeleton(results.pop(), values.force_fully)
        context.conclude()
        multiplexer.post(
            Kind.VALUE, _result_type(output), make_tuple(*multiplexer.without_holes(skeleton, output), urgencies)
        )
        has_answered.append(True)
        scheduler.feed()

    try:
        scheduler.start(answer)
        scheduler.start(partial(multiplexer.send_all, link))
        scheduler.until(lambda: has_answered and multiplexer.has_sent_all)
    except Exit as leaving:
        raise replies.exited(leaving) from None
    except Raised as error:
        if error.origin:  # An exception's own message has no room for that.
            link.send(Kind.END, Scheme(0, ENDING), Ending.by(error).of_stream(_RESULT))
        raise
    finally:
        scheduler.stop()
