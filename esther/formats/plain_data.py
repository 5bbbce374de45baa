"""Plain data, as JSON, TOML and YAML give it: the type that it shows, and its value at a given type."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from datetime import date, time
from functools import partial
from itertools import repeat
from typing import Any

from esther.formats import times
from esther.formats.documents import JsonTime, with_spelling
from esther.formats.text_io import EXACT_IN_A_REAL, excerpt
from esther.runtime import arrays, json_values, map_trees, opaque, order
from esther.runtime.json_values import KEPT, OTHERS, SKIPPED
from esther.runtime.library_types import FLOW, JSON, MAP, MAYBE, SET
from esther.runtime.row_batches import RowBatch
from store.encoding.definitions import DataType, data_type
from store.encoding.objects import Pool
from store.model import types, values
from store.model.notation import field_name, show_type
from store.model.spellings import absent, kind_of, spelt
from store.model.types import BOOL, HIDDEN, INT, LIST, REAL, STRING, TIME, Con, Row, Type
from store.model.values import JUST, NOTHING, PAIR, Raised, Value, failure, make_list

MOST_FIELDS = 500
"""Objects with more different keys than this are tables of their own, not records."""
_SCALARS: dict[type, Type] = {bool: BOOL, int: INT, float: REAL, str: STRING}
Decoder = Callable[[Any], Value]


def type_of(samples: Sequence[Any]) -> Type:
    """Return the one type of all these values. Where they have none, it is `Json`."""
    present = [sample for sample in samples if sample is not None]
    kinds = {date if isinstance(each, date) else str if isinstance(each, time) else kind_of(each) for each in present}
    found: Type = JSON
    if kinds == {int, float} and all(isinstance(each, float) or abs(each) <= EXACT_IN_A_REAL for each in present):
        found = REAL
    elif kinds == {list}:
        found = types.applied(LIST, type_of([item for each in present for item in each]))
    elif kinds == {dict}:
        if len(keys := dict.fromkeys([key for each in present for key in each])) <= MOST_FIELDS:
            found = Row(tuple([(key, type_of([each.get(key) for each in present])) for key in keys]))
    elif len(kinds) == 1:
        found = _SCALARS.get(kinds.pop(), TIME)
    return found if len(present) == len(samples) else types.applied(MAYBE, found)


def representatives(samples: Sequence[Any]) -> list[Any]:
    """Return a few JSON values that stand for all these in `type_of`, whatever others are added."""
    kept = {type(each): each for each in samples}
    if int in kept:
        kept[int] = max([abs(each) for each in samples if type(each) is int])
    if list in kept:
        kept[list] = representatives([item for each in samples if type(each) is list for item in each])
    if kept.pop(dict, None) is None:
        return list(kept.values())
    objects = [each for each in samples if type(each) is dict]
    keys = list(dict.fromkeys([key for each in objects for key in each]))
    if len(keys) > MOST_FIELDS:
        return [*kept.values(), dict.fromkeys(keys[: MOST_FIELDS + 1])]
    members = {key: representatives([each.get(key) for each in objects]) for key in keys}
    rows = range(max(map(len, members.values()), default=1))
    return [*kept.values(), *[{key: its[row % len(its)] for key, its in members.items()} for row in rows]]


class Mismatch(Exception):
    def __init__(self, cause: str) -> None:
        self.cause, self.path = cause, ""

    def __str__(self) -> str:
        return f"{self.path or 'the value'} {self.cause}"


def _mismatch(data: Any, type_: Type) -> Mismatch:
    words = {dict: "an object", list: "a list", type(None): "null or missing", bool: str(data).lower()}
    shown = excerpt(data) if type(data) is str else words.get(type(data)) or excerpt(str(data))[1:-1]
    return Mismatch(f"is {shown}, which is not of type {show_type(type_)}")


class Decoders:
    """Makes the function for each type once. If `is_exact`, a key that a record's type lacks is an error."""

    def __init__(self, pool: Pool, *, is_exact: bool) -> None:
        self.pool, self.is_exact = pool, is_exact
        self._made: dict[Type, Decoder] = {}

    def __call__(self, type_: Type) -> Decoder:
        if type_ not in self._made:
            self._made[type_] = self._make(type_)
        return self._made[type_]

    def rows(self, type_: Type, data: list[Any]) -> Sequence[Value]:
        """Decode many values, or none if one does not fit. Records that skip members are decoded a column at a time."""
        try:
            if not isinstance(type_, Row) or SKIPPED not in type_.fields or set(map(type, data)) != {dict}:
                return list(map(self(type_), data))
            columns: dict[str, Sequence[Value]] = {}
            for name, field in json_values.named_fields(type_):
                column = list(map(dict.get, data, repeat(name)))
                is_ready = {_SCALARS.get(kind) for kind in set(map(type, column))} == {field}
                columns[name] = column if is_ready else list(map(self(field), column))
            return RowBatch(len(data), columns | {OTHERS: [values.UNIT] * len(data)})
        except (Mismatch, Raised) as error:
            if values.passes_through(error):
                raise
            return []

    def _make(self, type_: Type) -> Decoder:
        head, arguments = types.spine(type_)
        if isinstance(head, Row):
            named = Row(tuple(json_values.named_fields(head)))
            fields = [(name, self(field)) for name, field in named.fields]
            if SKIPPED in head.fields:
                return partial(_record, named, [*fields, (OTHERS, self(HIDDEN))], False)
            if KEPT in head.fields:
                return partial(_record, named, fields, False, keeps_others=True)
            return partial(_record, named, fields, self.is_exact)
        if head == HIDDEN:
            return lambda _: values.UNIT
        if head == LIST:
            return lambda data: (
                make_list(items([self(arguments[0])] * len(data), data)) if type(data) is list else _fail(data, type_)
            )
        if types.is_tuple(head):
            return lambda data: values.make_tuple(*self._fields(arguments, data, type_))
        if head == MAYBE:
            inner = self(arguments[0])
            if types.spine(arguments[0])[0] in (MAYBE, types.UNIT):
                return partial(self._nested_maybe, arguments[0], type_)
            return lambda data: NOTHING if data is None else (JUST, inner(data))
        if head == JSON:
            return as_json
        if head == MAP:
            return partial(self._map, type_, self(arguments[0]), self(arguments[1]), self(types.tuple_of(arguments)))
        if head == SET:
            return partial(self._set, self(types.applied(LIST, arguments[0])))
        if types.array_element(type_):
            as_list = self(types.applied(LIST, arguments[0]))
            return lambda data: arrays.from_list(as_list(data))
        if head == types.ERROR:
            details = (
                ("status", types.applied(MAYBE, INT)),
                ("output", types.applied(MAYBE, types.applied(LIST, STRING))),
            )
            return partial(_error, self(Row((("kind", STRING), ("message", STRING), *details))))
        if isinstance(head, Con) and head.digest and head != FLOW:
            return partial(self._variant, type_, arguments, data_type(self.pool, head))
        if head not in (*_SCALARS.values(), TIME, types.PATH, types.CHAR, types.UNIT, types.BYTES):
            raise failure("type", f"Data cannot be read as {show_type(type_)}")
        return partial(_scalar, type_, next((kind for kind, its in _SCALARS.items() if its == head), None))

    def _nested_maybe(self, inner: Type, type_: Type, data: Any) -> Value:
        """A `Just` of what is itself null is `{"Just": [null]}`."""
        if type(data) is dict and data.keys() == {"Just"}:
            return JUST, *self._fields([inner], data["Just"], type_)
        return NOTHING if data is None else (JUST, self(inner)(data))

    def _fields(self, fields: Sequence[Type], data: Any, whole: Type) -> list[Value]:
        if type(data) is not list or len(data) != len(fields):
            raise _mismatch(data, whole)
        return items([self(field) for field in fields], data)

    def _map(self, type_: Type, key: Decoder, content: Decoder, pair: Decoder, data: Any) -> Value:
        """A map is an object, or a list of pairs."""
        if type(data) is dict:
            contents = _record(Row(()), [(name, content) for name in data], False, data)
            pairs = [(key(name), each) for name, each in contents.items()]
        elif type(data) is list:
            pairs = [each[1:] for each in items([pair] * len(data), data)]
        else:
            raise _mismatch(data, type_)
        if len(map_trees.nodes_in_order(tree := order.map_of(pairs))) < len(pairs):
            raise Mismatch("has a key that is given twice")
        return tree

    def _set(self, decode: Decoder, data: Any) -> Value:
        """Of equal members, such as `1.0` and `1.00`, the first keeps its spelling."""
        return map_trees.SET, order.map_of([(member, values.UNIT) for member in values.items_of(decode(data))[::-1]])

    def _variant(self, type_: Type, arguments: list[Type], definition: DataType, data: Any) -> Value:
        """A constructor is its name, or if it has fields, `{"Name": [fields]}`."""
        name, given = next(iter(data.items())) if type(data) is dict and len(data) == 1 else (data, [])
        if type(name) is not str or name not in definition.constructors:
            raise _mismatch(data, type_)
        fields = [types.substitute(field, arguments) for field in definition.constructors[name]]
        return (definition.constructor(name), *self._fields(fields, given, type_))


