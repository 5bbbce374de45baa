"""Arithmetic on Int beyond Python's operators, the limit on an Int's size, and its text."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from store.model.values import JUST, NOTHING, Raised, Value, failure

if TYPE_CHECKING:
    from collections.abc import Callable
    from decimal import Context, Decimal

MOST_DIGITS = 5_000_000
"""One step may not make a longer number: Python would be busy for minutes, or ask for all the memory."""
MOST_BITS = MOST_DIGITS * math.log2(10)
SMALL = (1 << 30) - 1
"""A factor below this adds a few digits at most, as a sum does, and so needs no check."""
_BITS_AT_ONCE = 4096
_DIGITS_AT_ONCE = 600


def too_large(what: str) -> Raised:
    return failure("arithmetic", f"{what} would have more than {MOST_DIGITS:,} digits")


def multiply(left: int, right: int, name: str = "*") -> int:
    """Code that was stored in format 1 multiplies Reals with this too."""
    is_long = isinstance(left, int) and left.bit_length() + right.bit_length() - 1 > MOST_BITS
    if is_long and min(abs(left), abs(right)) >= SMALL:
        raise too_large(f"The result of `{name}`")
    return left * right


def show_int(number: int) -> str:
    """By halves, in decimal arithmetic, because `str` takes quadratic time and does not stop for Ctrl-C."""
    if number.bit_length() <= _BITS_AT_ONCE:
        return str(number)
    from decimal import MAX_EMAX, MAX_PREC, Context
    from functools import cache

    exact = Context(prec=MAX_PREC, Emax=MAX_EMAX)
    scale = cache(lambda bits: exact.power(2, bits))
    return str(_as_decimal(number, number.bit_length(), exact, scale))


def _as_decimal(part: int, bits: int, exact: Context, scale: Callable[[int], Decimal]) -> Decimal:
    """As a local function this would refer to itself, and each long number would leave a cycle for the collector."""
    if bits <= _BITS_AT_ONCE:
        return exact.create_decimal(part)
    low = bits // 2
    upper = _as_decimal(part >> low, bits - low, exact, scale)
    return exact.fma(upper, scale(low), _as_decimal(part & ((1 << low) - 1), low, exact, scale))


def _division_by_zero() -> Raised:
    return failure("arithmetic", "Division by zero")


def quotient(dividend: int, divisor: int) -> int:
    if not divisor:
        raise _division_by_zero()
    return dividend // divisor if (dividend < 0) == (divisor < 0) else -(-dividend // divisor)


def remainder(dividend: int, divisor: int) -> int:
    if not divisor:
        raise _division_by_zero()
    return dividend % divisor if (dividend < 0) == (divisor < 0) else -(-dividend % divisor)


def modulus(dividend: int, divisor: int) -> int:
    if not divisor:
        raise _division_by_zero()
    return dividend % divisor


def power(base: int, exponent: int) -> int:
    if exponent < 0:
        raise failure("arithmetic", "`^` cannot raise an Int to a negative power\nuse Reals, as in 2.0 ^ -1.0")
    if abs(base) > 1 and exponent > MOST_BITS / math.log2(abs(base)):
        raise too_large("The result of `^`")
    return int(base**exponent)


def gcd(left: int, right: int) -> int:
    return math.gcd(left, right)


def lcm(left: int, right: int) -> int:
    return left and right and abs(multiply(left // math.gcd(left, right), right, "lcm"))


def shift_left(number: int, places: int) -> int:
    if places < 0:
        raise failure("arithmetic", "`shiftLeft` cannot shift by a negative number of places")
    if number and number.bit_length() + places > MOST_BITS:
        raise too_large("The result of `shiftLeft`")
    return number and number << places


def shift_right(number: int, places: int) -> int:
    if places < 0:
        raise failure("arithmetic", "`shiftRight` cannot shift by a negative number of places")
    return number >> min(places, number.bit_length())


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
