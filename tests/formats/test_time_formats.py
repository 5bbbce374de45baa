"""`formatTime` writes what the C library would, and `parseTimeWith` reads all of it."""

import random
import sys
from datetime import UTC, datetime, timedelta, timezone

import pytest

from esther.formats import time_formats, times
from esther.runtime.opaque import make_time
from store.model.values import JUST, NOTHING

write, read = times.format_utc, times.parse_with
LETTERS = "aAbBcCdDeFgGhHIjklmMnpPrRStTuUVwWxXyYzZ%"
DATES = ["%F", "%-d.%-m.%-Y", "%Y%j", "%G-W%V-%u", "%C%y %U %a", "%A %W %_Y", "%^B %e, %Y", "%C %D", "%Y%m%d", "%c"]
CLOCKS = ["%T", "%r", "%k:%-M:%_S", "%l%P %M %S", "%H%M%S", "%X %Z", "%R:%S%:z"]


def some_time(chance, first=1, last=9999):
    """Half of them are near a new year, where weeks and years disagree."""
    day = chance.choice([chance.randrange(365), chance.choice([0, 1, 2, 59, 362, 363, 364])])
    at = datetime(chance.randint(first, last), 1, 1, tzinfo=UTC) + timedelta(day, chance.randrange(86400))
    return at, int(at.timestamp()) * 10**9 + chance.randrange(10**9)


@pytest.mark.skipif(sys.platform != "linux", reason="the flags are those of GNU")
def test_a_format_is_written_as_by_the_c_library():
    chance = random.Random(1)
    layouts = [f"%{letter}" for letter in LETTERS] + ["%^a", "%^B", "%^c", "%^h", "%^e"]
    layouts += [f"%{flag}{letter}" for flag in "-_0" for letter in "degHIjklmMSUVWy"]
    for _ in range(200):
        at, nanoseconds = some_time(chance, first=1001)
        assert [write(layout, make_time(nanoseconds)) for layout in layouts] == list(map(at.strftime, layouts))


def test_a_format_that_holds_the_whole_time_reads_back_equal():
    chance = random.Random(2)
    for _ in range(800):
        parts = chance.choice([[chance.choice(DATES), chance.choice(CLOCKS), "%N"], ["%s.%N"], ["%s%N"]])
        parts += [f"%{letter}" for letter in chance.sample(LETTERS, 2)]
        layout, instant = "|".join(chance.sample(parts, len(parts))), make_time(some_time(chance)[1])
        assert read(layout, write(layout, instant)) == (JUST, instant), layout


def test_any_format_reads_what_it_writes():
    chance = random.Random(3)
    directives = [f"%{flag}{letter}" for flag in ("", "", "-", "_", "0", "^") for letter in LETTERS + "sNf"] + ["%3N"]
    for _ in range(800):
        layout = chance.choice(["/", " ", "T"]).join(chance.sample(directives, chance.randrange(1, 4)))
        text = write(layout, make_time(some_time(chance, 1970, 2067)[1]))
        assert (found := read(layout, text)) is not NOTHING, (layout, text)
        if not any(letter in layout for letter in "aAuw"):
            assert write(layout, found[1]) == text, layout


@pytest.mark.parametrize("seconds", [0, 19800, -12600, 3208])
def test_an_offset_reads_back(seconds):
    at = datetime(2024, 2, 29, 23, 59, 1, tzinfo=timezone(timedelta(seconds=seconds)))
    for layout in "%F %T %z", "%FT%T%:z":
        assert read(layout, time_formats.write(layout, at, 0)) == (JUST, make_time(int(at.timestamp()) * 10**9))
