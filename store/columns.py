"""Scalars and tables of them: the part of the codec that must be fast.

The elements of a list are one column. A column of records or constructors is a column for each field,
and so on down, so built-in functions take the whole apart and put it together, with no Python step for
each field. What fits no pattern is left `_LOOSE`, for the codec to write node by node.

Each cell of an innermost column costs at least one token, which bounds what a file can make us allocate.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import chain, count, repeat
from operator import itemgetter

from store import values
from store.errors import Malformed
from store.ownership import UNSHARED, are_unshared
from store.tokens import Reader, Writer, spelling
from store.values import Char, Path, Thunk, Value

SCALARS: tuple[type, ...] = (int, float, bool, str, Char, Path)
_TOKENS: tuple[type, ...] = (int, float, bool, str, str, str)
_LOOSE, _RECORDS, _DATA, _CONSTANT, _UNION, _REPEATS = range(len(SCALARS), len(SCALARS) + 6)
_LONGEST_TEXT, _LARGEST_INT = 256, 1 << 512
"""Anything larger is worth sharing, and so is a node of the graph."""
SHORTEST_TABLE = 8
_MAX_DEPTH, _WRAPPER_DEPTH = 32, 6
"""Rows of one field count for several levels: each level of them allocates anew, and takes no more tokens."""


def settled(value: Value) -> Value:
    """Look through thunks that only stand for another value. Nothing is evaluated."""
    while type(value) is Thunk and (value.code is None or value.code is values.redirected):
        value = value.held
    return value


def is_small(value: Value) -> bool:
    kind = type(value)
    if kind is int:
        return bool(abs(value) < _LARGEST_INT)
    return kind is float or kind is bool or (kind in SCALARS and len(value) <= _LONGEST_TEXT)


def write_scalar(writer: Writer, scalar: Value) -> None:
    writer.put(SCALARS.index(type(scalar)), str(scalar) if isinstance(scalar, str) else scalar)


def read_scalar(reader: Reader) -> Value:
    index = reader.below(len(SCALARS))
    return SCALARS[index](reader.token(_TOKENS[index]))


def _below_rows(depth: int, width: int) -> int:
    return depth + (_WRAPPER_DEPTH if width == 1 else 1)


class Table:
    """Takes a list's elements apart. The rows that it claims are added to `seen`, which holds the ids of nodes."""

    def __init__(self, items: Sequence[Value], seen: set[int]) -> None:
        self.seen = seen
        self.tokens: list[Value] = [len(items)]
        self.rows: list[int] = []
        """The ids of the rows, in the order in which they are built."""
        self.loose: list[Sequence[Value]] = []
        self.column(items, 0)

    def column(self, children: Sequence[Value], depth: int) -> None:
        items, kind, is_direct = _uniform(children)
        if _are_small(items, kind):
            self.scalars(items)
        elif len(items) < SHORTEST_TABLE or depth + _WRAPPER_DEPTH + 2 > _MAX_DEPTH:
            self.leave(items)
        elif kind is not tuple and kind is not dict:
            self.union(items, list(map(self.sort_of, items)), depth)
        elif (are_alike := _are_rows_alike(items)) and is_direct and all(map(are_unshared, (children, items))):
            self.take_apart(items, [UNSHARED] * len(items), depth)
        elif not self.seen.isdisjoint(ids := list(map(id, items))):
            self.union(items, list(map(self.sort_of, items)), depth)
        elif are_alike:
            self.nodes(items, ids, depth, are_rows=True)
        else:
            self.union(items, list(map(itemgetter(0) if kind is tuple else _fields, items)), depth)

    def sort_of(self, item: Value) -> object:
        """Items of one sort can share a column. Those of the sort None cannot be taken apart."""
        kind = type(item)
        if kind is tuple or kind is dict:
            return None if id(item) in self.seen else item[0] if kind is tuple else _fields(item)
        return kind if is_small(item) else None

    def scalars(self, items: Sequence[Value]) -> None:
        kind = type(items[0])
        self.tokens.append(SCALARS.index(kind))
        self.tokens += map(str, items) if kind is Char or kind is Path else items

    def leave(self, items: Sequence[Value]) -> None:
        self.tokens.append(_LOOSE)
        self.loose.append(items)

    def union(self, items: Sequence[Value], sorts: list[object], depth: int) -> None:
        groups: defaultdict[object, list[Value]] = defaultdict(list)
        for sort, item in zip(sorts, items, strict=True):
            groups[sort].append(item)
        self.tokens += _UNION, len(groups)
        self.tokens += map(dict(zip(groups, count())).__getitem__, sorts)
        for sort, group in groups.items():
            if isinstance(sort, type):
                self.scalars(group)
            elif isinstance(sort, values.Constructor) and not sort.arity:
                self.tokens += _CONSTANT, spelling(sort)[0]
            else:  # The fields of an earlier group may have claimed some of this one.
                ids = list(map(id, group))
                self.nodes(group, ids, depth + 1, are_rows=sort is not None and self.seen.isdisjoint(ids))

    def nodes(self, items: Sequence[Value], ids: list[int], depth: int, *, are_rows: bool) -> None:
        distinct = set(ids)
        if len(distinct) < len(ids):
            once = dict(zip(ids, items, strict=True))
            self.tokens += _REPEATS, len(once)
            self.tokens += map(dict(zip(once, count())).__getitem__, ids)
            items, ids, depth = list(once.values()), list(once), depth + 1
        if are_rows:
            self.seen |= distinct
            self.take_apart(items, ids, depth)
        else:
            self.leave(items)

    def take_apart(self, items: Sequence[Value], ids: list[int], depth: int) -> None:
        first = items[0]
        keys = list(first if type(first) is dict else range(1, len(first)))
        self.tokens += (_RECORDS, len(keys), *keys) if type(first) is dict else (_DATA, *spelling(first[0]))
        for key in keys:
            self.column(list(map(itemgetter(key), items)), _below_rows(depth, len(keys)))
        self.rows += ids


