"""What the text of a CSV cell can mean. Where a cell could mean two things, only its column or an option decides."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, tzinfo
from functools import lru_cache

import msgspec

from esther.formats import times
from esther.formats.text_io import EXACT_IN_A_REAL
from esther.formats.time_formats import MONTHS
from esther.runtime.opaque import TIME
from store.model import spellings
from store.model.values import Value

MISSING = frozenset({"", *spellings.NOTHINGS})
"""Only the empty cell is missing in a column of text."""
BOOLEANS = {"true": True, "false": False}
ORDERS = ("dmy", "mdy", "ymd")
_MINUS, _SPACERS = "\u2212", " '\u2019\xa0\u202f"
_NUMBERS = {
    mark: re.compile(
        rf"[-{_MINUS}]?(?:0|[1-9][0-9]*|[1-9][0-9]{{0,2}}(?:(?:\{other}[0-9]{{3}})+|(?:[{_SPACERS}][0-9]{{3}})+)"
        rf"|(?=\{mark}[0-9]))(?P<fraction>\{mark}[0-9]+)?(?P<exponent>[eE][-+]?[0-9]{{1,3}})?"
    )
    for mark, other in (".,", ",.")
}
_PLAIN = {mark: str.maketrans(mark + _MINUS, ".-", other + _SPACERS) for mark, other in (".,", ",.")}
_DATE = re.compile(
    r"(?:[A-Za-z]{3,9},? )??(\w{1,9})([-/.]| |\. )(\w{1,9})(?:\2|, | )([0-9]{1,4})(?:[ T,]+(.+))?", re.ASCII
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ](?:[01]\d|2[0-3]):\d\d(?::\d\d)?Z?)?", re.ASCII)
_EPOCH = datetime(1970, 1, 1)
_INTS, _REALS = msgspec.json.Decoder(list[int]), msgspec.json.Decoder(list[float])
_CLOCK = re.compile(r"([0-9]{1,2})(:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?) ?([AaPp][Mm])?(.*)")
_FORMULA = re.compile(r"'*+(?!(?:[-+][0-9.,]*[0-9](?:[eE][-+]?[0-9]+)?%?|-+)\Z) *[-=+@\t\r\n＝＋－＠]")  # noqa: RUF001
"""What a spreadsheet would run, after any guards. A signed number is no formula, nor is a dash for a gap."""
_MAY_BE_FORMULA = re.compile(r"\0[-=+@\t\r\n＝＋－＠' ]")  # noqa: RUF001


def guarded(text: str) -> str:
    """Text that already looks guarded gets a guard too, so that `unguarded` gives any text back."""
    return f"'{text}" if _FORMULA.match(text) else text


def all_guarded(texts: list[str]) -> list[str]:
    return list(map(guarded, texts)) if _MAY_BE_FORMULA.search("\0".join(["", *texts])) else texts


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def number(text: str, mark: str) -> int | float | None:
    """Read a number with this decimal mark. A leading zero or plus makes it a code, and no number."""
    found = _NUMBERS[mark].fullmatch(text)
    if found is None:
        return None
    plain = text.translate(_PLAIN[mark])
    if not (found["fraction"] or found["exponent"]):
        return int(plain)
    return None if abs(value := float(plain)) == float("inf") else value


def plain_numbers(kind: type, texts: Sequence[str]) -> list[Value] | None:
    """Convert a whole column at once, if it is numbers as JSON spells them, with no exponent and none inexact."""
    joined = ",".join(texts)
    if "e" in joined or "E" in joined or not joined.isascii():
        return None
    try:
        numbers: list[Value] = (_INTS if kind is int else _REALS).decode(f"[{joined}]")
    except msgspec.DecodeError:
        return None
    is_exact = kind is int or math.hypot(*numbers) < EXACT_IN_A_REAL
    return numbers if is_exact and len(numbers) == len(texts) else None


def marks_for(cells: Sequence[str]) -> list[str]:
    """Return the decimal marks with which all the cells are numbers."""
    return [mark for mark in ".," if all(number(cell, mark) is not None for cell in cells)]


def instant(text: str, order: str, zone: tzinfo = UTC) -> Value | None:
    """Read a date, perhaps with a time of day. The order counts only where the text does not show it."""
    is_iso = re.match(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", text)
    if (is_iso or ":" in text) and (time := times.from_text(text, zone)):
        return time
    if (split := date_and_rest(text, order)) is None:
        return None
    date, rest = split
    if rest:
        clock = _CLOCK.fullmatch(rest)
        if clock is None or (clock[3] and not 1 <= int(clock[1]) <= 12):
            return None
        hour = int(clock[1]) % 12 + 12 * (clock[3].lower() == "pm") if clock[3] else int(clock[1])
        date += f"T{hour:02}{clock[2]}{clock[4]}"
    return times.from_text(date, zone)


@lru_cache(times.REMEMBERED)
def iso_instant(text: str) -> Value | None:
    """Quickly read the commonest forms of ISO 8601. A time keeps its text, unless it would be written so anyway."""
    if not _ISO.fullmatch(text):
        return None
    try:
        span = datetime.fromisoformat(text.removesuffix("Z")) - _EPOCH
    except ValueError:
        return None
    nanoseconds = (span.days * 86_400 + span.seconds) * times.SECOND
    return TIME, nanoseconds if len(text) == 20 and text[10] == "T" else spellings.spelt(nanoseconds, text)


def date_and_rest(text: str, order: str) -> tuple[str, str] | None:
    """Return the date in the form of ISO 8601, whether or not there is such a day, and what follows it."""
    found = _DATE.fullmatch(text)
    if found is None or (date := _date([found[1], found[3], found[4]], order)) is None:
        return None
    return date, found[5] or ""


def _date(parts: list[str], order: str) -> str | None:
    named = [at for at, part in enumerate(parts) if not part[0].isdigit()]
    if named:
        months = [at for at, month in enumerate(MONTHS, 1) if month.lower().startswith(parts[named[0]].lower())]
        if len(named) > 1 or len(parts[named[0]]) < 3 or not months or named == [2]:
            return None
        parts[named[0]] = str(months[0])
        order = "mdy" if named == [0] else "ymd" if len(parts[0]) == 4 else "dmy"
    elif len(parts[0]) == 4:
        order = "ymd"
    day, month, year = [re.sub("(?<=[0-9])(st|nd|rd|th)$", "", parts[order.index(letter)]) for letter in "dmy"]
    if not (day + month + year).isdigit() or len(year) not in (2, 4) or len(day) > 2 or len(month) > 2:
        return None
    century = "" if len(year) == 4 else "19" if year >= "69" else "20"
    return f"{century}{year}-{month:0>2}-{day:0>2}"


def orders_for(cells: Sequence[str]) -> list[str]:
    return [order for order in ORDERS if all(instant(cell, order) is not None for cell in cells)]


class Ambiguous(Exception):
    pass


def unambiguous(read: Callable[[str, str], Value | None], text: str, conventions: Sequence[str]) -> Value | None:
    """Read a cell by each convention that its column allows. All that can read it must agree."""
    readings = [value for convention in conventions if (value := read(text, convention)) is not None]
    if any(value != readings[0] for value in readings):
        raise Ambiguous
    return readings[0] if readings else None
