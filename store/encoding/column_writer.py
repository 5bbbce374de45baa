"""Splits the elements of a list into the columns that `columns.py` describes.

Recording every node in `seen` would take a third of the time to save a table. So, like `marshal`, this uses reference
counts to skip the nodes that only their parent refers to. A stray reference makes a node look shared, which costs only
time: the bytes written are the same. Local variables are never counted, as Python versions count them differently.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, count
from operator import itemgetter
from sys import getrefcount

from store.encoding import columns
from store.encoding.columns import SCALARS, is_small, settled
from store.encoding.tokens import constructor_tokens
from store.model import spellings, values
from store.model.values import CONS, Char, Path, Thunk, Value

UNSHARED = 0
"""Stands in for the id of a node that nothing else refers to."""
_PROBE = (object(),)
_IN_PARENT = getrefcount(_PROBE[0])
_IN_PARENT_AND_LIST = max(map(getrefcount, list(_PROBE)))


def _are_unshared(children: Sequence[Value]) -> bool:
    """Tell whether nothing refers to any of these but its parent, once, and this list."""
    return max(map(getrefcount, children)) == _IN_PARENT_AND_LIST


def collect_run(cell: Value, items: list[Value], limit: int) -> Value:
    """Add a cell's element to `items`, then those of the unshared cells that follow, and return the rest."""
    items.append(cell[1])
    for _ in range(limit - len(items)):
        if getrefcount(cell[2]) != _IN_PARENT:
            break
        rest = cell[2]
        if type(rest) is Thunk and rest.code is None and getrefcount(rest.held) == _IN_PARENT:
            rest = rest.held
        if type(rest) is not tuple or rest[0] is not CONS:
            break
        cell = rest
        items.append(cell[1])
    return cell[2]


class TableWriter:
    """The rows that go into columns are added to `seen`, which holds the ids of the nodes written so far."""

    def __init__(self, items: Sequence[Value], seen: set[int]) -> None:
        self.seen = seen
        self.tokens: list[Value] = [len(items)]
        self.rows: list[int] = []
        """The ids of the rows, in the order in which they are built."""
        self.boxed: list[Sequence[Value]] = []
        self.column(items, 0)

    def column(self, children: Sequence[Value], depth: int) -> None:
        items, kind, is_direct = _uniform(children)
        if _are_small(items, kind):
            self.scalars(items)
        elif len(items) < columns.SHORTEST_TABLE or depth + columns.WRAPPER_DEPTH + 2 > columns.MAX_DEPTH:
            self.box(items)
        elif kind is not tuple and kind is not dict:
            self.union(items, list(map(self.key_of, items)), depth)
        elif (are_alike := _are_rows_alike(items)) and is_direct and all(map(_are_unshared, (children, items))):
            self.split(items, [UNSHARED] * len(items), depth)
        elif not self.seen.isdisjoint(ids := list(map(id, items))):
            self.union(items, list(map(self.key_of, items)), depth)
        elif are_alike:
            self.nodes(items, ids, depth, are_rows=True)
        else:
            self.union(items, list(map(itemgetter(0) if kind is tuple else _fields, items)), depth)

    def key_of(self, item: Value) -> object:
        """Items with equal keys can share a column. Those with the key None stay boxed."""
        kind = type(item)
        if kind is tuple or kind is dict:
            return None if id(item) in self.seen else item[0] if kind is tuple else _fields(item)
        return kind if is_small(item) else None

    def scalars(self, items: Sequence[Value]) -> None:
        kind = type(items[0])
        self.tokens.append(SCALARS.index(kind))
        self.tokens += map(str, items) if kind is Char or kind is Path else items

    def constants(self, items: Sequence[Value]) -> None:
        if spellings.TEXTS_OF_CONSTANTS.keys().isdisjoint(map(id, items)):
            self.tokens += columns.CONSTANT, *constructor_tokens(items[0][0])[:-1]
        else:
            self.box(items)

    def box(self, items: Sequence[Value]) -> None:
        self.tokens.append(columns.BOXED)
        self.boxed.append(items)

    def union(self, items: Sequence[Value], keys: list[object], depth: int) -> None:
        groups: defaultdict[object, list[Value]] = defaultdict(list)
        for key, item in zip(keys, items, strict=True):
            groups[key].append(item)
        self.tokens += columns.UNION, len(groups)
        self.tokens += map(dict(zip(groups, count())).__getitem__, keys)
        for key, group in groups.items():
            if isinstance(key, type):
                self.scalars(group)
            elif isinstance(key, values.Constructor) and not key.arity:
                self.constants(group)
            else:  # The fields of an earlier group may have included some rows of this one.
                ids = list(map(id, group))
                self.nodes(group, ids, depth + 1, are_rows=key is not None and self.seen.isdisjoint(ids))

    def nodes(self, items: Sequence[Value], ids: list[int], depth: int, *, are_rows: bool) -> None:
        distinct = set(ids)
        if len(distinct) < len(ids):
            once = dict(zip(ids, items, strict=True))
            self.tokens += columns.REPEATS, len(once)
            self.tokens += map(dict(zip(once, count())).__getitem__, ids)
            items, ids, depth = list(once.values()), list(once), depth + 1
        if are_rows:
            self.seen |= distinct
            self.split(items, ids, depth)
        else:
            self.box(items)

    def split(self, items: Sequence[Value], ids: list[int], depth: int) -> None:
        first = items[0]
        keys = list(first if type(first) is dict else range(1, len(first)))
        if type(first) is dict:
            self.tokens += columns.RECORDS, len(keys), *keys
        else:
            self.tokens += columns.DATA, *constructor_tokens(first[0])
        for key in keys:
            self.column(list(map(itemgetter(key), items)), columns.field_depth(depth, len(keys)))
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
