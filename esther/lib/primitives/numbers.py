"""Arithmetic that is not just one of Python's operators; those are in codegen/operators.py."""

from __future__ import annotations

from esther.runtime.primitive import pure
from store.values import failure


@pure
def quotient(dividend: int, divisor: int) -> int:
    if not divisor:
        raise failure("arithmetic", "Division by zero")
    return dividend // divisor if (dividend < 0) == (divisor < 0) else -(-dividend // divisor)


@pure
def remainder(dividend: int, divisor: int) -> int:
    if not divisor:
        raise failure("arithmetic", "Division by zero")
    return dividend % divisor if (dividend < 0) == (divisor < 0) else -(-dividend % divisor)


@pure
def power(base: int, exponent: int) -> int:
    return int(base**exponent)


@pure
def divide(dividend: float, divisor: float) -> float:
    return dividend / divisor
