"""The formats of `strftime`, written and read from one table, so that all that is written can be read.

Nothing here depends on the host's zone, locale or C library.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone
from functools import lru_cache

from msgspec import Struct

from store.model.notation import quote
from store.model.values import failure

MONTHS = (
    "January", "February", "March", "April", "May", "June", "July", "August", "September", "October", "November",
    "December",
)  # fmt: skip
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
ZONES = {
    "Z": "+00", "UT": "+00", "UTC": "+00", "GMT": "+00", "WET": "+00", "WEST": "+01", "CET": "+01", "CEST": "+02",
    "EET": "+02", "EEST": "+03", "SAST": "+02", "HKT": "+08", "JST": "+09", "KST": "+09", "AWST": "+08",
    "ACST": "+0930", "ACDT": "+1030", "AEST": "+10", "AEDT": "+11", "NZST": "+12", "NZDT": "+13", "HST": "-10",
    "AKST": "-09", "AKDT": "-08", "PST": "-08", "PDT": "-07", "MST": "-07", "MDT": "-06", "CDT": "-05", "EST": "-05",
    "EDT": "-04", "MSK": "+03",
}  # fmt: skip
"""CST, IST and BST are left out, as each is in wide use for more than one zone."""
_OFFSET = r"Z|[-+]\d\d(?::?[0-5]\d){0,2}"
_SHORTHANDS = {
    "F": "%Y-%m-%d", "T": "%H:%M:%S", "X": "%H:%M:%S", "R": "%H:%M", "r": "%I:%M:%S %p", "D": "%m/%d/%y",
    "x": "%m/%d/%y", "c": "%a %b %e %H:%M:%S %Y", "e": "%_d", "k": "%_H", "l": "%_I", "h": "%b", "f": "%6N", "n": "\n",
    "t": "\t", "%": "%",
}  # fmt: skip


class _Field(Struct, frozen=True):
    """A number on the calendar or the clock. If it has names, they stand for `first` and the numbers after it."""

    of: Callable[[datetime], int]
    first: int
    last: int
    names: Sequence[str] = ()


def _day_of_year(at: datetime) -> int:
    return at.toordinal() - date(at.year, 1, 1).toordinal() + 1


_DATE_FIELDS = {
    "Y": _Field(lambda at: at.year, 1, 9999),
    "C": _Field(lambda at: at.year // 100, 0, 99),
    "y": _Field(lambda at: at.year % 100, 0, 99),
    "G": _Field(lambda at: at.isocalendar().year, 1, 9999),
    "g": _Field(lambda at: at.isocalendar().year % 100, 0, 99),
    "m": _Field(lambda at: at.month, 1, 12),
    "B": _Field(lambda at: at.month, 1, 12, MONTHS),
    "b": _Field(lambda at: at.month, 1, 12, [name[:3] for name in MONTHS]),
    "d": _Field(lambda at: at.day, 1, 31),
    "j": _Field(_day_of_year, 1, 366),
    "V": _Field(lambda at: at.isocalendar().week, 1, 53),
    "U": _Field(lambda at: (_day_of_year(at) + 6 - at.isoweekday() % 7) // 7, 0, 53),
    "W": _Field(lambda at: (_day_of_year(at) + 6 - at.weekday()) // 7, 0, 53),
}
_WEEKDAY_FIELDS = {
    "u": _Field(datetime.isoweekday, 1, 7),
    "w": _Field(lambda at: at.isoweekday() % 7, 0, 6),
    "A": _Field(datetime.isoweekday, 1, 7, _WEEKDAYS),
    "a": _Field(datetime.isoweekday, 1, 7, [name[:3] for name in _WEEKDAYS]),
}
_HOUR_FIELDS = {
    "H": _Field(lambda at: at.hour, 0, 23),
    "I": _Field(lambda at: at.hour % 12 or 12, 1, 12),
    "p": _Field(lambda at: at.hour // 12, 0, 1, ["AM", "PM"]),
    "P": _Field(lambda at: at.hour // 12, 0, 1, ["am", "pm"]),
}
_FIELDS = {
    **_DATE_FIELDS, **_WEEKDAY_FIELDS, **_HOUR_FIELDS,
    "M": _Field(lambda at: at.minute, 0, 59), "S": _Field(lambda at: at.second, 0, 60),
}  # fmt: skip


class _Directive(Struct, frozen=True):
    letter: str
    modifier: str
    """How a number is padded, `^` for capitals, the digits of a fraction, or `:` in an offset."""


@lru_cache(maxsize=256)
def _parts(layout: str) -> tuple[str | _Directive, ...]:
    pieces = re.split(r"%([-_^#:0-9]*)([A-Za-z%])", layout)
    parts: list[str | _Directive] = [pieces[0]]
    for modifier, letter, text in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True):
        is_valid = re.fullmatch("[-_0^]?.|[1-9]N|:z", modifier + letter)
        if is_valid and letter in _SHORTHANDS:
            meaning = _SHORTHANDS[letter]
            if modifier == "^":
                meaning = re.sub("%(?=[ab])", "%^", meaning)
            elif modifier and letter in "ekl":
                meaning = meaning.replace("_", modifier)
            parts += _parts(meaning)
        elif is_valid and (letter in _FIELDS or letter in "sNzZ"):
            parts.append(_Directive(letter, modifier))
        else:
            raise failure("argument", f"{quote(layout)} is not a format of times: there is no %{modifier}{letter}")
        parts.append(text)
    return tuple(parts)


# Writing


def write(layout: str, at: datetime, nanoseconds: int) -> str:
    """`at` is the time on the clock of some zone, and `nanoseconds` count from 1970."""
    return "".join([part if isinstance(part, str) else _written(part, at, nanoseconds) for part in _parts(layout)])


def _written(directive: _Directive, at: datetime, nanoseconds: int) -> str:
    letter, modifier = directive.letter, directive.modifier
    if letter == "s":
        return str(nanoseconds // 10**9)
    if letter == "N":
        return f"{nanoseconds % 10**9:09}"[: _digits(directive) or 9]
    if letter == "Z":  # Manila's PST would be read back as California's, so it is written as its offset.
        zone = fixed_zone(name := at.tzname() or "")
        if zone is None or zone.utcoffset(None) == at.utcoffset():
            return name
    if letter in "zZ":
        offset = at.replace(microsecond=0).isoformat()[19:]
        return offset if modifier == ":" else offset.replace(":", "")
    field = _FIELDS[letter]
    if field.names:
        name = field.names[field.of(at) - field.first]
        return name.upper() if modifier == "^" else name
    return str(field.of(at)).rjust(0 if modifier == "-" else len(str(field.last)), " " if modifier == "_" else "0")


def _digits(fraction: _Directive) -> int:
    return int(fraction.modifier) if fraction.modifier.isdigit() else 0


# Reading


@lru_cache(maxsize=256)
def _pattern(layout: str) -> tuple[re.Pattern[str], list[str]]:
    """Return a regular expression, and the letter of each of its groups."""
    parts = _parts(layout)
    pieces = [
        r"\s+".join(map(re.escape, re.split(r"\s+", part))) if isinstance(part, str) else f"({_matching(part)})"
        for part in parts
    ]
    letters = [part.letter for part in parts if not isinstance(part, str)]
    return re.compile("".join(pieces), re.IGNORECASE | re.ASCII), letters


def _matching(directive: _Directive) -> str:
    if directive.letter == "N":
        return rf"\d{{1,{_digits(directive) or 9}}}"
    if directive.letter not in _FIELDS:
        return {"s": r"-?\d{1,12}?", "z": _OFFSET, "Z": rf"[A-Z]{{2,5}}|{_OFFSET}"}[directive.letter]
    field = _FIELDS[directive.letter]
    if field.names:
        return "|".join(field.names)
    if field.last == 9999:
        return r" {0,3}\d{1,4}" if directive.modifier in ("-", "_") else r"\d{4}"
    tens, units = divmod(field.last, 10)
    if tens > 9:
        return r" {0,2}\d{1,3}"
    return rf"[0-{tens - 1}]\d|{tens}[0-{units}]| ?\d" if tens else r"\d"


def read(layout: str, text: str) -> tuple[datetime, int] | None:
    """Return a time, with any zone, and how many nanoseconds later the text is. None if it names no time."""
    pattern, letters = _pattern(layout)
    if (found := pattern.fullmatch(text)) is None:
        return None
    texts = dict(zip(letters, found.groups(), strict=True))
    numbers: dict[str, int] = {}
    for letter, piece in zip(letters, found.groups(), strict=True):
        if letter in _FIELDS and numbers.setdefault(letter, number := _number(_FIELDS[letter], piece)) != number:
            return None
    fractions = [piece for letter, piece in zip(letters, found.groups(), strict=True) if letter == "N"]
    fraction = int(max(fractions, key=len, default="").ljust(9, "0"))
    if "s" in texts:
        return datetime(1970, 1, 1, tzinfo=UTC), int(texts["s"]) * 10**9 + fraction
    zone = fixed_zone(zone_name.upper()) if (zone_name := texts.get("z") or texts.get("Z")) else None
    # The day of the week only chooses among days. Without the year, it would seem to contradict any date.
    fields = _DATE_FIELDS if numbers.keys() & {"d", "j"} else _DATE_FIELDS | _WEEKDAY_FIELDS
    if (zone_name and zone is None) or (day := _first(_days(numbers), fields, numbers)) is None:
        return None
    hours = [numbers["H"]] if "H" in numbers else range(24)
    at = _first((day.replace(hour=hour, tzinfo=zone) for hour in hours), _HOUR_FIELDS, numbers)
    return None if at is None else (at, (numbers.get("M", 0) * 60 + numbers.get("S", 0)) * 10**9 + fraction)


def _number(field: _Field, text: str) -> int:
    return [name.lower() for name in field.names].index(text.lower()) + field.first if field.names else int(text)


def fixed_zone(name: str) -> timezone | None:
    offset = ZONES.get(name, name).replace(":", "").ljust(7, "0")
    if offset[0] not in "+-" or offset[1:3] > "23":
        return None
    span = timedelta(hours=int(offset[1:3]), minutes=int(offset[3:5]), seconds=int(offset[5:]))
    return timezone(-span if offset[0] == "-" else span)


def _first(candidates: Iterator[datetime], fields: dict[str, _Field], numbers: dict[str, int]) -> datetime | None:
    given = [(fields[letter].of, number) for letter, number in numbers.items() if letter in fields]
    return next((at for at in candidates if all(of(at) == number for of, number in given)), None)


def _days(numbers: dict[str, int]) -> Iterator[datetime]:
    """Yield, in order, the days that these numbers may stand for."""
    month = numbers.get("m") or numbers.get("b") or numbers.get("B")
    for year in _years(numbers):
        with suppress(ValueError, OverflowError):
            if month and "d" in numbers:
                yield datetime(year, month, numbers["d"])
                continue
            first = datetime(year, month or 1, 1)
            offsets = [numbers["j"] - _day_of_year(first)] if "j" in numbers else range(31 if month else 366)
            yield from (first + timedelta(offset) for offset in offsets)


def _years(numbers: dict[str, int]) -> Sequence[int]:
    if "Y" in numbers:
        return [numbers["Y"]]
    if "G" in numbers:
        return range(numbers["G"] - 1, numbers["G"] + 2)
    if "C" in numbers:
        return range(numbers["C"] * 100 + numbers.get("y", 0), numbers["C"] * 100 + numbers.get("y", 99) + 1)
    if (short := numbers.get("y", numbers.get("g"))) is None:
        return range(1900, 1940)  # These have every calendar that there is.
    year = short + (1900 if short >= 69 else 2000)
    return [year] if "y" in numbers else range(year - 1, year + 2)
