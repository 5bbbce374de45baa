"""Literals. An integer may turn out to be a `Real`, and a string a `Path` or a `Time`."""

from __future__ import annotations

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.resolve.terms import Literal
from esther.compiler.typecheck.state import Inference
from esther.runtime import opaque
from store.model import types, values
from store.model.types import Con, Type, Var

_FIXED = {float: types.REAL, bool: types.BOOL, values.Char: types.CHAR}
_NUMBERS, _TEXTS = (types.INT, types.REAL), (types.STRING, types.PATH, types.TIME)
_OVERLOADED: dict[Type, type] = {types.REAL: float, types.PATH: values.Path}


def literal(state: Inference, term: Literal) -> tuple[Type, Expr]:
    value = term.value
    if value is values.UNIT:
        return types.UNIT, core.Construct(value[0])
    if type(value) in _FIXED:
        return _FIXED[type(value)], core.Lit(value)
    type_ = state.fresh(*(_NUMBERS if type(value) is int else _TEXTS))

    def decided() -> Expr:
        if (chosen := types.resolve(type_)) == types.TIME:
            return _time(state, term)
        try:
            return core.Lit(_OVERLOADED[chosen](value) if chosen in _OVERLOADED else value)
        except OverflowError:
            raise Problem("number-too-large", term.span, text=term.span) from None

    return type_, core.Pending(decided)


def _time(state: Inference, term: Literal) -> Expr:
    found = state.environment.read_time(term.value)
    if isinstance(found, str):
        raise Problem("not-a-time", term.span, Note("time-fault", cause=found), text=term.span)
    return core.Construct(opaque.TIME, (core.Lit(found),))


def equality(operand: Type) -> Expr:
    """Return the test for a literal pattern. A time is no scalar."""
    scalar = operator("scalar.equal", operand)
    structural = core.Apply(core.Prim("order.equal"), (core.Construct(values.UNIT[0]),))
    return core.Pending(lambda: structural if types.resolve(operand) == types.TIME else scalar)


def operator(name: str, operand: Type) -> Expr:
    """Return an overloaded primitive at the type of its operands, which may be that of a literal."""

    def decided() -> Expr:
        chosen = types.resolve(operand)
        of = chosen.choices[0] if isinstance(chosen, Var) else chosen
        assert isinstance(of, Con)
        return core.Prim(name, of)

    return core.Pending(decided)