def _fields(record: Value) -> tuple[str, ...] | None:
    return tuple(record) or None


def _uniform(children: Sequence[Value]) -> tuple[Sequence[Value], type | None, bool]:
    """Look through evaluated thunks, and find the one Python type of the items, if they have one.

    The items are direct if no more than one thunk stood before each.
    """
    items, kinds, is_direct = children, set(map(type, children)), True
    if Thunk in kinds:
        items = [child.held for child in children if child.code is None] if len(kinds) == 1 else ()
        if not (is_direct := len(items) == len(children)):
            items = [settled(child) if type(child) is Thunk else child for child in children]
        kinds = set(map(type, items))
    return items, kinds.pop() if len(kinds) == 1 else None, is_direct


def _are_small(items: Sequence[Value], kind: type | None) -> bool:
    if kind is int:
        return bool(min(items) > -_LARGEST_INT and max(items) < _LARGEST_INT)
    return kind is float or kind is bool or (kind in SCALARS and max(map(len, items)) <= _LONGEST_TEXT)


def _are_rows_alike(items: Sequence[Value]) -> bool:
    """Tell whether records, or constructors, all have the same fields, and have any."""
    first = items[0]
    if type(first) is tuple:
        return len(first) > 1 and len(set(map(itemgetter(0), items))) == 1
    if not first or set(map(len, items)) != {len(first)}:
        return False
    return list(chain.from_iterable(items)) == list(first) * len(items)


class TableReader:
    """Puts a list's elements together. `take` gives loose values, and rows are added to `built`."""

    def __init__(self, reader: Reader, take: Callable[[int], list[Value]], built: list[Value]) -> None:
        self.reader, self.take, self.built = reader, take, built

    def column(self, size: int, depth: int = 0, *, in_union: bool = False) -> list[Value]:
        reader = self.reader
        form = reader.below(_REPEATS + 1)
        if depth > _MAX_DEPTH:
            raise Malformed("its columns are nested too deeply")
        if form < len(SCALARS):
            tokens: list[Value] = reader.column(size, _TOKENS[form])
            return tokens if SCALARS[form] is _TOKENS[form] else list(map(SCALARS[form], tokens))
        if form == _LOOSE:
            return self.take(size)
        if form == _CONSTANT and in_union:
            return [(values.constructor(reader.name(), 0),)] * size
        if form == _UNION:
            return self.union(size, depth)
        if form == _REPEATS:
            distinct = reader.below(size + 1)
            indices = self.indices(size, distinct)
            return list(map(self.column(distinct, depth + 1).__getitem__, indices))
        if form == _CONSTANT:
            raise Malformed("a constant column stands outside a union")
        rows = self.records(size, depth) if form == _RECORDS else self.data(size, depth)
        self.built += rows
        return rows

    def indices(self, size: int, limit: int) -> list[int]:
        indices = self.reader.column(size, int)
        if not (indices and min(indices) >= 0 and max(indices) < limit):
            raise Malformed("an index of a column is out of range")
        return indices

    def union(self, size: int, depth: int) -> list[Value]:
        sizes = [0] * self.reader.below(size + 1)
        tags = self.indices(size, len(sizes))
        for tag in tags:
            sizes[tag] += 1
        groups = [iter(self.column(each, depth + 1, in_union=True)) for each in sizes]
        return list(map(next, map(groups.__getitem__, tags)))

    def fields(self, size: int, width: int, depth: int) -> list[list[Value]]:
        if not width:
            raise Malformed("a table has rows without fields")
        return [self.column(size, _below_rows(depth, width)) for _ in range(width)]

    def data(self, size: int, depth: int) -> list[Value]:
        made_by = self.reader.constructor()
        return list(zip(repeat(made_by), *self.fields(size, made_by.arity, depth)))

    def records(self, size: int, depth: int) -> list[Value]:
        names = self.reader.field_names()
        fields = self.fields(size, len(names), depth)
        rows = list(map(dict.copy, repeat(dict.fromkeys(names), size)))
        for name, column in zip(names, fields, strict=True):
            for row, field in zip(rows, column, strict=True):
                row[name] = field
        return rows
