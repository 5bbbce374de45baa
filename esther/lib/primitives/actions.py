"""Running one action after another, or within a time limit, or without its effects."""

from __future__ import annotations

from msgspec.structs import replace

from esther.lib.context import Context
from esther.runtime import deadlines
from esther.runtime.primitive import action, lazy, pure
from esther.runtime.world import World
from store import values
from store.values import Thunk, Value, apply, call, force


@lazy(0, 1)
@pure
def bind(first: Value, then: Value, world: World) -> Value:
    """Run `first` in a scope of its own, and pass its result on in a tail call."""
    context: Context | None = world.context
    mark = len(context.sources) if context else 0
    _, result, later = apply((first, first := None)[0], (world,))
    if type(later) is Thunk:
        later = force(later)
    if context and len(context.sources) > mark:
        context.end_scope(mark, result)
    return call(then, (result, later))


@lazy(1)
@action
def timeout(context: Context, seconds: float, limited: Value) -> Value:
    try:
        with deadlines.within(seconds):
            result = context.complete((limited, limited := None)[0])
            values.force_fully(result)
            return result
    except values.Unwinding:
        context.linker.forget()
        raise


@lazy(0)
@action
def dry_run(context: Context, pretended: Value) -> Value:
    from esther.system.simulated import simulating

    with simulating(context.system) as system:
        shell = replace(context.shell, variables=dict(context.shell.variables))
        return replace(context, system=system, shell=shell).complete((pretended, pretended := None)[0])
