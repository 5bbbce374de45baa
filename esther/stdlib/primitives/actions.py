"""Running one action after another, or within a time limit, or without its effects."""

from __future__ import annotations

import sys

from msgspec.structs import replace

from esther.effects.context import Context
from esther.runtime.primitive import Lazy
from esther.runtime.world import World, perform
from store.model import values
from store.model.values import Value


def open_scope(world: World) -> int:
    """Return how many sources its scope has. A spent world fails where it is used, and has no scope to end."""
    context: Context | None = world.context
    return len(context.scopes.innermost.sources) if context else sys.maxsize


def close_scope(earlier: int, result: Lazy, world: World) -> bool:
    context: Context | None = world.context
    if context and len(context.scopes.innermost.sources) > earlier:
        context.scopes.innermost.end_step(earlier, result)
    return True


def timeout(context: Context, seconds: float, limited: Lazy) -> Value:
    try:
        with context.open_scope() as scope:
            scope.limit(seconds)
            result = perform((limited, limited := None)[0], context)
            values.force_fully(result)
            return scope.finish(result)
    except values.Unwinding:
        context.linker.forget()
        raise


def dry_run(context: Context, pretended: Lazy) -> Value:
    from esther.system.dryrun.system import simulating

    with simulating(context.system) as system:
        shell = replace(context.shell, view=None, history=[*context.shell.history])
        return replace(context, system=system, shell=shell).complete((pretended, pretended := None)[0])
