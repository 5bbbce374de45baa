"""Arithmetic on Real. Where Python raises, these give what IEEE 754 prescribes: an infinity or NaN."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from math import copysign, inf, nan

from esther.runtime.primitive import Function
from esther.runtime.show import show_real
from store.model.values import JUST, NOTHING, Value, failure

_NUMBER = r"[-+]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|Infinity)|NaN"
_MOST_PLACES = 1074
"""No Real has more decimal places."""


def divide(dividend: float, divisor: float) -> float:
    return dividend / divisor if divisor else dividend * copysign(inf, divisor)


def power(base: float, exponent: float) -> float:
    try:
        return math.pow(base, exponent)
    except (OverflowError, ValueError):
        if base < 0 and not exponent.is_integer():
            return nan
        return copysign(inf, base) if exponent % 2 == 1 else inf


def absolute(number: float) -> float:
    return abs(number)


def _total(function: Callable[[float], float], instead: Callable[[float], float] = lambda _: nan) -> Function:
    """`instead` gives the result for the numbers that Python's function refuses."""

    def total(number: float) -> float:
        try:
            return function(number)
        except (OverflowError, ValueError):
            return instead(number)

    return total


ln = _total(math.log, lambda number: nan if number else -inf)
log10 = _total(math.log10, lambda number: nan if number else -inf)
exp = _total(math.exp, lambda _: inf)
sqrt = _total(math.sqrt)
sin = _total(math.sin)
cos = _total(math.cos)
tan = _total(math.tan)
asin = _total(math.asin)
acos = _total(math.acos)
atan = _total(math.atan)
sinh = _total(math.sinh, lambda number: copysign(inf, number))
cosh = _total(math.cosh, lambda _: inf)
tanh = _total(math.tanh)
asinh = _total(math.asinh)
acosh = _total(math.acosh)
atanh = _total(math.atanh, lambda number: copysign(inf, number) if abs(number) == 1 else nan)


def from_int(number: int) -> float:
    try:
        return float(number)
    except OverflowError:
        return inf if number > 0 else -inf


def _finite(number: float) -> float:
    if not math.isfinite(number):
        raise failure("arithmetic", f"Cannot make an Int of {show_real(number)}")
    return number


def round_to_even(number: float) -> int:
    return round(_finite(number))


def floor(number: float) -> int:
    return math.floor(_finite(number))


def ceiling(number: float) -> int:
    return math.ceil(_finite(number))


def parse(text: str) -> Value:
    return (JUST, float(text)) if re.fullmatch(_NUMBER, text) else NOTHING


def show_fixed(places: int, number: float) -> str:
    if not 0 <= places <= _MOST_PLACES:
        raise failure("argument", f"`showFixed` needs from 0 to {_MOST_PLACES} decimal places")
    return f"{number:z.{places}f}" if math.isfinite(number) else show_real(number)
