"""Scalars and tables of them: the part of the codec that must be fast.

The elements of a list are one column. A column of records or constructors is a column for each field,
and so on down, so built-in functions take the whole apart and put it together, with no Python step for
each field. Irregular values stay `BOXED`: the codec writes those node by node.

Each cell of an innermost column costs at least one token, which bounds what a file can make us allocate.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import repeat

from store.encoding.tokens import Reader, Writer
from store.errors import Malformed
from store.model import values
from store.model.values import Char, Path, Thunk, Value

SCALARS: tuple[type, ...] = (int, float, bool, str, Char, Path)
_TOKENS: tuple[type, ...] = (int, float, bool, str, str, str)
BOXED, RECORDS, DATA, CONSTANT, UNION, REPEATS = range(len(SCALARS), len(SCALARS) + 6)
LONGEST_TEXT, LARGEST_INT = 256, 1 << 512
"""Anything larger is worth sharing, and so is a node of the graph."""
SHORTEST_TABLE = 8
MAX_DEPTH, WRAPPER_DEPTH = 32, 6
"""A row of one field counts as several levels of depth, because it allocates a node and costs no token."""
_NOT_A_CHAR = "it has a Char that is not one character"
Column = tuple[list[Value], Value]


def settled(value: Value) -> Value:
    """Follow evaluated thunks and indirections. Nothing is evaluated."""
    while type(value) is Thunk and value.code is None:
        value = value.held
    if type(value) is Thunk and type(value := values.followed(value)) is Thunk:
        return values.watched(value.held) if value.code is values.watched and not value.held[1] else value
    return value


def is_small(value: Value) -> bool:
    kind = type(value)
    if kind is int:
        return bool(abs(value) < LARGEST_INT)
    return kind is float or kind is bool or (kind in SCALARS and len(value) <= LONGEST_TEXT)


def write_scalar(writer: Writer, scalar: Value) -> None:
    writer.put(SCALARS.index(type(scalar)), str(scalar) if isinstance(scalar, str) else scalar)


def read_scalar(reader: Reader) -> Value:
    if not 0 <= (index := reader.token(int)) < len(SCALARS):
        raise Malformed("it has a scalar of no known kind")
    token: Value = reader.token(_TOKENS[index])
    if (kind := SCALARS[index]) is type(token):
        return token
    if kind is Char and len(token) != 1:
        raise Malformed(_NOT_A_CHAR)
    return kind(token)


def field_depth(depth: int, width: int) -> int:
    return depth + (WRAPPER_DEPTH if width == 1 else 1)


class TableReader:
    """Rebuilds a list's elements from columns. `take` gives boxed values, and rows are added to `built`.

    A column comes with its outline (see `codec.Graph`), which has a type just if all its values do.
    """

    def __init__(self, reader: Reader, take: Callable[[int], list[Value]], built: list[Value]) -> None:
        self.reader, self.take, self.built = reader, take, built

    def column(self, size: int, depth: int = 0, *, in_union: bool = False) -> Column:
        reader = self.reader
        form = reader.below(REPEATS + 1)
        if depth > MAX_DEPTH:
            raise Malformed("its columns are nested too deeply")
        if form < len(SCALARS):
            cells: list[Value] = reader.column(size, _TOKENS[form])
            if SCALARS[form] is Char and not set(map(len, cells)) <= {1}:
                raise Malformed(_NOT_A_CHAR)
            cells = cells if SCALARS[form] is _TOKENS[form] else list(map(SCALARS[form], cells))
            return cells, cells[0] if cells else []
        if form == BOXED:
            return (cells := self.take(size)), cells
        if form == CONSTANT and in_union:
            return [constant := (reader.constructor(0),)] * size, constant
        if form == UNION:
            return self.union(size, depth)
        if form == REPEATS:
            distinct = reader.below(size + 1)
            indices = self.indices(size, distinct)
            cells, outline = self.column(distinct, depth + 1)
            return list(map(cells.__getitem__, indices)), outline
        if form == CONSTANT:
            raise Malformed("a constant column stands outside a union")
        rows, outline = self.records(size, depth) if form == RECORDS else self.data(size, depth)
        self.built += rows
        return rows, outline

    def indices(self, size: int, limit: int) -> list[int]:
        indices = self.reader.column(size, int)
        if not (indices and min(indices) >= 0 and max(indices) < limit):
            raise Malformed("an index of a column is out of range")
        return indices

    def union(self, size: int, depth: int) -> Column:
        sizes = [0] * self.reader.below(size + 1)
        tags = self.indices(size, len(sizes))
        for tag in tags:
            sizes[tag] += 1
        parts = [self.column(each, depth + 1, in_union=True) for each in sizes]
        groups = [iter(cells) for cells, _ in parts]
        return list(map(next, map(groups.__getitem__, tags))), [outline for _, outline in parts]

    def fields(self, size: int, width: int, depth: int) -> tuple[list[list[Value]], list[Value]]:
        if not width:
            raise Malformed("a table has rows without fields")
        fields = [self.column(size, field_depth(depth, width)) for _ in range(width)]
        return [cells for cells, _ in fields], [outline for _, outline in fields]

    def data(self, size: int, depth: int) -> Column:
        made_by = self.reader.constructor()
        fields, outlines = self.fields(size, made_by.arity, depth)
        return list(zip(repeat(made_by), *fields)), (made_by, *outlines)

    def records(self, size: int, depth: int) -> Column:
        names = self.reader.field_names()
        fields, outlines = self.fields(size, len(names), depth)
        rows = list(map(dict.copy, repeat(dict.fromkeys(names), size)))
        for name, column in zip(names, fields, strict=True):
            for row, field in zip(rows, column, strict=True):
                row[name] = field
        return rows, dict(zip(names, outlines, strict=True))
