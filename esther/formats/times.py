"""Instants: the clock, arithmetic, and text. Every time lies in the years 1 to 9999, in UTC."""

from __future__ import annotations

import math
import re
import time
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache

from esther.effects.context import Context
from esther.formats import time_formats
from esther.runtime.opaque import make_time, nanoseconds_of
from store.model.values import NOTHING, Raised, Value, failure, make_maybe

SECOND = 10**9
REMEMBERED = 1 << 13
"""So many results are kept of the functions that a table calls for each row, as its dates repeat."""
_FIRST, _LAST = -62_135_596_800 * SECOND, 253_402_300_800 * SECOND - 1
EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)

_MONTHS = {name[:3].upper(): f"{number:02}" for number, name in enumerate(time_formats.MONTHS, 1)}
_MAIL_ZONES = time_formats.ZONES | {"CST": "-06"}
"""RFC 2822 says which CST it means."""
_ZONE = r" ?(?P<zone>[-+]\d\d(?::?[0-5]\d)?|[A-Z]{1,4})"
_ISO = (
    r"(?a)(?P<date>\d{4}-\d\d-\d\d|\d{4}/\d\d/\d\d|\d{8}|\d{4}-?W\d\d-?\d)"
    rf"(?:[T ](?P<clock>\d\d:?\d\d)(?::?(?P<second>[0-5]\d|60)(?:[.,](?P<fraction>\d+))?)?(?:{_ZONE})?)?"
)
_MAIL_OR_LOG = (
    r"(?a)\[?(?:[A-Z]{3}, *)?(?P<day>\d\d?)[ /](?P<month>[A-Z]{3})[ /](?P<year>\d{4})"
    rf"[ :](?P<clock>\d\d:\d\d)(?::(?P<second>[0-5]\d|60)(?:\.(?P<fraction>\d+))?)?(?:{_ZONE})?(?: \(.*\))?\]?"
)
_CTIME = (
    r"(?a)\[?[A-Z]{3} (?P<month>[A-Z]{3}) +(?P<day>\d\d?) (?P<clock>\d\d:\d\d):(?P<second>[0-5]\d|60)"
    rf"(?:\.(?P<fraction>\d+))?(?: (?P<zone_before>[-+]\d+|[A-Z]{{3,4}}))? (?P<year>\d{{4}})(?:{_ZONE})?\]?"
)


def nearest_time(nanoseconds: int) -> Value:
    """A file system may hold any number as a time."""
    return make_time(min(max(nanoseconds, _FIRST), _LAST))


def out_of_range() -> Raised:
    return failure("argument", "A time must lie in the years 1 to 9999")


def checked(nanoseconds: int) -> Value:
    if not _FIRST <= nanoseconds <= _LAST:
        raise out_of_range()
    return make_time(nanoseconds)


def _nanoseconds(seconds: float) -> int:
    """Keep only the digits that a Real has, so that 1700000000.1 is not a few nanoseconds short of that."""
    if not math.isfinite(seconds):
        raise out_of_range()
    whole = math.floor(seconds)
    return whole * SECOND + round(round(seconds - whole, min(9, 16 - len(str(abs(whole))))) * SECOND)


def now(context: Context) -> Value:
    return nearest_time(context.system.processes.now())


def from_epoch(seconds: float) -> Value:
    return checked(_nanoseconds(seconds))


def add(seconds: float, start: Value) -> Value:
    return checked(nanoseconds_of(start) + _nanoseconds(seconds))


def between(start: Value, end: Value) -> float:
    return (nanoseconds_of(end) - nanoseconds_of(start)) / SECOND


def floor(seconds: float, instant: Value) -> Value:
    if not (0 < seconds < math.inf and (step := _nanoseconds(seconds))):
        raise failure("argument", "`floorTime` needs a step of a nanosecond or more")
    return checked(nanoseconds_of(instant) // step * step)


def parts(instant: Value) -> dict[str, int]:
    return _utc_parts(nanoseconds_of(instant))


@lru_cache(REMEMBERED)
def _utc_parts(nanoseconds: int) -> dict[str, int]:
    return parts_in(UTC, make_time(nanoseconds))


def parts_in(zone: tzinfo, instant: Value) -> dict[str, int]:
    at = datetime_in(instant, zone)
    fields = {name: getattr(at, name) for name in ("year", "month", "day", "hour", "minute", "second")}
    return fields | {"weekday": at.isoweekday()}


def _local_zone(context: Context) -> tzinfo | None:
    """None leaves it to the C library, which also knows the machine's own zone and rules such as `EST5`."""
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(context.system.processes.environment()["TZ"].removeprefix(":"))
    except (KeyError, ValueError, OSError):
        time.tzset()
        return None


# Reading


def parse(text: str) -> Value:
    return make_maybe(from_text(text))


def parse_local(context: Context, text: str) -> Value:
    return make_maybe(from_text(text, _local_zone(context)))


def parse_with(layout: str, text: str) -> Value:
    return parse_in(UTC, layout, text)


def parse_in(default: tzinfo, layout: str, text: str) -> Value:
    found = time_formats.read(layout, text)
    return NOTHING if found is None else make_maybe(_instant(found[0], default, found[1]))


def from_text(text: str, default: tzinfo | None = UTC) -> Value | None:
    """`default` is the zone of a text that names none. `email.utils` would not do: it reads CEST as UTC."""
    text = text.strip().upper()
    if found := re.fullmatch(_ISO, text):
        date = found["date"].replace("/", "-")
    elif found := re.fullmatch(_MAIL_OR_LOG, text) or re.fullmatch(_CTIME, text):
        date = f"{found['year']}-{_MONTHS.get(found['month'])}-{found['day']:0>2}"
    else:
        return None
    clock, second, fraction, zone = found.group("clock", "second", "fraction", "zone")
    zone = zone or found.groupdict("").get("zone_before", "")
    zones = _MAIL_ZONES if found.re.pattern == _MAIL_OR_LOG else time_formats.ZONES
    try:
        at = datetime.fromisoformat(f"{date}T{clock or '00:00'}{zones.get(zone, zone)}")
    except ValueError:
        return None
    return _instant(at, default, int(second or 0) * SECOND + int((fraction or "")[:9].ljust(9, "0")))


def _instant(at: datetime, default: tzinfo | None, later: int) -> Value | None:
    try:
        if at.tzinfo is None:  # The offset is that of the whole reading, as a clock may change within an hour.
            at, later = at + timedelta(seconds=later // SECOND), later % SECOND
            at = at.replace(tzinfo=default) if default else at.astimezone()
    except (ValueError, OverflowError):
        return None
    nanoseconds = (at - EPOCH) // _MICROSECOND * 1000 + later
    return make_time(nanoseconds) if _FIRST <= nanoseconds <= _LAST else None


# Writing


def format_utc(layout: str, instant: Value) -> str:
    return _utc_text(layout, nanoseconds_of(instant))


@lru_cache(REMEMBERED)
def _utc_text(layout: str, nanoseconds: int) -> str:
    return formatted(layout, make_time(nanoseconds), UTC)


def format_local(context: Context, layout: str, instant: Value) -> str:
    return formatted(layout, instant, _local_zone(context))


def datetime_in(instant: Value, zone: tzinfo | None) -> datetime:
    try:
        return (EPOCH + nanoseconds_of(instant) // 1000 * _MICROSECOND).astimezone(zone)
    except (ValueError, OverflowError):
        raise out_of_range() from None


def formatted(layout: str, instant: Value, zone: tzinfo | None) -> str:
    return time_formats.write(layout, datetime_in(instant, zone), nanoseconds_of(instant))
