"""Takes the elements of a list apart into the columns that `store.encoding.columns` describes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, count
from operator import itemgetter

from store.encoding import columns
from store.encoding.columns import SCALARS, is_small, settled
from store.encoding.ownership import UNSHARED, are_unshared
from store.encoding.tokens import spelling
from store.model import spellings, values
from store.model.values import Char, Path, Thunk, Value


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
        elif len(items) < columns.SHORTEST_TABLE or depth + columns.WRAPPER_DEPTH + 2 > columns.MAX_DEPTH:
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

    def constants(self, items: Sequence[Value]) -> None:
        if spellings.TEXTS_OF_NOTHINGS.keys().isdisjoint(map(id, items)):
            self.tokens += columns.CONSTANT, *spelling(items[0][0])[:-1]
        else:
            self.leave(items)

    def leave(self, items: Sequence[Value]) -> None:
        self.tokens.append(columns.LOOSE)
        self.loose.append(items)

    def union(self, items: Sequence[Value], sorts: list[object], depth: int) -> None:
        groups: defaultdict[object, list[Value]] = defaultdict(list)
        for sort, item in zip(sorts, items, strict=True):
            groups[sort].append(item)
        self.tokens += columns.UNION, len(groups)
        self.tokens += map(dict(zip(groups, count())).__getitem__, sorts)
        for sort, group in groups.items():
            if isinstance(sort, type):
                self.scalars(group)
            elif isinstance(sort, values.Constructor) and not sort.arity:
                self.constants(group)
            else:  # The fields of an earlier group may have claimed some of this one.
                ids = list(map(id, group))
                self.nodes(group, ids, depth + 1, are_rows=sort is not None and self.seen.isdisjoint(ids))

    def nodes(self, items: Sequence[Value], ids: list[int], depth: int, *, are_rows: bool) -> None:
        distinct = set(ids)
        if len(distinct) < len(ids):
            once = dict(zip(ids, items, strict=True))
            self.tokens += columns.REPEATS, len(once)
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
        if type(first) is dict:
            self.tokens += columns.RECORDS, len(keys), *keys
        else:
            self.tokens += columns.DATA, *spelling(first[0])
        for key in keys:
            self.column(list(map(itemgetter(key), items)), columns.below_rows(depth, len(keys)))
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
        return bool(min(items) > -columns.LARGEST_INT and max(items) < columns.LARGEST_INT)
    return kind is float or kind is bool or (kind in SCALARS and max(map(len, items)) <= columns.LONGEST_TEXT)


def _are_rows_alike(items: Sequence[Value]) -> bool:
    """Tell whether records, or constructors, all have the same fields, and have any."""
    first = items[0]
    if type(first) is tuple:
        return len(first) > 1 and len(set(map(itemgetter(0), items))) == 1
    if not first or set(map(len, items)) != {len(first)}:
        return False
    return list(chain.from_iterable(items)) == list(first) * len(items)
