"""Removes `++` from a function that appends to its own results, by giving it an accumulator.

`sorted xs ++ rest` is a call pattern. Its copy moves `rest` into each of the function's results, by the laws below, and
so reaches the same pattern again. Each cell is then made once, and not once for each level of the recursion.

    [] ++ r = r        [x:xs] ++ r = [x : xs ++ r]        (a ++ b) ++ r = a ++ (b ++ r)

They hold for lists that fail or never end, too. Any function with the two clauses of `++` counts as it.
"""

from __future__ import annotations

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Apply, Branch, Case, Construct, Expr, Var
from store.encoding.objects import Ref
from store.model.values import CONS, NIL


def is_append(ref: Ref, parameters: tuple[str, ...], body: Expr) -> bool:
    if len(parameters) != 2 or not isinstance(body, Case) or body.subject != Var(parameters[0]):
        return False
    branches, rest = {branch.constructor: branch for branch in body.branches}, Var(parameters[1])
    match branches.get(CONS):
        case Branch(_, (head, tail), Construct(cell, (first, Apply(function, arguments)))):
            copies = cell is CONS and first == Var(head) and function == ref and arguments == (Var(tail), rest)
            return copies and (branches[NIL[0]].body if NIL[0] in branches else body.default) == rest
    return False


def appended(front: Expr, rest: Expr, append: Apply) -> Expr:
    """Return `front ++ rest`, with the laws applied as far as they copy no code. `append` is a call to imitate."""
    match front:
        case Construct(_, ()):
            return rest
        case Construct(cell, (head, tail)):
            return Construct(cell, (head, appended(tail, rest, append)))
        case Apply(function, (first, second)) if function == append.function:
            return appended(first, appended(second, rest, front), front)
    if core.tails(front) and isinstance(rest, Var):
        return core.map_leaves(front, lambda leaf: appended(leaf, rest, append))
    return Apply(append.function, (front, rest), append.stack)
