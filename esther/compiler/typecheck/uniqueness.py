"""Rejects a variable of type `*World` that is used twice on one path. The run time catches what this cannot see."""

from __future__ import annotations

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Span
from esther.compiler.typecheck.state import Inference
from store.model import types


def check_worlds(state: Inference, codes: list[Expr]) -> None:
    """The code holds the very nodes that the state lists as occurrences."""
    if state.environment.is_library:  # `_bind` looks at the scope of a world before it passes the world on.
        return
    places = {
        id(node): span
        for node, variable, span in state.occurrences
        if types.resolve(state.known[variable].scheme.body) == types.WORLD
    }

    def uses(expr: Expr) -> dict[str, Span]:
        if isinstance(expr, core.Var):
            return {expr.name: places[id(expr)]} if id(expr) in places else {}
        parts, alternatives = core.children(expr), core.tails(expr)
        steps = [uses(part) for part in parts[: len(parts) - len(alternatives)]]
        steps.append({name: span for alternative in alternatives for name, span in uses(alternative).items()})
        found: dict[str, Span] = {}
        for name, span in [use for step in steps for use in step.items()]:
            if name in found:
                first, second = sorted((found[name], span), key=lambda place: place.start)
                raise Problem("world-used-twice", second, Note("first-used", first), name=second)
            found[name] = span
        return found

    for code in codes if places else ():
        uses(code)
