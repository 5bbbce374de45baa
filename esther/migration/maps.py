"""Sorts again the maps and sets inside a value that has just been decoded. Nothing is evaluated.

Neighbouring keys were compared when their map was built, so all that tells any two keys apart is evaluated already.
"""

from __future__ import annotations

from esther.runtime import map_trees, order
from store.model.values import Dynamic, Raised, Thunk, Value


def resorted(root: Value) -> Value:
    """Tuples are copied, and all else is changed in place. Every cycle has a thunk, so those are left until last."""
    done: dict[int, tuple[Value, Value]] = {}  # It holds each old node, so that the id stays taken.
    thunks = [holder := Thunk(None, root)]

    def new(node: Value) -> Value:
        return done[id(node)][1] if id(node) in done else node

    for thunk in thunks:
        pending: list[tuple[Value, list[Value] | None]] = [(thunk.held, None)]
        while pending:
            node, parts = pending.pop()
            if parts is not None:
                done[id(node)] = node, _rebuilt(node, list(map(new, parts)))
            elif id(node) not in done and isinstance(node, Thunk):
                done[id(node)] = node, node
                thunks.append(node)
            elif id(node) not in done and isinstance(node, tuple | dict | Dynamic | Raised):
                pending.append((node, parts := _parts(node)))
                pending += [(part, None) for part in parts]
        thunk.held = new(thunk.held)
    return holder.held


def _may_be_unsorted(node: Value) -> bool:
    return type(node) is tuple and node[0] is map_trees.NODE and type(node[map_trees.KEY]) not in order.SCALARS


def _parts(node: Value) -> list[Value]:
    if _may_be_unsorted(node):
        return [
            part for each in map_trees.nodes_in_order(node) for part in (each[map_trees.KEY], each[map_trees.VALUE])
        ]
    if isinstance(node, tuple | dict):
        return list(node.values() if isinstance(node, dict) else node)
    return [node.value if isinstance(node, Dynamic) else node.dynamic]


def _rebuilt(node: Value, parts: list[Value]) -> Value:
    if _may_be_unsorted(node):
        return order.map_of(list(zip(parts[::2], parts[1::2], strict=True)))
    if isinstance(node, tuple):
        return tuple(parts)
    if isinstance(node, dict):
        node.update(zip(list(node), parts, strict=True))
    elif isinstance(node, Dynamic):
        node.value = parts[0]
    return node
