"""Calendar arithmetic agrees with Python's `datetime`, which here takes a day at a time."""

import random
import zoneinfo
from datetime import UTC, datetime, timedelta

import pytest

from esther.formats import time_literals, zoned_times, zones
from esther.formats.csv import cells
from esther.runtime.opaque import make_time
from store.model import spellings
from store.model.values import JUST

ZONES = [
    "UTC", "Europe/Paris", "America/New_York", "America/Sao_Paulo", "America/Havana", "Australia/Lord_Howe",
    "Asia/Kathmandu", "Pacific/Apia", "Africa/Casablanca",
]  # fmt: skip
DAY, EPOCH = timedelta(1), datetime(1970, 1, 1, tzinfo=UTC)
PERIODS = {
    (0, 1): lambda at: at.date(),
    (0, 7): lambda at: at.isocalendar()[:2],
    (1, 0): lambda at: (at.year, at.month),
    (3, 0): lambda at: (at.year, (at.month + 2) // 3),
    (12, 0): lambda at: at.year,
}


def time_of(at):
    return make_time((at - EPOCH) // timedelta(microseconds=1) * 1000)


def samples(name, count=150):
    """Half of them are within a day of a change of the clocks, where the zone has one."""
    chance, zone = random.Random(name), zones.named(name)
    for _ in range(count):
        year = chance.choice([chance.randint(10, 9990), chance.randint(1990, 2024), chance.randint(2010, 2018)])
        at = datetime(year, 1, 1, tzinfo=UTC) + chance.randrange(366) * DAY
        if chance.random() < 0.5:
            offset = at.astimezone(zone).utcoffset()
            at = next((t for n in range(366) if (t := at + n * DAY).astimezone(zone).utcoffset() != offset), at)
        yield chance, (at - timedelta(microseconds=chance.randrange(2 * 86400 * 10**6))).astimezone(zone)


@pytest.mark.parametrize("name", ZONES)
def test_a_period_starts_at_its_first_instant(name):
    for _, at in samples(name):
        for length, period in PERIODS.items():
            start = zoned_times.start(name, *length, time_of(at))
            first = EPOCH + timedelta(microseconds=start[1] // 1000)
            before = first - timedelta(microseconds=1)
            assert period(before.astimezone(at.tzinfo)) < period(first.astimezone(at.tzinfo)) == period(at)
            assert at.year < 1990 or cells.instant(spellings.text_of(start[1]), "dmy") == start


@pytest.mark.parametrize("name", ZONES)
def test_adding_keeps_the_clock_and_stays_within_the_month(name):
    for chance, at in samples(name):
        days, months = chance.choice([-7, -1, 1, 400]), chance.choice([-13, -1, 1, 3, 12])
        assert zoned_times.add(name, 0, days, time_of(at)) == time_of(at + days * DAY)
        moved = at.replace(day=1)
        while (moved.year - at.year) * 12 + moved.month - at.month != months or moved.day != 1:
            moved += DAY if months > 0 else -DAY
        while moved.day < at.day and (moved + DAY).month == moved.month:
            moved += DAY
        assert zoned_times.add(name, months, 0, time_of(at)) == time_of(moved)


@pytest.mark.parametrize("name", ZONES)
def test_the_clock_of_a_zone_is_written_and_read(name):
    for _, at in samples(name):
        text = at.replace(tzinfo=None).isoformat(" ", "microseconds")
        assert zoned_times.formatted(name, "%F %T.%f", time_of(at)) == text
        parts = zoned_times.parts(name, time_of(at))
        assert list(parts.values()) == [*at.timetuple()[:6], at.isoweekday()]
        first = JUST, time_of(at.replace(fold=0))
        assert zoned_times.parse(name, text) == zoned_times.parse_with(name, "%F %T.%f", text) == first


def test_a_literal_is_read_unless_its_day_and_month_could_swap():
    for _, at in samples("UTC"):
        day, year = time_of(at.replace(hour=0, minute=0, second=0, microsecond=0)), f"{at.year:04}"
        assert time_literals.read(at.isoformat()) == time_of(at)
        assert time_literals.read(f"{at:%b} {at.day}, {year}") == day
        is_clear = at.day > 12 or at.day == at.month
        for text in f"{at:%d.%m}.{year}", f"{at:%m/%d}/{year}":
            assert time_literals.read(text) == (day if is_clear else None)


def test_the_zones_of_the_host_are_not_used(tmp_path):
    (tmp_path / "Asia").mkdir()
    (tmp_path / "Asia/Dubai").write_text("not a zone")
    before = zoneinfo.TZPATH
    zoneinfo.reset_tzpath([tmp_path])
    try:
        assert zoned_times.formatted("Asia/Dubai", "%R", make_time(0)) == "04:00"
    finally:
        zoneinfo.reset_tzpath(before)
