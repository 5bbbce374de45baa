"""Named time zones. Their rules come from the package `tzdata` alone, so nothing of the host decides an answer."""

from __future__ import annotations

import re
from datetime import UTC, tzinfo
from functools import cache, lru_cache
from io import BytesIO

from esther.compiler.diagnostics.spelling import did_you_mean
from esther.formats import time_formats
from esther.formats.text_io import excerpt
from store.model.values import failure


def named(name: str) -> tzinfo:
    if (zone := find(name)) is None:
        raise failure("argument", f"There is no time zone {excerpt(name)}\n{hint(name)}")
    return zone


@lru_cache(maxsize=1024)
def find(name: str) -> tzinfo | None:
    """Find a zone by its name in any case, or by an offset. The name is only a key into the list, and never a path."""
    if (key := name.lower()) == "utc":
        return UTC
    if re.fullmatch(r"(?a)[-+]\d\d(:?[0-5]\d)?", name) and (fixed := time_formats.fixed_zone(name)):
        return fixed
    if key not in _names():
        return None
    from zoneinfo import ZoneInfo

    return ZoneInfo.from_file(BytesIO(_resource(f"zoneinfo/{_names()[key]}")), _names()[key])


def _resource(name: str) -> bytes:
    from importlib.resources import files

    import tzdata

    return files(tzdata).joinpath(name).read_bytes()


@cache
def _names() -> dict[str, str]:
    return {name.lower(): name for name in _resource("zones").decode().split()}


def hint(name: str) -> str:
    """A city may have been given without its region, or with the wrong one."""
    cities = {each.rpartition("/")[2]: whole for each, whole in reversed(_names().items()) if "/" in each}
    city = name.lower().strip().rpartition("/")[2].replace(" ", "_")
    if city not in cities and len(city) > 4 and (near := did_you_mean(city, cities)):
        city = str(near.facts["name"])
    if city in cities:
        return f'did you mean "{cities[city]}"?'
    return 'a zone is a name such as "Europe/Paris", or an offset such as "+05:30"'
