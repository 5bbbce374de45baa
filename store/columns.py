"""Scalars and tables of them: the part of the codec that must be fast.

A list whose elements are all small scalars, or all unshared rows of one shape that hold them, is taken
apart and put together by built-in functions, with no Python step for each field.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import repeat
from operator import itemgetter

from msgspec import Struct

from store import values
from store.errors import Malformed
from store.tokens import Reader, Writer
from store.values import CONS, Char, Path, Thunk, Value

SCALARS: tuple[type, ...] = (int, float, bool, str, Char, Path)
_TOKENS: tuple[type, ...] = (int, float, bool, str, str, str)
_LONGEST_TEXT, _LARGEST_INT = 256, 1 << 512
"""Anything larger is worth sharing, and so is a node of the graph."""
_SHORTEST_TABLE = 8
_PLAIN, _RECORDS, _DATA = range(3)


def settled(value: Value) -> Value:
    """Look through thunks that only stand for another value. Nothing is evaluated."""
    while type(value) is Thunk and (value.code is None or value.code is values.redirected):
        value = value.held
    return value


def is_small(value: Value) -> bool:
    kind = type(value)
    if kind is int:
        return bool(abs(value) < _LARGEST_INT)
    return kind is float or kind is bool or (isinstance(value, str) and len(value) <= _LONGEST_TEXT)


def write_scalar(writer: Writer, scalar: Value) -> None:
    writer.put(SCALARS.index(type(scalar)), str(scalar) if isinstance(scalar, str) else scalar)


def read_scalar(reader: Reader) -> Value:
    index = reader.below(len(SCALARS))
    return SCALARS[index](reader.token(_TOKENS[index]))


class Table(Struct):
    """`shape` says what the elements are, and `rows` holds their ids, unless they are scalars."""

    shape: tuple[int | str, ...]
    columns: list[Sequence[Value]]
    rows: Sequence[int] = ()

    def write(self, writer: Writer) -> None:
        writer.put(len(self.columns[0]), len(self.columns), *self.shape)
        for column in self.columns:
            kind = type(column[0])
            writer.put(SCALARS.index(kind))
            writer.tokens += map(str, column) if kind is Char or kind is Path else column


def tabulate(items: Sequence[Value], seen: Mapping[int, int]) -> Table | None:
    """Return the elements as a table, if they make one and none of them is among those `seen`."""
    if len(items) < _SHORTEST_TABLE:
        return None
    items, kind = _uniform(items)
    if kind is dict and len(set(map(tuple, items))) == 1:
        shape, keys = (_RECORDS, *items[0]), list(items[0])
    elif kind is tuple and items[0][0] is not CONS and len(set(map(itemgetter(0), items))) == 1:
        shape, keys = (_DATA, items[0][0].name), list(range(1, len(items[0])))
    else:
        column = _column(items)
        return None if column is None else Table((_PLAIN,), [column])
    columns = []
    for key in keys:
        if (column := _column(list(map(itemgetter(key), items)))) is None:
            return None
        columns.append(column)
    rows = list(map(id, items))
    distinct = set(rows)
    if columns and len(distinct) == len(rows) and seen.keys().isdisjoint(distinct):
        return Table(shape, columns, rows)
    return None


def _uniform(items: Sequence[Value]) -> tuple[Sequence[Value], type | None]:
    """Look through evaluated thunks, and find the one Python type of the items, if they have one."""
    kinds = set(map(type, items))
    if Thunk in kinds:
        items = [item.held if type(item) is Thunk and item.code is None else settled(item) for item in items]
        kinds = set(map(type, items))
    return items, kinds.pop() if len(kinds) == 1 else None


def _column(items: Sequence[Value]) -> Sequence[Value] | None:
    items, kind = _uniform(items)
    if kind is int:
        return items if min(items) > -_LARGEST_INT and max(items) < _LARGEST_INT else None
    if kind is str or kind is Path:
        return items if max(map(len, items)) <= _LONGEST_TEXT else None
    return items if kind in SCALARS else None


def read_table(reader: Reader) -> tuple[list[Value], bool]:
    """Return the elements, and whether they are rows."""
    size, width, shape = reader.count(), reader.count(), reader.below(_DATA + 1)
    if not width or (shape == _PLAIN and width > 1):
        raise Malformed("a table has the wrong number of columns")
    names = reader.column({_PLAIN: 0, _RECORDS: width, _DATA: 1}[shape], str)
    columns = [_read_column(reader, size) for _ in range(width)]
    if shape == _PLAIN:
        return columns[0], False
    if shape == _DATA:
        return list(zip(repeat(values.constructor(names[0], width)), *columns)), True
    rows = list(map(dict.copy, repeat(dict.fromkeys(names), size)))
    for name, column in zip(names, columns, strict=True):
        for row, field in zip(rows, column, strict=True):
            row[name] = field
    return rows, True


def _read_column(reader: Reader, size: int) -> list[Value]:
    index = reader.below(len(SCALARS))
    tokens: list[Value] = reader.column(size, _TOKENS[index])
    return tokens if SCALARS[index] is _TOKENS[index] else list(map(SCALARS[index], tokens))
