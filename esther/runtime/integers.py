"""The limit on the size of an Int, and the text of a long one."""

from __future__ import annotations

import math

from store.model.values import Raised, failure

MOST_DIGITS = 5_000_000
"""One step may not make a longer number: Python would be busy for minutes, or ask for all the memory."""
MOST_BITS = MOST_DIGITS * math.log2(10)
SMALL = (1 << 30) - 1
"""A factor below this adds a few digits at most, as a sum does, and so needs no check."""
_BITS_AT_ONCE = 4096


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
    from decimal import MAX_EMAX, MAX_PREC, Context, Decimal
    from functools import cache

    exact = Context(prec=MAX_PREC, Emax=MAX_EMAX)
    scale = cache(lambda bits: exact.power(2, bits))

    def converted(part: int, bits: int) -> Decimal:
        if bits <= _BITS_AT_ONCE:
            return Decimal(part)
        low = bits // 2
        return exact.fma(converted(part >> low, bits - low), scale(low), converted(part & ((1 << low) - 1), low))

    return str(converted(number, number.bit_length()))
