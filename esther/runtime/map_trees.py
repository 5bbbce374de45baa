"""What the run time knows of the library's `Map` and `Set`: enough to show and compare them by their contents."""

from __future__ import annotations

from collections.abc import Sequence

from store.model.values import Value, constructor, evaluated

LEAF, NODE, SET = constructor("_Leaf", 0), constructor("_Node", 5), constructor("_Set", 1)
EMPTY: Value = (LEAF,)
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


def balanced(pairs: Sequence[tuple[Value, Value]]) -> Value:
    """Build a map from pairs whose keys are distinct and in order."""

    def between(start: int, end: int) -> Value:
        middle = (start + end) // 2
        key, value = pairs[middle]
        left = between(start, middle) if start < middle else EMPTY
        return NODE, end - start, key, value, left, between(middle + 1, end) if middle + 1 < end else EMPTY

    return between(0, len(pairs)) if pairs else EMPTY
