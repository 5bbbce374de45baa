"""Values as SQLite's: the parameters of a statement, and the cells of a table that is written."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

from esther.formats import json_writer, typed_tables
from esther.formats.documents import JsonTime
from esther.formats.sqlite.database import Cells, Parameters
from esther.formats.typed_tables import Column, Instant
from esther.runtime import opaque
from esther.runtime.library_types import JSON
from esther.system import files
from store.model import spellings, values
from store.model.types import BOOL, BYTES, INT, REAL, STRING, TIME, Type
from store.model.values import Value, failure

_WRAPPERS = [values.constructor(name, 1) for name in ("Just", "JsonBool", "JsonInt", "JsonReal", "JsonString")]


class Unfit(Exception):
    def __init__(self, cause: str) -> None:
        self.cause, self.at = cause, 0


def _number(number: float) -> float:
    if isinstance(number, int) and not -(1 << 63) <= number < 1 << 63:
        raise Unfit("is too large for SQLite, whose integers have 64 bits")
    if math.isnan(number):
        raise Unfit("is NaN, which SQLite would turn into NULL")
    return number


def _text(text: str) -> str | bytes:
    """Bytes that were not UTF-8 go back as they came."""
    return files.encode(text) if not text.isascii() and re.search("[\ud800-\udfff]", text) else text


def _time(instant: Instant) -> str:
    """Write it as it was read, or else as SQLite's `datetime` does, or at midnight its `date`."""
    if type(instant.text) is JsonTime and re.match(r"[0-9]{4}-[0-9]{2}-", instant.text):
        return str(instant.text)
    return opaque.show_time(opaque.make_time(instant.nanoseconds))[:-1].replace("T", " ").removesuffix(" 00:00:00")


def _value(value: Value) -> Any:
    while type(value := values.peeked(value)) is tuple and value[0] in _WRAPPERS:
        value = value[1]
    if type(value) is values.Secret:
        raise Unfit("is a secret, which a database would keep in the clear")
    if isinstance(value, str):
        return str.__str__(value)
    if type(value := spellings.plain(value)) in (int, float, bool):
        return _number(value)
    if type(value) is tuple and value[0] is opaque.TIME:
        return _time(Instant.of(value))
    if type(value) is tuple and value[0] is opaque.BYTES:
        return opaque.bytes_of(value)
    return None if json_writer.plain(value) is None else typed_tables.text_of(value)


def _nested(value: Value) -> str | bytes:
    return _text(typed_tables.text_of(value))


_CELLS: dict[Type, Callable[[Any], Any]] = {INT: _number, REAL: _number, STRING: _text, TIME: _time, JSON: _value}


def column(of: Column, cells: Cells) -> Cells:
    if of.type in (BOOL, BYTES):
        return cells
    convert, bound = _CELLS.get(of.type, _nested), list[Any]()
    try:
        for cell in cells:
            bound.append(None if cell is None else convert(cell))
    except Unfit as unfit:
        unfit.at = len(bound)
        raise
    return bound


def parameters(value: Value) -> Parameters:
    """UNIT gives none, a tuple or a list gives them in order, a record by name, and anything else gives one."""
    if type(value) is dict:
        return {name: _parameter(name, field) for name, field in value.items()}
    items: Sequence[Value] = [value]
    if type(value) is tuple and value[0] in (values.CONS, values.NIL[0]):
        items = values.items_of(value)
    elif type(value) is tuple and (value[0] is values.UNIT[0] or value[0].name == values.TUPLE):
        items = value[1:]
    return [_parameter(number, item) for number, item in enumerate(items, 1)]


def _parameter(name: object, value: Value) -> Any:
    try:
        return _value(value)
    except Unfit as unfit:
        raise failure("argument", f"The parameter {name} {unfit.cause}") from None
