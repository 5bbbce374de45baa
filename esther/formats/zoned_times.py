"""Times on the calendar and the clock of a named zone.

A reading of the clock that happens twice means the first. One that the clock skips is later by the length of the gap.
A period is a number of months or a number of days.
"""

from __future__ import annotations

from bisect import bisect_left
from calendar import monthrange
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache

from esther.formats import times, zones
from esther.formats.times import SECOND
from esther.runtime.opaque import make_time, nanoseconds_of
from store.model import spellings
from store.model.values import Thunk, Value, evaluated, failure, force, make_maybe

_DAY = 86_400 * SECOND


def parts(zone: str, instant: Value) -> dict[str, int]:
    return times.parts_in(zones.named(zone), instant)


def parse(zone: str, text: str) -> Value:
    return make_maybe(times.from_text(text, zones.named(zone)))


def parse_with(zone: str, layout: str, text: str) -> Value:
    return times.parse_in(zones.named(zone), layout, text)


def formatted(zone: str, layout: str, instant: Value) -> str:
    return times.formatted(layout, instant, zones.named(zone))


def add(zone: str, months: int, days: int, instant: Value) -> Value:
    """Keep the time of day. A day that the month lacks becomes its last. What was written as a date stays one."""
    at = times.datetime_in(instant, zones.named(zone))
    if not (months or days):  # The second of two equal readings must not become the first.
        return instant
    year, month = divmod(at.year * 12 + at.month - 1 + months, 12)
    try:
        first = at.replace(year=year, month=month + 1, day=1, fold=0)
        at = first + timedelta(min(at.day, monthrange(year, month + 1)[1]) - 1 + days)
    except (ValueError, OverflowError):
        raise times.out_of_range() from None
    moved = times.checked(_seconds(at) * SECOND + nanoseconds_of(instant) % SECOND)
    is_date = ":" not in (spellings.text_of(evaluated(instant[1])) or ":") and at.tzinfo is UTC
    return _spelt(moved, at.date().isoformat()) if is_date and not moved[1] % _DAY else moved


def start(zone: str, months: int, days: int, instant: Value) -> Value:
    """A table asks for each row, and in UTC all the times of a day have one answer."""
    unit, nanoseconds = _DAY if zone == "UTC" else 1, instant[1]
    return _start(zone, months, days, (force(nanoseconds) if type(nanoseconds) is Thunk else nanoseconds) // unit, unit)


@lru_cache(times.REMEMBERED)
def _start(zone: str, months: int, days: int, count: int, unit: int) -> Value:
    """Periods are counted from 1 January of the year 1, which was a Monday."""
    if max(months, days) < 1:
        raise failure("argument", "A period must be a day or longer")
    at = times.datetime_in(make_time(count * unit), zones.named(zone))
    if months > 0:
        year, month = divmod(((at.year - 1) * 12 + at.month - 1) // months * months, 12)
        day = date(year + 1, month + 1, 1)
    else:
        day = date.fromordinal((at.toordinal() - 1) // days * days + 1)
    midnight = datetime(day.year, day.month, day.day, tzinfo=at.tzinfo)
    if at.tzinfo is UTC:
        return _spelt(make_time(_seconds(midnight) * SECOND), day.isoformat())

    def reading(seconds: int) -> datetime:
        return times.datetime_in(make_time(seconds * SECOND), at.tzinfo)

    # If the clock skips midnight, the day starts with the jump, which lies between these two.
    gap = range(_seconds(midnight.replace(fold=1)), latest := _seconds(midnight))
    first = gap.start + bisect_left(gap, day, key=lambda seconds: reading(seconds).date()) if gap else latest
    return _spelt(times.checked(first * SECOND), reading(first).isoformat())


def _seconds(at: datetime) -> int:
    return (at - times.EPOCH) // timedelta(seconds=1)


def _spelt(instant: Value, text: str) -> Value:
    """Say how CSV should write it. The writer checks that the text reads back equal."""
    return instant[0], spellings.spelt(instant[1], text)
