"""The hash table of `foldBy`, which its loop changes in place.

That is sound and never seen. Only the function given to `with_groups` gets the table, at one type, and once that has
returned no total can be read: the result is a copy.
"""

from __future__ import annotations

from collections.abc import Hashable

from esther.runtime.order import hashable
from esther.runtime.primitive import Lazy
from store.model.values import PAIR, TUPLE, Thunk, Value, apply, failure, force, make_list


class Group:
    __slots__ = ("key", "total")

    def __init__(self, key: Value, total: Value) -> None:
        self.key, self.total = key, total


class Groups(dict[Hashable, Group]):
    """By the `hashable` of their keys. Compiled code looks up the simplest itself."""

    __slots__ = ("start",)
    start: Value | None


def with_groups(start: Lazy, fill: Value) -> Value:
    groups = Groups()
    groups.start = start
    try:
        apply((fill, fill := None)[0], (groups,))
        return make_list([{"key": group.key, "value": group.total} for group in groups.values()])
    finally:
        groups.start = None
        groups.clear()


def group_of(groups: Value, key: Value) -> Value:
    if (group := groups.get(hashed := hashable(key))) is None:
        if groups.start is None:
            raise failure("argument", "These groups are finished")
        groups[hashed] = group = Group(key, groups.start)
    return PAIR, group, group.total


def set_total(group: Value, total: Value) -> bool:
    """The parts of a tuple or record are evaluated, or a pair of sums would grow by a thunk for each row."""
    group.total = total
    if type(total) is dict or (type(total) is tuple and total[0].name == TUPLE):
        for part in total.values() if type(total) is dict else total:
            if type(part) is Thunk:
                force(part)
    return True
