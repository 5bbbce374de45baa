"""A flow's graph, which may be cyclic or unfold for ever, as a finite tree.

A node that is reached again from inside itself becomes a `_Recursive`, and the way back an `_Again`. A definition with
parameters makes new nodes at each unfolding, so it has no such way back: only its beginning is kept.
"""

from __future__ import annotations

import sys

from store.model import values
from store.model.values import CONS, Raised, Value, constructor, evaluated

_RECURSIVE, _AGAIN = constructor("_Recursive", 2), constructor("_Again", 1)
_BRANCHING = ("_Alternate", "_Sum", "_AlternateAll", "_SumAll")
_OF_LISTS = ("_ConstructAll", "_ProductAll", "_AlternateAll", "_SumAll")
_OF_GRAPHS = (
    "_Compose", "_Construct", "_Product", "_Alternate", "_Sum", "_While", "_Label", "_LabelBy", "_Each", "_AnyLabel",
)  # fmt: skip
_MOST_NODES = 20_000
_PREVIEW_NODES, _PREVIEW_BRANCHINGS = 200, 2


def finite(unseen: Value, graph: Value) -> Value:
    """`unseen` is the Esther function that makes one step of a part that is cut off."""
    whole = _Walk(unseen, _MOST_NODES)
    tree = whole.tree(graph, sys.maxsize)
    return tree if whole.room > 0 else _Walk(unseen, _PREVIEW_NODES).tree(graph, _PREVIEW_BRANCHINGS)


class _Walk:
    def __init__(self, unseen: Value, room: int) -> None:
        self.unseen, self.room = unseen, room
        self.path: dict[int, str | None] = {}
        """The nodes that enclose this one, by identity, with the names of those that are recursive."""
        self.names: dict[str, int] = {}
        """The names that are taken, each with the last number that was put after it."""

    def tree(self, graph: Value, branchings: int) -> Value:
        try:
            node = evaluated(graph)
            if id(node) in self.path:
                name = self.path[id(node)] = self.path[id(node)] or self._unused("self")
                return _AGAIN, name
            self.room -= 1
            if node[0] is not _RECURSIVE and node[0].name not in _OF_GRAPHS + _OF_LISTS:
                return node
            branchings -= node[0].name in _BRANCHING
            if self.room > 0 and branchings >= 0 and (parts := self._parts(node)) is not None:
                return self._rebuilt(node, parts, branchings)
        except Raised as error:  # A part that cannot be built fails only if it is run.
            if values.passes_through(error):
                raise
        return values.apply(self.unseen, (graph,))

    def _parts(self, node: Value) -> list[Value] | None:
        if node[0].name not in _OF_LISTS:
            return list(node[2:] if node[0] is _RECURSIVE else node[1:])
        parts, cell = [], evaluated(node[1])
        while cell[0] is CONS:
            parts.append(cell[1])
            cell = evaluated(cell[2])
            if len(parts) > _MOST_NODES:
                return None
        return parts

    def _rebuilt(self, node: Value, parts: list[Value], branchings: int) -> Value:
        self.path[id(node)] = self._unused(evaluated(node[1])) if node[0] is _RECURSIVE else None
        trees = [self.tree(part, branchings) for part in parts]
        name = self.path.pop(id(node))
        if node[0] is _RECURSIVE:
            return _RECURSIVE, name, trees[0]
        tree = (node[0], values.make_list(trees)) if node[0].name in _OF_LISTS else (node[0], *trees)
        return tree if name is None else (_RECURSIVE, name, tree)

    def _unused(self, name: str) -> str:
        found = name
        while found in self.names:
            self.names[name] += 1
            found = f"{name}{self.names[name]}"
        self.names[found] = 1
        return found
