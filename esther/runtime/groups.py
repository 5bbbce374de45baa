"""The hash table of `foldBy` and `groupBy`, which their loops change in place.

That is sound and never seen. Only the function given to `with_groups` gets the table, at one type, and once that has
returned no total can be read: the result is a copy.
"""

from __future__ import annotations

from collections.abc import Hashable

from esther.runtime.order import FLAT_KEYS, hashable
from esther.runtime.primitive import Lazy
from esther.runtime.row_batches import unbundled
from store.model.values import PAIR, TUPLE, Thunk, Value, apply, failure, force, make_list


class Group:
    """Its `items` go in front of its total, which is then a list. They are laid out as `unbundled` takes them."""

    __slots__ = ("items", "key", "total")

    def __init__(self, key: Value, total: Value) -> None:
        self.key, self.total = key, total
        self.items: list[Value] | None = None

    def result(self) -> Value:
        items, self.items = self.items, None
        return {"key": self.key, "value": self.total if items is None else unbundled(items, self.total)}


Groups = dict[Hashable, Group]
"""By the `group_key` of their keys, and under None one to copy. Compiled code looks up the simplest itself."""


def with_groups(start: Lazy, fill: Value) -> Value:
    groups: Groups = {None: Group(None, start)}
    try:
        apply((fill, fill := None)[0], (groups,))
        del groups[None]
        return make_list([group.result() for group in groups.values()])
    finally:
        groups.clear()


def group_key(key: Value) -> Hashable:
    """Hash the parts of a tuple or record one by one, after evaluating them all, as compiled code can do too."""
    if type(key) is tuple and len(key) == 2 and type(key[1]) in FLAT_KEYS:
        return key[0].name, key[1]  # As `hashable` has it, for the sake of times.
    if type(key) is dict:
        parts = [key[name] for name in sorted(key, reverse=True)]
    elif type(key) is tuple and key[0].name == TUPLE:
        parts = list(key[:0:-1])
    else:
        return hashable(key)
    parts = [force(part) if type(part) is Thunk else part for part in parts]
    return tuple([part if type(part) is str else hashable(part) for part in parts])


def group_of(groups: Value, key: Value) -> Value:
    if (group := groups.get(hashed := group_key(key))) is None:
        if None not in groups:
            raise failure("argument", "These groups are finished")
        groups[hashed] = group = Group(key, groups[None].total)
    return PAIR, group, group.total


def add_item(group: Value, item: Lazy) -> bool:
    """A loop over columns passes a bundle, which no Esther value looks like."""
    if group.items is None:
        group.items = []
    group.items += item if type(item) is tuple and type(item[0]) is tuple else (None, item)
    return True


def set_total(group: Value, total: Value) -> bool:
    """The parts of a tuple or record are evaluated, or a pair of sums would grow by a thunk for each row."""
    group.total = total
    if type(total) is dict or (type(total) is tuple and total[0].name == TUPLE):
        for part in total.values() if type(total) is dict else total:
            if type(part) is Thunk:
                force(part)
    return True
