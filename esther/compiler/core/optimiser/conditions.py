"""A test of a test, as `&&`, `||` and `not` leave, becomes jumps: no Bool is made only to be looked at."""

from __future__ import annotations

from esther.compiler.core import tree as core
from esther.compiler.core.optimiser.decisions import is_tiny
from esther.compiler.core.tree import Apply, Else, Expr, Fail, If, Lit, Prim

_MOST_OUTCOMES = 12


def choice(test: Expr, then: Expr, otherwise: Expr) -> Expr:
    match test:
        case Lit(value):
            return then if value else otherwise
        case Apply(Prim("scalar.not"), (inner,)):
            return choice(inner, otherwise, then)
    outcomes = core.leaves(test)
    if outcomes[0] is test or len(outcomes) > _MOST_OUTCOMES or core.has_else(test):
        return If(test, then, otherwise)

    def is_repeated(branch: Expr, truth: bool) -> bool:
        uses = [each for each in outcomes if not isinstance(each, Lit) or each.value == truth]
        return len(uses) > 1 and not is_tiny(branch)

    def decided(then: Expr, otherwise: Expr) -> Expr:
        return core.map_leaves(test, lambda outcome: choice(outcome, then, otherwise))

    match is_repeated(then, True), is_repeated(otherwise, False):
        case False, False:
            return decided(then, otherwise)
        case False, True if not core.can_fail(then):
            return Else(decided(then, Fail()), otherwise)
        case True, False if not core.can_fail(otherwise):
            return Else(decided(Fail(), otherwise), then)
    return If(test, then, otherwise)
