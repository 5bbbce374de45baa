"""A time that a user typed, as a literal or an argument. It is read like a cell of CSV that has no column to go by."""

from __future__ import annotations

import re
from calendar import monthrange

from esther.formats import times
from esther.formats.csv import cells
from esther.formats.text_io import excerpt
from esther.formats.time_formats import MONTHS
from esther.runtime.opaque import show_time
from store.model.values import Value


def read(text: str) -> Value | None:
    readings = _readings(text)
    return readings[0] if len(readings) == 1 else None


def _readings(text: str) -> list[Value]:
    found = [times.from_text(text), *[cells.instant(text.strip(), order) for order in cells.ORDERS]]
    return list(dict.fromkeys(filter(None, found)))


def fault(text: str) -> str:
    """Say why `read` refuses a text."""
    if readings := _readings(text):
        shown = [show_time(each).removesuffix("T00:00:00Z") for each in readings]
        return f"it could be {' or '.join(shown)}: write the one that you mean"
    splits = [split for order in cells.ORDERS if (split := cells.date_and_rest(text.strip(), order))]
    if not splits:
        return "write a year, a month and a day, as in 2024-10-01 or 2024-10-01 09:30+02:00"
    if rest := next((rest for date, rest in splits if times.from_text(date)), ""):
        return _clock_fault(rest)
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
        return f"{excerpt(found[2])} does not say which offset from UTC is meant: write one such as +02:00"
    return f"{excerpt(rest)} is not a time of day, such as 09:30 or 23:59:59"
