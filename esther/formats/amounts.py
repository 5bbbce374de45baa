"""Amounts as people write them: with a currency, a percent sign, or brackets for a loss."""

from __future__ import annotations

import re
import unicodedata

from esther.formats.csv import cells
from store.model.values import JUST, NOTHING, Value

_UNIT = r"(?:[A-Z]{3}|[A-Z]{0,3}¤|kr\.?|Fr\.|zł|Kč|Ft|Rs\.?)"
_AMOUNT = re.compile(
    rf"(?P<a>[-+(]?)\s*(?P<before>{_UNIT}|%)?\s*(?P<b>[-+(]?)(?P<digits>[.,]?[0-9](?:[0-9.,'\u2019\s]*[0-9])?)"
    rf"(?P<c>[-)]?)\s*(?P<after>{_UNIT}|%)?\s*(?P<d>[-)]?)"
)
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}
_GROUPED_BY_COMMAS = re.compile(r"[$£¥₹]\D*[0-9]+,")
"""Where these signs come first, a comma before three digits is never a decimal mark."""


def read(text: str, marks: str = ".,") -> float | None:
    """Return None unless there is one reading, with any of these decimal marks. 5% is 0.05."""
    plain = "".join(["¤" if unicodedata.category(each) == "Sc" else each for each in " ".join(text.split())])
    if not (found := _AMOUNT.fullmatch(plain.replace("\u2212", "-"))):
        return None
    units = [unit for unit in (found["before"], found["after"]) if unit]
    sign = _SIGNS.get("".join(found.group("a", "b", "c", "d")))
    if sign is None or (len(units) == 2 and ("%" in units or "".join(units).count("¤") != 1)):
        return None
    readings = {mark: number for mark in marks if (number := cells.number(found["digits"], mark)) is not None}
    if len(readings) == 2 and _GROUPED_BY_COMMAS.search(text):
        del readings[","]
    if len(numbers := set(readings.values())) != 1 or (number := numbers.pop()) >= 1 << 53:
        return None
    digits, _, exponent = repr(number).partition("e")
    return float(f"{sign}{digits}e{int(exponent or 0) - 2 * ('%' in units)}") + 0.0


def parse(marks: str, text: str) -> Value:
    amount = read(text, "".join([mark for mark in ".," if mark in marks]))
    return NOTHING if amount is None else (JUST, amount)


def hint(text: object) -> str | None:
    """Return advice for text that was to be a number, if it is an amount."""
    if type(text) is str and not cells.marks_for([text.strip()]) and any(read(text, mark) is not None for mark in ".,"):
        return "read it as a String, and then as an amount with `parseAmount` or `toAmount`"
    return None
