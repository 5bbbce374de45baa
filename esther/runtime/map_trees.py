"""What the run time knows of the library's `Map` and `Set`: enough to show and compare them by their contents.

As a number can carry its spelling, a Map can carry the order in which its keys are written as columns. That is the
spelling of its size. So it is saved and sent with the Map, no comparison sees it, and it goes when the keys change.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

from store.model import spellings
from store.model.values import Value, constructor, evaluated

LEAF, NODE, SET = constructor("_Leaf", 0), constructor("_Node", 5), constructor("_Set", 1)
EMPTY: Value = (LEAF,)
KEY, VALUE, _LEFT, _RIGHT = 2, 3, 4, 5
"""Positions in a node, which starts with its size."""
_RANKS = r"ranks( [0-9]{1,18})+"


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


def with_ranks(entries: Sequence[tuple[int, Value, Value]]) -> Value:
    """Build a map from ranks, keys and values, in the order of the keys. A rank is a place among a table's columns."""
    tree = balanced([(key, value) for _, key, value in entries])
    text = " ".join(["ranks", *[str(rank) for rank, _, _ in entries]])
    return (NODE, spellings.spelt(tree[1], text), *tree[2:]) if entries else tree


def ranks_of(tree: Value, count: int) -> list[int] | None:
    """Return the rank of each key, if a map of so many carries them."""
    text = spellings.text_of(tree[1]) if count else None
    return (
        list(map(int, text.split()[1:])) if text and re.fullmatch(_RANKS, text) and text.count(" ") == count else None
    )


def nodes_by_rank(tree: Value) -> list[Value]:
    nodes = nodes_in_order(tree)
    ranks = ranks_of(tree, len(nodes))
    return [nodes[at] for at in sorted(range(len(nodes)), key=ranks.__getitem__)] if ranks else nodes
