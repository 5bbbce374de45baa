"""Literals. An integer may turn out to be a `Real`, and a string a `Path`."""

from __future__ import annotations

from esther.compiler.core import tree as core
from esther.compiler.core.tree import Expr
from esther.compiler.diagnostics.problems import Problem
from esther.compiler.resolve.terms import Literal
from esther.compiler.typecheck.state import Inference
from store.model import types, values
from store.model.types import Con, Type, Var

_FIXED = {float: types.REAL, bool: types.BOOL, values.Char: types.CHAR}
_OVERLOADED: dict[Type, type] = {types.REAL: float, types.PATH: values.Path}


def literal(state: Inference, term: Literal) -> tuple[Type, Expr]:
    value = term.value
    if value is values.UNIT:
        return types.UNIT, core.Construct(value[0])
    if type(value) in _FIXED:
        return _FIXED[type(value)], core.Lit(value)
    type_ = state.fresh(types.INT, types.REAL) if type(value) is int else state.fresh(types.STRING, types.PATH)

    def decided() -> Expr:
        chosen = types.resolve(type_)
        try:
            return core.Lit(_OVERLOADED[chosen](value) if chosen in _OVERLOADED else value)
        except OverflowError:
            raise Problem("number-too-large", term.span, text=term.span) from None

    return type_, core.Pending(decided)


def operator(name: str, operand: Type) -> Expr:
    """Return an overloaded primitive at the type of its operands, which may be that of a literal."""

    def decided() -> Expr:
        chosen = types.resolve(operand)
        of = chosen.choices[0] if isinstance(chosen, Var) else chosen
        assert isinstance(of, Con)
        return core.Prim(name, of)

    return core.Pending(decided)
