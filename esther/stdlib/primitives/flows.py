"""What flows need beyond Esther: the types and text of nodes, naming a failed step, and streams of actions.

`StdEnv/Graphs.est` defines the graph.
"""

from __future__ import annotations

from esther.effects import streams
from esther.effects.context import Context
from esther.effects.scopes import UnreadStream
from esther.remote.flows import step_errors
from esther.runtime.primitive import action, lazy, pure
from esther.runtime.show import show
from esther.runtime.world import perform
from store.model import values
from store.model.notation import quote
from store.model.types import UNIT, Type, Var
from store.model.values import Raised, Value

_PREVIEWED = 5


@lazy(1)
@pure
def type_code(code: Type, _: Value) -> Value:
    return code


@lazy(0)
@pure
def open_type(_: Value) -> Value:
    return Var()


@pure
def is_unit(code: Type) -> bool:
    return code == UNIT


@lazy(0)
@pure
def preview(value: Value) -> str:
    try:
        return show(value, _PREVIEWED)
    except Raised as error:
        if values.passes_through(error):
            raise
        return "undef"


@lazy(2)
@pure
def blame(again: Value, name: str, value: Value) -> Value:
    try:
        value = values.evaluated(value)
    except Raised as error:
        raise step_errors.named(error, name) from None
    return step_errors.watched(value, again, name)


@lazy(1)
@action
def blame_action(context: Context, name: str, step: Value) -> Value:
    context.drain_unread(only_urgent=True)
    try:
        return perform((step, step := None)[0], context)
    except Raised as error:
        raise step_errors.named(error, name) from None


@pure
def settled(state: Value) -> Value:
    pending = [state]
    while pending:
        part = values.evaluated(pending.pop())
        if type(part) is dict:
            pending += reversed(part.values())
        elif type(part) is tuple and part[0].name == values.TUPLE:
            pending += part[:0:-1]
    return state


@lazy(0, 1)
@action
def for_each(context: Context, step: Value, items: Value) -> Value:
    """An element's action runs when its result is read, in a scope of its own, among whatever others are open then."""
    cells, items, own = [items], None, context.detached()

    def source() -> streams.Batches:
        yield ()
        while (cell := values.evaluated(cells.pop()))[0] is values.CONS:
            cells.extend((cell[2], values.call(step, (cell[1],))))
            del cell
            yield [own.complete(cells.pop())]

    return streams.stream(context, source())


@lazy(1)
@action
def register_unread(context: Context, is_urgent: bool, items: Value) -> Value:
    context.own(stream := UnreadStream(items, is_urgent))
    return stream.unread


@pure
def outline(node: Value) -> str:
    return show(node, None)


@pure
def quoted(name: str) -> str:
    return quote(name)