def _record(
    row: Row, fields: list[tuple[str, Decoder]], is_exact: bool, data: Any, *, keeps_others: bool = False
) -> Value:
    if type(data) is not dict:
        raise _mismatch(data, row)
    record = {}
    try:
        for name, decode in fields:
            record[name] = decode(data.get(name))
        if is_exact and not data.keys() <= record.keys():
            name = next(key for key in data if key not in record)
            raise Mismatch("is not in the type that was found for this file, and would be lost")
    except Mismatch as mismatch:
        mismatch.path = f".{field_name(name)}{mismatch.path}"
        raise
    if keeps_others:
        members = [(key, NOTHING if key in record else as_json(member)) for key, member in data.items()]
        record[OTHERS] = json_values.others(members, record, [name for name in record if name not in data])
    elif OTHERS not in record and not record.keys() <= data.keys():
        nothing = absent(frozenset(record))
        record |= {name: nothing for name, field in record.items() if field is NOTHING and name not in data}
    return record


def items(decoders: Sequence[Decoder], data: list[Any], first_index: int = 0) -> list[Value]:
    decoded: list[Value] = []
    try:
        for decode, item in zip(decoders, data, strict=True):
            decoded.append(decode(item))
    except Mismatch as mismatch:
        mismatch.path = f"[{first_index + len(decoded)}]{mismatch.path}"
        raise
    return decoded


