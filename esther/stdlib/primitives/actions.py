"""Running one action after another, or within a time limit, or without its effects."""

from __future__ import annotations

import sys

from msgspec.structs import replace

from esther.effects.context import Context
from esther.runtime.primitive import action, lazy, pure
from esther.runtime.world import World, perform
from store.model import values
from store.model.values import Value


@pure
def open_scope(world: World) -> int:
    """Return how many sources its scope has. A spent world fails where it is used, and has no scope to end."""
    context: Context | None = world.context
    return len(context.scopes.innermost.sources) if context else sys.maxsize


@lazy(1)
@pure
def close_scope(earlier: int, result: Value, world: World) -> bool:
    context: Context | None = world.context
    if context and len(context.scopes.innermost.sources) > earlier:
        context.scopes.innermost.end_step(earlier, result)
    return True


@lazy(1)
@action
def timeout(context: Context, seconds: float, limited: Value) -> Value:
    try:
        with context.open_scope() as scope:
            scope.limit(seconds)
            result = perform((limited, limited := None)[0], context)
            values.force_fully(result)
            return scope.finish(result)
    except values.Unwinding:
        context.linker.forget()
        raise


@lazy(0)
@action
def dry_run(context: Context, pretended: Value) -> Value:
    from esther.system.dryrun.system import simulating

    with simulating(context.system) as system:
        shell = replace(context.shell, variables=dict(context.shell.variables), functions=dict(context.shell.functions))
        shell.aliases = dict(shell.aliases)
        return replace(context, system=system, shell=shell).complete((pretended, pretended := None)[0])
