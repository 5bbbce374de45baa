"""Adds source locations to the run-time errors of a script.

Stored code holds no source, and laziness, tail calls and inlining leave no useful stack. So in a script that is run,
each call of a partial library function is wrapped in a handler that adds its location. For cheap and common functions
the bad argument is tested for inline instead, so that tight loops stay fast.
"""

from __future__ import annotations

from collections.abc import Sequence

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr, If, Lit, Var
from esther.compiler.resolve import terms
from esther.compiler.typecheck.state import Inference
from store.model import types, values
from store.model.types import Type

_ARITHMETIC = ("/", "rem", "mod", "^")
_FAILS_ON = {"hd": values.NIL[0], "tl": values.NIL[0], "fromJust": values.NOTHING[0]}
PARTIAL = {
    **dict.fromkeys([*_FAILS_ON, "last", "cycle", "avg", "average", "median", "maxList", "minList"], 1),
    **dict.fromkeys([*_ARITHMETIC, "charAt", "!!", "foldl1", "foldr1", "maxListBy", "minListBy", "removeIndex"], 2),
    **dict.fromkeys(["chunks", "quantile", "quantiles", "approxQuantile"], 2),
    **dict.fromkeys(["matches", "firstMatch", "allMatches", "splitMatches"], 2),
    "replaceMatches": 3,
}
"""The library's partial functions, with their arities."""


def note_application(state: Inference, term: terms.Apply) -> None:
    """`n / 2` needs no location, and without one the optimiser sees that it cannot fail."""
    match term:
        case terms.Apply(_, terms.Stored(span, text), (_, terms.Literal(_, int(right)))) if text in _ARITHMETIC:
            state.infallible.update([span] if right > 0 else [])


def with_location(state: Inference, use: terms.Stored, type_: Type, code: Expr) -> Expr:
    """Return the code for a use of a stored name."""
    if use.text not in PARTIAL or use.span in state.infallible:
        return code
    if use.meaning.ref != state.environment.standard_value(use.text).ref:
        return code
    names = [state.name("operand") for _ in range(PARTIAL[use.text])]

    def call(operands: Sequence[str]) -> Expr:
        return core.apply(code, [Var(name) for name in operands])

    def located(operands: Sequence[str]) -> Expr:
        return _primitive("exceptions.placed", Lit(_location(state, use)), call(operands))

    def tested() -> Expr:
        left, right = both = [state.name("operand") for _ in names]
        test = _would_fail(use.text, Var(left), Var(right))
        body = core.Force(right, Var(names[1]), If(test, located(both), call(both)))
        return core.lambda_(names, core.Force(left, Var(names[0]), body))

    def arithmetic() -> Expr:
        if (operand := types.resolve(types.signature(type_)[0][0])) == types.INT:
            return tested()
        return code if operand == types.REAL else core.lambda_(names, located(names))

    if use.text in _FAILS_ON:
        failing = core.Branch(_FAILS_ON[use.text], (), located(names))
        return core.lambda_(names, core.Case(Var(names[0]), (failing,), call(names)))
    if use.text in _ARITHMETIC:
        return core.Pending(arithmetic)
    return tested() if use.text == "charAt" else core.lambda_(names, located(names))


def _would_fail(name: str, left: Var, right: Var) -> Expr:
    is_negative = _primitive("scalar.less", right, Lit(0))
    if name == "charAt":
        is_inside = _primitive("scalar.less", right, _primitive("text.size", left))
        return If(is_negative, Lit(True), _primitive("scalar.not", is_inside))
    return is_negative if name == "^" else _primitive("scalar.equal", right, Lit(0))


def _primitive(name: str, *operands: Expr) -> Expr:
    return core.Apply(core.Prim(name), operands)


def _location(state: Inference, use: terms.Stored) -> str:
    span = use.span
    place = f"at {span.source.name}:{span.line}:{span.start - span.line_start + 1}"
    for whole, name in state.definitions:
        if whole.start <= span.start < whole.end:
            return f"in `{name}`, {place}"
    return place
