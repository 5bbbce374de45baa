"""Finds the nodes that only their parent refers to, which a walk cannot meet again and so need not remember.

Remembering every node would be a third of the time that saving a table takes. `marshal` spares itself
the same way. Any other reference to a node only makes it look shared, which costs time and nothing else:
the bytes that are written never depend on what is found here. No count is taken of a local variable, as
versions of Python differ on whether passing one makes a reference.
"""

from __future__ import annotations

from collections.abc import Sequence
from sys import getrefcount

from store.model.values import CONS, Thunk, Value

UNSHARED = 0
"""Stands for the id of a node that nothing will ask for."""
_PROBE = (object(),)
_IN_PARENT = getrefcount(_PROBE[0])
_IN_PARENT_AND_LIST = max(map(getrefcount, list(_PROBE)))


def are_unshared(children: Sequence[Value]) -> bool:
    """Tell whether nothing refers to any of these but its parent, once, and this list."""
    return max(map(getrefcount, children)) == _IN_PARENT_AND_LIST


def gather(cell: Value, items: list[Value], limit: int) -> Value:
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
