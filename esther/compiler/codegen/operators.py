"""The primitives that are Python's own operators and built-ins, and so need no function of ours."""

from __future__ import annotations

import ast
from collections.abc import Callable, Sequence

from esther.compiler.codegen import python_ast as py
from esther.runtime.integers import SMALL

BUILT_INS: dict[str, Callable[[str], int]] = {
    "len": len, "ord": ord, "isalpha": str.isalpha, "islower": str.islower, "isupper": str.isupper,
    "isprintable": str.isprintable,
}  # fmt: skip
NODES: dict[str, ast.AST] = {
    "number.add": ast.Add(), "number.subtract": ast.Sub(), "number.multiply": ast.Mult(), "number.negate": ast.USub(),
    "number.multiply_reals": ast.Mult(),
    "number.and": ast.BitAnd(), "number.or": ast.BitOr(), "number.xor": ast.BitXor(),
    "scalar.equal": ast.Eq(), "scalar.less": ast.Lt(), "scalar.not": ast.Not(),
    "numbers.quotient": ast.FloorDiv(), "numbers.remainder": ast.Mod(), "numbers.modulus": ast.Mod(),
    "reals.divide": ast.Div(), "text.concatenate": ast.Add(), "text.size": py.load("len"),
    "characters.to_code": py.load("ord"), "characters.is_letter": py.load("isalpha"),
    "characters.is_lower": py.load("islower"), "characters.is_upper": py.load("isupper"),
    "characters.is_printable": py.load("isprintable"),
}  # fmt: skip
DIVIDEND = "dividend"
_TRUNCATING = ("numbers.quotient", "numbers.remainder")


def is_within(bound: int, number: ast.expr) -> ast.expr:
    pairs = [py.constant(-bound), number], [number, py.constant(bound)]
    return py.all_of([py.operation(ast.Lt(), pair) for pair in pairs])


def product(operands: Sequence[ast.expr], line: int) -> ast.expr:
    """Use Python's operator if the first factor is small, and else check the size. Both are names."""
    is_small = is_within(SMALL, operands[0])
    return py.if_exp(is_small, py.operation(ast.Mult(), operands), py.call("multiply", *operands, line=line))


def division(name: str, operands: Sequence[ast.expr], primitive: str, line: int, *, is_positive: bool) -> ast.expr:
    """Use Python's operator where it agrees, and the primitive for the rest. The divisor is a name or constant."""
    (dividend, divisor), zero = operands, py.constant(0)
    tests = []
    if name in _TRUNCATING:
        is_simple = isinstance(dividend, ast.Name | ast.Constant)
        tests.append(py.operation(ast.GtE(), [dividend if is_simple else py.walrus(DIVIDEND, dividend), zero]))
        operands = [dividend if is_simple else py.load(DIVIDEND), divisor]
    tests += [] if is_positive else [py.operation(ast.Gt(), [divisor, zero]) if tests else divisor]
    native = py.operation(NODES[name], operands)
    return py.if_exp(py.all_of(tests), native, py.call(primitive, *operands, line=line)) if tests else native
