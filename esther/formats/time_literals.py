"""A time that a user typed, as a literal or an argument. It is read like a cell of CSV that has no column to go by."""

from __future__ import annotations

import re
from calendar import monthrange

from esther.formats import times, zones
from esther.formats.csv import cells
from esther.formats.text_io import excerpt
from esther.formats.time_formats import MONTHS
from esther.runtime.opaque import show_time
from store.model.values import Value


def read(text: str) -> Value | None:
    readings = _readings(text)
    return readings[0] if len(readings) == 1 else None


def _readings(text: str) -> list[Value]:
    text, name = _with_zone(text)
    if (zone := zones.find(name)) is None:
        return []
    found = [times.from_text(text, zone), *[cells.instant(text, order, zone) for order in cells.ORDERS]]
    return list(dict.fromkeys(filter(None, found)))


def _with_zone(text: str) -> tuple[str, str]:
    """Split off the name of a zone, which comes last: after a space or, as in RFC 9557, in brackets."""
    found = re.search(r"(?ai)[ \[]([a-z]+/[a-z][-+\w/]*)\]?\Z", text := text.strip())
    return (text[: found.start()].strip(), found[1]) if found else (text, "UTC")


def fault(text: str) -> str:
    """Say why `read` refuses a text."""
    if readings := _readings(text):
        shown = [show_time(each).removesuffix("T00:00:00Z") for each in readings]
        return f"it could be {' or '.join(shown)}: write the one that you mean"
    text, name = _with_zone(text)
    if zones.find(name) is None:
        return f"there is no time zone {excerpt(name)}: {zones.hint(name)}"
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)(?!\d)", r"\1-\2-\3", re.sub(r"(?<=/\d{4}):", " ", text.strip("[]")))
    splits = [split for order in cells.ORDERS if (split := cells.date_and_rest(text, order))]
    if not splits:
        return "write a year, a month and a day, as in 2024-10-01 or 2024-10-01 09:30+02:00"
    if rests := [rest for date, rest in splits if times.from_text(date)]:
        return _clock_fault(rests[0] or "00:00")
    dates = [[int(part) for part in date.split("-")] for date, _ in splits]
    year, month, day = next((date for date in dates if 1 <= date[1] <= 12), dates[0])
    if not year:
        return "there is no year 0"
    if not 1 <= month <= 12:
        return f"there is no month {month}"
    return f"there is no day {day} in {MONTHS[month - 1]} {year}, which has {monthrange(year, month)[1]} days"


def _clock_fault(rest: str) -> str:
    def is_valid(clock: str) -> bool:
        return cells.instant(f"2000-01-01 {clock}", "ymd") is not None

    if is_valid(rest):
        return "in UTC it lies outside the years 1 to 9999"
    found = re.fullmatch(r"(?i)([0-9:.,]++(?: ?[ap]m)?+) *(.+)", rest)
    if found and is_valid(found[1]):
        return f"{excerpt(found[2])} does not say which zone is meant: write one such as +02:00 or Europe/Paris"
    return f"{excerpt(rest)} is not a time of day, such as 09:30 or 23:59:59"
