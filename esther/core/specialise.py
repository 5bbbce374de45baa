"""A copy of an overloaded function for particular instances, in which its methods are known."""

from __future__ import annotations

from collections.abc import Sequence

from esther.core import tree as core
from esther.core.seal import unsealed
from esther.core.tree import Apply, Expr, Lambda, Var
from store.objects import Ref


def specialised(ref: Ref, code: Lambda, dictionaries: Sequence[Ref]) -> Expr | None:
    """Return `code` applied to its first arguments, as a group of its own.

    That is refused unless every use of its group in it is a call of itself with the same dictionaries. So
    no copy leads to a chain of further copies, and groups never call each other in a circle.
    """
    fixed = dict(zip(code.parameters, dictionaries, strict=False))
    passed = tuple([Var(name) for name in fixed])

    def copy(expr: Expr) -> Expr:
        if isinstance(expr, Apply) and expr.function == ref and expr.arguments[: len(passed)] == passed:
            return core.apply(unsealed(0), [copy(argument) for argument in expr.arguments[len(passed) :]])
        return fixed.get(expr.name, expr) if isinstance(expr, Var) else core.map_children(expr, copy)

    body = copy(code.body)
    if any(isinstance(node, Ref) and node.digest == ref.digest for node in core.walk(body)):
        return None
    return Lambda(code.parameters[len(fixed) :], body)
