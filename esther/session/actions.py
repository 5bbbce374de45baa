"""Which types the shell runs rather than shows, and how."""

from __future__ import annotations

from esther.effects.context import Context
from esther.runtime.world import World, perform, spend
from store.model import types, values
from store.model.types import COMMAND, WORLD, Scheme, Type
from store.model.values import Value


def result_type(type_: Type) -> Type | None:
    """Return `a` for `IO a` and `*World -> (a, *World)`, `UNIT` for `*World -> *World`, and lines for a command."""
    if item := types.arguments_of(types.IO, type_):
        return item[0]
    parameters, result = types.signature(type_)
    if not parameters and result == COMMAND:
        return types.applied(types.LIST, types.STRING)
    if [types.resolve(parameter) for parameter in parameters] != [WORLD]:
        return None
    pair = types.arguments_of(types.tuple_con(2), result)
    return types.UNIT if result == WORLD else pair[0] if pair and types.resolve(pair[1]) == WORLD else None


def result_scheme(scheme: Scheme) -> Scheme | None:
    result = result_type(scheme.body)
    return None if result is None else Scheme(scheme.count, result)


def outcome(scheme: Scheme) -> Scheme:
    """Return the type of an action's result, or else the type itself."""
    return result_scheme(scheme) or scheme


def is_evaluated(type_: Type) -> bool:
    """Whether a line of this type is run or shown. Of any other, a function, there is only the type to see."""
    return not types.arguments_of(types.ARROW, type_) or result_type(type_) is not None


def start(action: Value, scheme: Scheme, context: Context) -> Value:
    """Run an action, and leave its sources open for the result to be read from."""
    if scheme.body == COMMAND:
        from esther.commands import modes
        from esther.effects import streams

        return modes.stream(context, (action, action := None)[0], streams.line_batches)
    if types.signature(scheme.body)[1] != WORLD:
        return perform((action, action := None)[0], context)
    spend(values.apply((action, action := None)[0], (World(context),)))
    return values.UNIT


def run(action: Value, scheme: Scheme, context: Context) -> Value:
    """Run an action in a scope of its own."""
    with context.open_scope() as scope:
        return scope.finish(start((action, action := None)[0], scheme, context))
