"""What the run time knows of the library's `Map` and `Set`: enough to show and compare them by their contents."""

from __future__ import annotations

from store.values import Value, constructor, evaluated

LEAF, NODE, SET = constructor("_Leaf", 0), constructor("_Node", 5), constructor("_Set", 1)
KEY, VALUE, _LEFT, _RIGHT = 2, 3, 4, 5
"""Positions in a node, which starts with its size."""


def nodes_in_order(tree: Value) -> list[Value]:
    found: list[Value] = []
    above: list[Value] = []
    while (tree := evaluated(tree))[0] is NODE or above:
        if tree[0] is NODE:
            above.append(tree)
            tree = tree[_LEFT]
        else:
            found.append(above.pop())
            tree = found[-1][_RIGHT]
    return found
