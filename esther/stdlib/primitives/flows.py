"""What flows need beyond Esther: the types and text of nodes, naming a failed step, and streams of actions.

`StdEnv/Graphs.est` defines the graph.
"""

from __future__ import annotations

from esther.effects import streams
from esther.effects.context import Context
from esther.effects.scopes import UnreadStream
from esther.remote.flows import step_errors
from esther.runtime.primitive import Lazy
from esther.runtime.show import show
from esther.runtime.world import perform
from store.model import values
from store.model.notation import quote
from store.model.types import UNIT, Type, Var
from store.model.values import Raised, Value

_PREVIEWED = 5


def cast(value: Lazy) -> Value:
    return value


def type_code(code: Type, _: Lazy) -> Value:
    return code


def open_type(_: Lazy) -> Value:
    return Var()


def is_unit(code: Type) -> bool:
    return code == UNIT


def preview(value: Lazy) -> str:
    try:
        return show(value, _PREVIEWED)
    except Raised as error:
        if values.passes_through(error):
            raise
        return "undef"


def blame(again: Value, name: str, value: Lazy) -> Value:
    try:
        value = values.evaluated(value)
    except Raised as error:
        raise step_errors.named(error, name) from None
    return step_errors.watched(value, again, name)


def blame_action(context: Context, name: str, step: Lazy) -> Value:
    context.drain_unread(only_urgent=True)
    try:
        return perform((step, step := None)[0], context)
    except Raised as error:
        raise step_errors.named(error, name) from None


def settled(state: Value) -> Value:
    pending = [state]
    while pending:
        part = values.evaluated(pending.pop())
        if type(part) is dict:
            pending += reversed(part.values())
        elif type(part) is tuple and part[0].name == values.TUPLE:
            pending += part[:0:-1]
    return state


@streams.source
def for_each(context: Context, step: Lazy, items: Lazy) -> streams.Batches:
    """An element's action runs when its result is read, in a scope of its own, among whatever others are open then."""
    cells, items, own = [items], None, context.detached()
    yield ()
    while (cell := values.evaluated(cells.pop()))[0] is values.CONS:
        cells.extend((cell[2], values.call(step, (cell[1],))))
        del cell
        yield [own.complete(cells.pop())]


def register_unread(context: Context, is_urgent: bool, items: Lazy) -> Value:
    context.own(stream := UnreadStream(items, is_urgent))
    return stream.unread


def outline(node: Value) -> str:
    return show(node, None)


def quoted(name: str) -> str:
    return quote(name)
