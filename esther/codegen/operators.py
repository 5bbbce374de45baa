"""The primitives that are Python's own operators, and so need no call."""

from __future__ import annotations

import ast

from msgspec import Struct

from esther.core.tree import Apply, Expr, Lit, Prim, Var

_LARGEST_SPECULATION = 3


class Operator(Struct, frozen=True):
    node: ast.AST
    arity: int = 2


OPERATORS = {
    "number.add": Operator(ast.Add()),
    "number.subtract": Operator(ast.Sub()),
    "number.multiply": Operator(ast.Mult()),
    "number.negate": Operator(ast.USub(), 1),
    "scalar.equal": Operator(ast.Eq()),
    "scalar.less": Operator(ast.Lt()),
    "scalar.not": Operator(ast.Not(), 1),
}


def is_cheap(expr: Expr, depth: int = _LARGEST_SPECULATION) -> bool:
    """Whether, once its variables are evaluated, an expression cannot fail and costs less than a thunk would.

    Multiplying two variables does not qualify: repeated, it doubles a number's length each time.
    """
    match expr:
        case Var() | Lit():
            return True
        case Apply(Prim(name), operands) if name in OPERATORS and depth:
            grows = name == "number.multiply" and not any(isinstance(operand, Lit) for operand in operands)
            return not grows and all(is_cheap(operand, depth - 1) for operand in operands)
    return False
