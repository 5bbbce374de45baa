"""Finds the functions that take less time than sending their argument to another process would."""

from __future__ import annotations

from esther.compiler.core import tree as core
from esther.compiler.core.operators import FAILURES, QUICK_SCALARS
from esther.compiler.core.optimiser.unfoldings import Unfoldings
from esther.compiler.core.tree import Apply, Expr, Lit, Prim

_MOST_NODES = 400


def is_trivial(call: Expr, unfoldings: Unfoldings) -> bool:
    """Whether a call takes a few quick steps, and gives a scalar, so that evaluating it evaluates it fully."""
    reached = [*core.walk(call)]
    for node in reached:
        if len(reached) > _MOST_NODES:
            return False
        if not isinstance(node, Apply) or (isinstance(node.function, Prim) and node.function.name in FAILURES):
            continue
        if unfoldings.missing(node) != 0:
            return False
        if (callee := unfoldings.get(node.function)) and not callee.cycle:
            reached += core.walk(callee.body)
        elif not isinstance(node.function, Prim) or node.function.name not in QUICK_SCALARS:
            return False
    return _gives_scalar(call, unfoldings)


def _gives_scalar(expr: Expr, unfoldings: Unfoldings) -> bool:
    """All its results have one type, so any of them may show it."""
    match expr:
        case Apply(Prim(name)):
            return name in QUICK_SCALARS
        case Apply(function) if callee := unfoldings.get(function):
            return _gives_scalar(callee.body, unfoldings)
    return isinstance(expr, Lit) or any(_gives_scalar(tail, unfoldings) for tail in core.tails(expr))
