"""The inner loops of `Map` and `Set`, over the weight-balanced trees that Maps.est declares.

A tree's weight is its size plus one, and neither side of a node weighs more than three times the other.
All of a node but its value is evaluated. Keys that are scalars are compared by Python itself.
"""

from __future__ import annotations

from typing import Any

from esther.runtime import trees
from esther.runtime.order import SCALARS, compare
from esther.runtime.primitive import lazy, pure
from esther.runtime.trees import EMPTY, KEY, NODE, VALUE
from store.values import CONS, JUST, NOTHING, PAIR, Thunk, Value, apply, force

_Way = Any
"""The way back up from a subtree: None at the root, or its parent, whether it is the left side, and the way on."""


def _size(tree: Value) -> Value:
    return tree[1] if tree[0] is NODE else 0


def _node(key: Value, value: Value, left: Value, right: Value) -> Value:
    count = (left[1] if left[0] is NODE else 0) + (right[1] if right[0] is NODE else 0) + 1
    return NODE, count, key, value, left, right


def _turned_left(key: Value, value: Value, left: Value, right: Value) -> Value:
    _, _, k, v, inner, outer = right
    if _size(inner) > 2 * _size(outer):
        return _node(inner[KEY], inner[VALUE], _node(key, value, left, inner[4]), _node(k, v, inner[5], outer))
    return _node(k, v, _node(key, value, left, inner), outer)


def _turned_right(key: Value, value: Value, left: Value, right: Value) -> Value:
    _, _, k, v, outer, inner = left
    if _size(inner) > 2 * _size(outer):
        return _node(inner[KEY], inner[VALUE], _node(k, v, outer, inner[4]), _node(key, value, inner[5], right))
    return _node(k, v, outer, _node(key, value, inner, right))


def _balanced(key: Value, value: Value, left: Value, right: Value) -> Value:
    lefts, rights = _size(left) + 1, _size(right) + 1
    if 3 * lefts < rights:
        return _turned_left(key, value, left, right)
    if 3 * rights < lefts:
        return _turned_right(key, value, left, right)
    return NODE, lefts + rights - 1, key, value, left, right


def _found(tree: Value, key: Value) -> Value:
    """Return the key's node, or a leaf. NaN comes last, so any other key turns left at it."""
    if type(key) in SCALARS and key == key:
        while tree[0] is NODE:
            if key > (other := tree[2]):
                tree = tree[5]
            elif key == other:
                break
            else:
                tree = tree[4]
    else:
        while tree[0] is NODE and (order := compare(key, tree[2])):
            tree = tree[4] if order < 0 else tree[5]
    return tree


def _located(tree: Value, key: Value) -> tuple[Value, _Way]:
    """Like `_found`, with the way back."""
    way: _Way = None
    if type(key) in SCALARS and key == key:
        while tree[0] is NODE:
            if key > (other := tree[2]):
                way, tree = (tree, False, way), tree[5]
            elif key == other:
                break
            else:
                way, tree = (tree, True, way), tree[4]
    else:
        while tree[0] is NODE and (order := compare(key, tree[2])):
            way, tree = (tree, order < 0, way), tree[4] if order < 0 else tree[5]
    return tree, way


def _placed(key: Value, value: Value, place: Value, way: _Way) -> Value:
    """Put an entry where `_located` led, and return the whole tree."""
    if place[0] is NODE:
        tree = NODE, place[1], key, value, place[4], place[5]
        while way:
            (_, count, k, v, left, right), is_left, way = way
            tree = (NODE, count, k, v, tree, right) if is_left else (NODE, count, k, v, left, tree)
        return tree
    tree = NODE, 1, key, value, place, place
    while way:
        (_, count, k, v, left, right), is_left, way = way
        if 4 * tree[1] > 3 * count + 2:  # This side has outgrown the other, whose size is `count - tree[1]`.
            tree = _turned_right(k, v, tree, right) if is_left else _turned_left(k, v, left, tree)
        else:
            tree = (NODE, count + 1, k, v, tree, right) if is_left else (NODE, count + 1, k, v, left, tree)
    return tree


def _shrunk(tree: Value, way: _Way) -> Value:
    while way:
        (_, _, k, v, left, right), is_left, way = way
        tree = _balanced(k, v, tree, right) if is_left else _balanced(k, v, left, tree)
    return tree


@pure
def get(tree: Value, key: Value) -> Value:
    return (JUST, tree[VALUE]) if (tree := _found(tree, key))[0] is NODE else NOTHING


@pure
def member(tree: Value, key: Value) -> bool:
    return _found(tree, key)[0] is NODE


@lazy(2)
@pure
def put(tree: Value, key: Value, value: Value) -> Value:
    place, way = _located(tree, key)
    return _placed(key, value, place, way)


@lazy(2, 3)
@pure
def put_with(tree: Value, key: Value, value: Value, combine: Value) -> Value:
    place, way = _located(tree, key)
    return _placed(key, apply(combine, (place[VALUE], value)) if place[0] is NODE else value, place, way)


@pure
def delete(tree: Value, key: Value) -> Value:
    place, way = _located(tree, key)
    if place[0] is not NODE:
        return tree
    left, following = place[4:]
    if following[0] is not NODE:
        return _shrunk(left, way)
    below: _Way = None
    while following[4][0] is NODE:
        below, following = (following, True, below), following[4]
    return _shrunk(_balanced(following[KEY], following[VALUE], left, _shrunk(following[5], below)), way)


@lazy(1)
@pure
def gather(combining: Value, cell: Value) -> Value:
    """Make a map of pairs. Scalar keys are hashed, and sorted once; any others are put in one by one."""
    combine = combining[1] if combining[0] is JUST else None
    hashed: dict[Value, tuple[Value, Value]] = {}
    tree = EMPTY
    while (cell := force(cell) if type(cell) is Thunk else cell)[0] is CONS:
        _, pair, cell = cell
        _, key, value = force(pair) if type(pair) is Thunk else pair
        if type(key) is Thunk:
            key = force(key)
        if type(key) in SCALARS and key == key:
            hashed[key] = key, apply(combine, (hashed[key][1], value)) if combine and key in hashed else value
        else:
            place, way = _located(tree, key)
            value = apply(combine, (place[VALUE], value)) if combine and place[0] is NODE else value
            tree = _placed(key, value, place, way)
    if not hashed:
        return tree
    others = [(node[KEY], node[VALUE]) for node in trees.nodes_in_order(tree)]  # Beside scalars, only NaN.
    return trees.balanced([hashed[key] for key in sorted(hashed)] + others)


def _pairs(tree: Value, rest: Value) -> Value:
    while tree[0] is NODE:
        _, _, key, value, tree, right = tree
        rest = CONS, (PAIR, key, value), _pairs(right, rest) if right[0] is NODE else rest
    return rest


def _column(at: int, tree: Value, rest: Value) -> Value:
    while tree[0] is NODE:
        rest, tree = (CONS, tree[at], _column(at, tree[5], rest) if tree[5][0] is NODE else rest), tree[4]
    return rest


@lazy(1)
@pure
def pairs_before(tree: Value, rest: Value) -> Value:
    return _pairs(tree, rest)


@lazy(1)
@pure
def keys_before(tree: Value, rest: Value) -> Value:
    return _column(KEY, tree, rest)


@lazy(1)
@pure
def values_before(tree: Value, rest: Value) -> Value:
    return _column(VALUE, tree, rest)
