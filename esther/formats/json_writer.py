"""Values as JSON text, a piece at a time, so that a long list is never held."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from typing import Any

from msgspec import Struct

from esther.formats.documents import JsonNumber, JsonTime, given_twice
from esther.formats.text_io import MAX_NESTING
from esther.runtime import arrays, command_values, json_values, map_trees, opaque
from store.model import spellings, types, values
from store.model.types import Type
from store.model.values import CONS, NIL, Error, Value, evaluated, failure

_ENCODER = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"))
_NOT_DATA = (opaque.CHANNEL, opaque.PROCESS, opaque.FLOW)
_NULLS = (values.NOTHING[0], values.UNIT[0], values.constructor("JsonNull", 0))
_WRAPPERS = {
    values.constructor(name, 1) for name in ["Just", "JsonBool", "JsonInt", "JsonReal", "JsonString", "JsonArray"]
}


class _Verbatim(Struct):
    text: str


def plain(value: Value, depth: int = 0) -> Any:
    """Return a value as the data of `json`. Reading that back at the same type gives the value again."""
    value = values.peeked(value)
    if isinstance(value, float) and not math.isfinite(value):
        raise failure("data", "JSON and CSV have no way to write NaN or Infinity")
    if isinstance(value, str | int | float):
        text = spellings.text_of(value)
        return _Verbatim(text) if type(text) is JsonNumber else spellings.plain(value)
    if type(value) is dict:
        return _record(value, _deeper(depth))
    if type(value) is values.Secret:
        return repr(value)
    if type(value) is Error:
        details = {"status": value.status, "output": values.make_list(value.output) if value.output else None}
        known = {name: detail for name, detail in details.items() if detail is not None}
        return _record({"kind": value.kind, "message": value.message, **known}, _deeper(depth))
    if type(value) is not tuple or command_values.is_command(value[0]) or value[0] in _NOT_DATA:
        raise failure("data", "Only data can be written as JSON or CSV: no function, action, command or dynamic")
    return _constructed(value, depth)


def _deeper(depth: int) -> int:
    """Enter an array or an object. The limit is that of the readers."""
    if depth >= MAX_NESTING:
        raise failure("data", f"A value that is nested more than {MAX_NESTING} deep cannot be written as data")
    return depth + 1


def _record(record: dict[str, Value], depth: int) -> dict[str, Any]:
    record = json_values.members(record)
    members = {name: plain(field, depth) for name, field in record.items()}
    if None not in members.values():
        return members
    nulls = [name for name, data in members.items() if data is None]
    for name in nulls:
        if spellings.is_absent(record, name, evaluated(record[name])):
            del members[name]
    return members


def _object(members: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, data in members:
        if key in found:
            raise failure("data", f"An object cannot be written as JSON: {given_twice(key)}")
        found[key] = data
    return found


def _is_just_null(value: Value) -> bool:
    """Whether it is `Just Nothing` or the like, which null would confuse with `Nothing`."""
    if type(value) is not tuple or value[0] is not values.JUST:
        return False
    inner = evaluated(value[1])
    return type(inner) is tuple and (inner[0] in (values.NOTHING[0], values.UNIT[0]) or _is_just_null(inner))


def _constructed(value: Value, depth: int) -> Any:
    made_by, name = value[0], value[0].name
    if made_by in _NULLS:
        return None
    if made_by is opaque.TIME:
        text = spellings.text_of(evaluated(value[1]))
        return str(text) if type(text) is JsonTime else opaque.show_time(value)
    if made_by is opaque.BYTES:
        return opaque.bytes_of(value).hex()
    if made_by in _WRAPPERS and not _is_just_null(value):
        return plain(value[1], depth)
    if len(value) == 1 and made_by not in (NIL[0], map_trees.LEAF):
        return name
    depth = _deeper(depth)
    if made_by is CONS or made_by is NIL[0]:
        return [plain(item, depth) for item in values.items_of(value)]
    if made_by is arrays.ARRAY:
        return [plain(item, depth) for item in arrays.items_of(value)]
    if made_by is map_trees.SET:
        return [plain(node[map_trees.KEY], depth) for node in map_trees.nodes_in_order(value[1])]
    if made_by in (map_trees.LEAF, map_trees.NODE):
        nodes = map_trees.nodes_in_order(value)
        keys = [plain(node[map_trees.KEY], depth) for node in nodes]
        if all(isinstance(key, str) for key in keys):
            return {key: plain(node[map_trees.VALUE], depth) for key, node in zip(keys, nodes, strict=True)}
        return [plain((values.PAIR, node[map_trees.KEY], node[map_trees.VALUE]), depth) for node in nodes]
    if made_by is values.constructor("JsonObject", 1):
        return _object([(evaluated(key), plain(item, depth)) for _, key, item in values.items_of(value[1])])
    if name == values.TUPLE:
        return [plain(field, depth) for field in value[1:]]
    return {name: [plain(field, _deeper(depth)) for field in value[1:]]}


def to_json(value: Value) -> str:
    return _dumped(plain(value))


def _dumped(data: Any) -> str:
    try:
        text = _ENCODER.encode(data)
    except TypeError:
        text = _with_verbatim(data)
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def _with_verbatim(data: Any) -> str:
    """`json` has no way to write a number from its text."""
    if type(data) is list:
        return f"[{','.join([_with_verbatim(item) for item in data])}]"
    if type(data) is dict:
        members = [f"{_ENCODER.encode(key)}:{_with_verbatim(item)}" for key, item in data.items()]
        return f"{{{','.join(members)}}}"
    return data.text if type(data) is _Verbatim else _ENCODER.encode(data)


def json_pieces(value: Value, type_: Type) -> Iterator[str]:
    """A list has one element a line."""
    if not types.arguments_of(types.LIST, type_):
        yield to_json(value) + "\n"
        return
    separator = "["
    for item in values.iterate((value, value := None)[0]):
        yield separator + _dumped(plain(item, 1))
        separator = ",\n"
    yield "[]\n" if separator == "[" else "]\n"


def jsonl_pieces(value: Value, type_: Type) -> Iterator[str]:
    value, type_ = json_values.as_list(value, type_)
    items, value = values.iterate(value) if types.arguments_of(types.LIST, type_) else iter([value]), None
    for item in items:
        yield to_json(item) + "\n"
