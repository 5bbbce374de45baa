"""Decision trees for pattern matches and conditions.

Adjacent clauses that match on the same value share one test of it. A nested condition, as `&&`, `||` and `not` leave,
becomes jumps with no intermediate Bool. No branch is copied: one that several tests lead to stays behind an `Else`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import takewhile

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Apply, Branch, Case, Else, Expr, Fail, Force, If, Let, Lit, Prim, Var
from store.model.values import CONS, NIL, Constructor

_MOST_OUTCOMES = 12
_LONGEST_NESTING = 24
"""More clauses than this follow each other, instead of each being the `else` of the one before."""


def decision_tree(expr: Expr) -> Expr:
    if isinstance(expr, core.Atom):
        return expr
    if not isinstance(expr, Else):
        return core.map_children(expr, decision_tree)
    clauses = []
    while isinstance(expr, Else):
        clauses.append(decision_tree(expr.first))
        expr = expr.second
    return _first_of([*clauses, decision_tree(expr)])


def _first_of(clauses: Sequence[Expr]) -> Expr:
    first, rest = clauses[0], clauses[1:]
    if not rest or not core.can_fail(first):
        return first
    match first:
        case Let(bindings, body):
            return Let(bindings, _first_of([body, *rest]))
        case Force(name, value, body):
            return Force(name, value, _first_of([body, *[_after_force(first, clause) for clause in rest]]))
        case Case(Var() as subject) if _tests(first, subject):
            run = list(takewhile(lambda clause: _tests(clause, subject), clauses))
            first, rest = _merged([clause for clause in run if isinstance(clause, Case)]), clauses[len(run) :]
    if not rest or not core.can_fail(first):
        return first
    fallback = _first_of(rest)
    is_used_once = _failures(first) == 1 and len(rest) <= _LONGEST_NESTING
    return _replace_fail(first, fallback) if is_used_once or is_tiny(fallback) else Else(first, fallback)


def is_tiny(expr: Expr) -> bool:
    """Whether code binds nothing, and costs no more to repeat than to jump to."""
    return isinstance(expr, core.Atom | Fail | core.Mismatch | core.Construct) and not core.children(expr)


def _after_force(done: Force, clause: Expr) -> Expr:
    if isinstance(clause, Force) and isinstance(done.value, Var) and clause.value == done.value:
        return _renamed(clause.body, {clause.name: done.name})
    return clause


def _tests(clause: Expr, subject: Var) -> bool:
    return isinstance(clause, Case) and clause.subject == subject and isinstance(clause.default, Fail | None)


def _merged(run: Sequence[Case]) -> Case:
    alike: dict[Constructor, list[Branch]] = {}
    for clause in run:
        for branch in clause.branches:
            alike.setdefault(branch.constructor, []).append(branch)
    branches = []
    for constructor, (first, *others) in alike.items():
        bodies = [_renamed(other.body, dict(zip(other.fields, first.fields, strict=True))) for other in others]
        branches.append(Branch(constructor, first.fields, _first_of([first.body, *bodies])))
    is_complete = any(clause.default is None for clause in run) or set(alike) == {CONS, NIL[0]}
    return Case(run[0].subject, tuple(branches), None if is_complete else Fail(), run[0].of)


def _renamed(expr: Expr, names: Mapping[str, str]) -> Expr:
    if isinstance(expr, Var):
        return Var(names.get(expr.name, expr.name))
    return core.map_children(expr, lambda child: _renamed(child, names)) if names else expr


def _failures(expr: Expr) -> int:
    if isinstance(expr, Else):
        return _failures(expr.second)
    return 1 if isinstance(expr, Fail) else sum([_failures(tail) for tail in core.tails(expr)])


def _replace_fail(expr: Expr, fallback: Expr) -> Expr:
    if isinstance(expr, Fail):
        return fallback
    if isinstance(expr, Else):
        return Else(expr.first, _replace_fail(expr.second, fallback))
    return core.map_tails(expr, lambda tail: _replace_fail(tail, fallback))


def simplify_if(test: Expr, then: Expr, otherwise: Expr) -> Expr:
    """Build an `If`, moving it into the branches of its test where that copies no code (case-of-case)."""
    match test:
        case Lit(value):
            return then if value else otherwise
        case Apply(Prim("scalar.not"), (inner,)):
            return simplify_if(inner, otherwise, then)
    outcomes = core.leaves(test)
    if outcomes[0] is test or len(outcomes) > _MOST_OUTCOMES or core.has_else(test):
        return If(test, then, otherwise)

    def is_repeated(branch: Expr, truth: bool) -> bool:
        uses = [each for each in outcomes if not isinstance(each, Lit) or each.value == truth]
        return len(uses) > 1 and not is_tiny(branch)

    def pushed_in(then: Expr, otherwise: Expr) -> Expr:
        return core.map_leaves(test, lambda outcome: simplify_if(outcome, then, otherwise))

    match is_repeated(then, True), is_repeated(otherwise, False):
        case False, False:
            return pushed_in(then, otherwise)
        case False, True if not core.can_fail(then):
            return Else(pushed_in(then, Fail()), otherwise)
        case True, False if not core.can_fail(otherwise):
            return Else(pushed_in(Fail(), otherwise), then)
    return If(test, then, otherwise)