def _error(decode: Decoder, data: Any) -> Value:
    record = decode(data)
    return values.Error(record["kind"], record["message"], None, data.get("status"), tuple(data.get("output") or ()))


def _fail(data: Any, type_: Type) -> Value:
    raise _mismatch(data, type_)


def _scalar(type_: Type, kind: type | None, data: Any) -> Value:
    if type(data) is kind or (kind is float and isinstance(data, float)):
        return data
    if type_ == REAL and type(data) is int and abs(data) <= EXACT_IN_A_REAL:
        return with_spelling(float(data), str(data))
    text = data.isoformat() if isinstance(data, date | time) else data if type(data) is str else None
    if text is not None and type_ == TIME and (instant := times.from_text(text)):
        return (opaque.TIME, spelt(instant[1], JsonTime(text))) if type(data) is str else instant
    if text is not None and (type_ in (STRING, types.PATH) or (type_ == types.CHAR and len(text) == 1)):
        return text if type_ == STRING else values.Path(text) if type_ == types.PATH else values.Char(text)
    if text is not None and type_ == types.BYTES and re.fullmatch("(?:[0-9a-fA-F]{2})*+", text):
        return opaque.make_bytes(bytes.fromhex(text))
    if data is None and type_ == types.UNIT:
        return values.UNIT
    raise _mismatch(data, type_)


def as_json(data: Any) -> Value:
    if data is None:
        return (json_values.NULL,)
    if type(data) is list:
        return json_values.ARRAY, make_list([as_json(item) for item in data])
    if type(data) is dict:
        return json_values.OBJECT, make_list([(PAIR, key, as_json(item)) for key, item in data.items()])
    data = data.isoformat() if isinstance(data, date | time) else data
    return json_values.SCALARS[kind_of(data)], data
