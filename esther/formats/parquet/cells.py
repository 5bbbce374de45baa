"""Arrow's arrays as the cells of `typed_tables`."""

from __future__ import annotations

from contextlib import suppress
from decimal import Decimal
from itertools import islice
from typing import Any

from esther.formats import documents
from esther.formats.csv.headers import distinct_names
from esther.formats.parquet.arrow import pa
from esther.formats.times import SECOND
from esther.formats.typed_tables import Instant
from store.model.values import Raised, passes_through

_DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}
_DAY = 86_400 * SECOND


def is_list(type_: Any) -> bool:
    return bool(pa.types.is_nested(type_)) and hasattr(type_, "value_field")


def cells_of(array: Any) -> list[Any]:
    """Times are taken as numbers, since Python's own have no nanoseconds."""
    type_, kinds = array.type, pa.types
    if isinstance(type_, pa.BaseExtensionType):
        convert = {"arrow.json": _json, "arrow.uuid": _uuid, "arrow.bool8": bool}.get(type_.extension_name)
        stored = cells_of(array.storage)
        return [None if cell is None else convert(cell) for cell in stored] if convert else stored
    if kinds.is_dictionary(type_):
        return cells_of(array.dictionary_decode())
    if kinds.is_map(type_):
        entries = array.view(pa.list_(type_.field(0)))
        pairs = [list(pair) for pair in zip(*map(cells_of, entries.flatten().flatten()), strict=True)]
        return [None if each is None else _object(each) for each in _grouped(pairs, entries)]
    if is_list(type_):
        return _grouped(cells_of(array.flatten()), array)
    if kinds.is_struct(type_):
        names, fields = distinct_names([field.name for field in type_]), map(cells_of, array.flatten())
        rows = zip(array.is_valid().to_pylist(), *fields, strict=True)
        return [dict(zip(names, row, strict=True)) if is_valid else None for is_valid, *row in rows]
    if kinds.is_temporal(type_):
        return _temporal(type_, array.view(pa.int32() if type_.bit_width == 32 else pa.int64()).to_pylist())
    try:
        return list(array.to_pylist())
    except UnicodeDecodeError:
        return [None if data is None else _text(data) for data in array.cast(pa.large_binary()).to_pylist()]


def _grouped(items: list[Any], lists: Any) -> list[Any]:
    rest, lengths = iter(items), lists.value_lengths().to_pylist()
    return [None if length is None else list(islice(rest, length)) for length in lengths]


def _object(pairs: list[list[Any]]) -> Any:
    """A map is as in JSON: an object if it can be, and otherwise its pairs."""
    members = {key: value for key, value in pairs if type(key) is str}
    return members if len(members) == len(pairs) else pairs


def _temporal(type_: Any, counts: list[int | None]) -> list[Any]:
    if pa.types.is_date(type_):
        step = _DAY if type_.bit_width == 32 else SECOND // 1000
        return [None if count is None else Instant(count * step, is_date=True) for count in counts]
    digits = _DIGITS[type_.unit]
    if pa.types.is_duration(type_):
        return [None if count is None else Decimal(f"{count}e-{digits}") for count in counts]
    step, make = 10 ** (9 - digits), Instant if pa.types.is_timestamp(type_) else _clock
    return [None if count is None else make(count * step) for count in counts]


def _clock(nanoseconds: int) -> str:
    seconds, rest = divmod(nanoseconds, SECOND)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}" + f".{rest:09}".rstrip("0").rstrip(".")


def _text(data: bytes) -> str | bytes:
    with suppress(UnicodeDecodeError):
        return data.decode()
    return data


def _uuid(data: bytes) -> str:
    from uuid import UUID

    return str(UUID(bytes=data))


def _json(text: str | bytes) -> Any:
    """What is not JSON after all stays as it is."""
    try:
        return documents.parse_json(text, "") if isinstance(text, str) else text
    except Raised as error:
        if passes_through(error):
            raise
        return text


def refined(coarse: Any, fine: Any) -> Any:
    """Join two readings of INT96 times: in milliseconds, and in nanoseconds, which wrap around after 584 years."""
    if type(coarse) is Instant and coarse != fine:
        return Instant(coarse.nanoseconds + (fine.nanoseconds - coarse.nanoseconds + (1 << 63)) % (1 << 64) - (1 << 63))
    if type(coarse) is dict:
        return {name: refined(cell, fine[name]) for name, cell in coarse.items()}
    return list(map(refined, coarse, fine)) if type(coarse) is list else coarse
