"""Arithmetic on Int that is not just one of Python's operators; those are in core/operators.py."""

from __future__ import annotations

import math

from esther.runtime.integers import MOST_BITS, MOST_DIGITS, multiply, too_large
from esther.runtime.primitive import pure
from store.model.values import JUST, NOTHING, Raised, Value, failure

_DIGITS_AT_ONCE = 600


def _division_by_zero() -> Raised:
    return failure("arithmetic", "Division by zero")


@pure
def quotient(dividend: int, divisor: int) -> int:
    if not divisor:
        raise _division_by_zero()
    return dividend // divisor if (dividend < 0) == (divisor < 0) else -(-dividend // divisor)


@pure
def remainder(dividend: int, divisor: int) -> int:
    if not divisor:
        raise _division_by_zero()
    return dividend % divisor if (dividend < 0) == (divisor < 0) else -(-dividend % divisor)


@pure
def modulus(dividend: int, divisor: int) -> int:
    if not divisor:
        raise _division_by_zero()
    return dividend % divisor


@pure
def power(base: int, exponent: int) -> int:
    if exponent < 0:
        raise failure("arithmetic", "`^` cannot raise an Int to a negative power\nuse Reals, as in 2.0 ^ -1.0")
    if abs(base) > 1 and exponent > MOST_BITS / math.log2(abs(base)):
        raise too_large("The result of `^`")
    return int(base**exponent)


@pure
def gcd(left: int, right: int) -> int:
    return math.gcd(left, right)


@pure
def lcm(left: int, right: int) -> int:
    return left and right and abs(multiply(left // math.gcd(left, right), right, "lcm"))


@pure
def shift_left(number: int, places: int) -> int:
    if places < 0:
        raise failure("arithmetic", "`shiftLeft` cannot shift by a negative number of places")
    if number and number.bit_length() + places > MOST_BITS:
        raise too_large("The result of `shiftLeft`")
    return number and number << places


@pure
def shift_right(number: int, places: int) -> int:
    if places < 0:
        raise failure("arithmetic", "`shiftRight` cannot shift by a negative number of places")
    return number >> min(places, number.bit_length())


@pure
def parse(text: str) -> Value:
    digits = text[1:] if text.startswith(("-", "+")) else text
    if not (digits.isascii() and digits.isdecimal()):
        return NOTHING
    if len(digits) > MOST_DIGITS:
        raise too_large("The number in this text")
    return JUST, -_from_digits(digits) if text[0] == "-" else _from_digits(digits)


def _from_digits(digits: str) -> int:
    """By halves, because `int` takes quadratic time and does not stop for Ctrl-C."""
    if len(digits) <= _DIGITS_AT_ONCE:
        return int(digits)
    low = len(digits) // 2
    return _from_digits(digits[:-low]) * int(10**low) + _from_digits(digits[-low:])
