"""Instants: the clock, arithmetic, and text. Every time lies in the years 1 to 9999, in UTC."""

from __future__ import annotations

import math
import re
import time
from datetime import UTC, datetime, timedelta, tzinfo

from esther.lib.context import Context
from esther.runtime.opaque import make_time, nanoseconds_of
from esther.runtime.primitive import action, pure
from store.notation import quote
from store.values import JUST, NOTHING, Raised, Value, failure

SECOND = 10**9
_FIRST, _LAST = -62_135_596_800 * SECOND, 253_402_300_800 * SECOND - 1
_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)

_MONTH_NAMES = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_MONTHS = {name: f"{number:02}" for number, name in enumerate(_MONTH_NAMES, 1)}
_ZONES = {
    "UT": "Z", "UTC": "Z", "GMT": "Z", "EDT": "-04", "EST": "-05", "CDT": "-05", "CST": "-06", "MDT": "-06",
    "MST": "-07", "PDT": "-07", "PST": "-08",
}  # fmt: skip
_ZONE = r" ?(?P<zone>[-+]\d\d(?::?[0-5]\d)?|[A-Z]{1,3})"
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
    rf"(?:\.(?P<fraction>\d+))?(?: (?P<zone_before>[-+]\d+|[A-Z]{{3}}))? (?P<year>\d{{4}})(?:{_ZONE})?\]?"
)
_SHORTHANDS = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%R": "%H:%M", "%D": "%m/%d/%y", "%e": "%d"}


def nearest_time(nanoseconds: int) -> Value:
    """A file system may hold any number as a time."""
    return make_time(min(max(nanoseconds, _FIRST), _LAST))


def _out_of_range() -> Raised:
    return failure("argument", "A time must lie in the years 1 to 9999")


def _checked(nanoseconds: int) -> Value:
    if not _FIRST <= nanoseconds <= _LAST:
        raise _out_of_range()
    return make_time(nanoseconds)


def _nanoseconds(seconds: float) -> int:
    """Keep only the digits that a Real has, so that 1700000000.1 is not a few nanoseconds short of that."""
    if not math.isfinite(seconds):
        raise _out_of_range()
    whole = math.floor(seconds)
    return whole * SECOND + round(round(seconds - whole, min(9, 16 - len(str(abs(whole))))) * SECOND)


@action
def now(context: Context) -> Value:
    return nearest_time(context.system.now())


@pure
def from_epoch(seconds: float) -> Value:
    return _checked(_nanoseconds(seconds))


@pure
def add(seconds: float, start: Value) -> Value:
    return _checked(nanoseconds_of(start) + _nanoseconds(seconds))


@pure
def between(start: Value, end: Value) -> float:
    return (nanoseconds_of(end) - nanoseconds_of(start)) / SECOND


@pure
def floor(seconds: float, instant: Value) -> Value:
    if not (0 < seconds < math.inf and (step := _nanoseconds(seconds))):
        raise failure("argument", "`floorTime` needs a step of a nanosecond or more")
    return _checked(nanoseconds_of(instant) // step * step)


@pure
def parts(instant: Value) -> dict[str, int]:
    at = _on_the_clock(instant, UTC)
    fields = {name: getattr(at, name) for name in ("year", "month", "day", "hour", "minute", "second")}
    return fields | {"weekday": at.isoweekday()}


def _local_zone(context: Context) -> tzinfo | None:
    """None leaves it to the C library, which also knows the machine's own zone and rules such as `EST5`."""
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(context.system.environment()["TZ"].removeprefix(":"))
    except (KeyError, ValueError, OSError):
        time.tzset()
        return None


# Reading


@pure
def parse(text: str) -> Value:
    return parsed(text, UTC)


@action
def parse_local(context: Context, text: str) -> Value:
    return parsed(text, _local_zone(context))


@pure
def parse_with(layout: str, text: str) -> Value:
    try:
        at = datetime.strptime(text, re.sub("%.", lambda found: _SHORTHANDS.get(found[0], found[0]), layout))
    except (ValueError, re.error) as error:
        if isinstance(error, re.error) or re.match("'.+' is a bad directive|stray %", str(error)):
            raise failure("argument", f"{quote(layout)} is not a format that a time can be read with") from None
        return NOTHING
    return _just(at, UTC, 0)


def parsed(text: str, default: tzinfo | None) -> Value:
    text = text.strip().upper()
    if found := re.fullmatch(_ISO, text):
        date = found["date"].replace("/", "-")
    elif found := re.fullmatch(_MAIL_OR_LOG, text) or re.fullmatch(_CTIME, text):
        date = f"{found['year']}-{_MONTHS.get(found['month'])}-{found['day']:0>2}"
    else:
        return NOTHING
    clock, second, fraction, zone = found.group("clock", "second", "fraction", "zone")
    zone = zone or found.groupdict("").get("zone_before", "")
    try:
        at = datetime.fromisoformat(f"{date}T{clock or '00:00'}{_ZONES.get(zone, zone) or ''}")
    except ValueError:
        return NOTHING
    return _just(at, default, int(second or 0) * SECOND + int((fraction or "")[:9].ljust(9, "0")))


def _just(at: datetime, default: tzinfo | None, later: int) -> Value:
    try:
        if at.tzinfo is None:
            at = at.replace(tzinfo=default) if default else at.astimezone()
    except (ValueError, OverflowError):
        return NOTHING
    nanoseconds = (at - _EPOCH) // _MICROSECOND * 1000 + later
    return (JUST, make_time(nanoseconds)) if _FIRST <= nanoseconds <= _LAST else NOTHING


# Writing


@pure
def format_utc(layout: str, instant: Value) -> str:
    return _formatted(layout, instant, UTC)


@action
def format_local(context: Context, layout: str, instant: Value) -> str:
    return _formatted(layout, instant, _local_zone(context))


def _on_the_clock(instant: Value, zone: tzinfo | None) -> datetime:
    try:
        return (_EPOCH + nanoseconds_of(instant) // 1000 * _MICROSECOND).astimezone(zone)
    except (ValueError, OverflowError):
        raise _out_of_range() from None


def _formatted(layout: str, instant: Value, zone: tzinfo | None) -> str:
    """The C library gets one directive at a time, but for those that it lacks or gets wrong."""
    at, (seconds, rest) = _on_the_clock(instant, zone), divmod(nanoseconds_of(instant), SECOND)
    own = {"%Y": f"{at.year:04}", "%F": at.date().isoformat(), "%s": str(seconds), "%N": f"{rest:09}"}
    return re.sub("%[-_0^]?[A-Za-z%]", lambda found: own.get(found[0]) or at.strftime(found[0]), layout)
