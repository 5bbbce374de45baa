"""Finds the functions that read only so many cells of a list, as `take` does, so that a sort need keep no more."""

from __future__ import annotations

from esther.compiler.core import tree as core
from esther.compiler.core.operators import SORT
from esther.compiler.core.tree import Apply, Case, Expr, If, Lit, Prim, Var
from store.encoding.objects import Ref


def is_sort(expr: Expr) -> bool:
    """Whether it is a sort with no limit."""
    function, arguments = core.spine(expr)
    return function == Prim(SORT) and len(arguments) == 5 and arguments[0] == Lit(0)


def limited(sort: Expr, count: Expr) -> Expr:
    return Apply(Prim(SORT), (count, *core.spine(sort)[1][1:]), core.stack_of(sort)) if is_sort(sort) else sort


def reads_prefix(function: Ref, count: Var, cells: Var, body: Expr) -> bool:
    """Whether it reads a cell only if the count is positive, and gives the tail only to itself, with one less."""
    match body:
        case If(Apply(Prim("scalar.less"), (Lit(0), tested)), Case() as case, otherwise) | If(
            Apply(Prim("scalar.not"), (Apply(Prim("scalar.less"), (Lit(0), tested)),)), otherwise, Case() as case
        ) if tested == count and case.subject == cells:
            nodes = list(core.walk(otherwise, *core.tails(case)))
        case _:
            return False
    tails = [Var(branch.fields[1]) for branch in case.branches if len(branch.fields) == 2]
    passed = 0
    for node in nodes:
        match node:
            case Apply(callee, (Apply(Prim("number.subtract"), (left, Lit(1))), rest)):
                passed += callee == function and left == count and rest in tails
    return cells not in nodes and passed == sum([node in tails for node in nodes])
