"""The world: the only way from Esther code to anything outside it. Each one can be used once."""

from __future__ import annotations

from typing import Any, ClassVar

from msgspec import Struct

from store.model.values import PAIR, Thunk, Value, apply, failure, force


class World(Struct, eq=False):
    context: Any
    description: ClassVar[str] = "a *World"


def spend(world: World) -> Any:
    context, world.context = world.context, None
    if context is None:
        raise failure("world", "A world was used twice: each action must take the world that the last one gave")
    if context.pending_signals:
        context.take_signals()
    return context


def perform(action: Value, context: Any) -> Value:
    """Run an `IO a`, or a `*World -> (a, *World)`, and return the `a`, unevaluated."""
    tag, result, world = apply((action, action := None)[0], (World(context),))
    assert tag is PAIR
    spend(force(world) if type(world) is Thunk else world)
    return result
