"""The inner loops of `Map` and `Set`, over the weight-balanced trees that Maps.est declares.

A tree's weight is its size plus one, and neither side of a node weighs more than three times the other.
All of a node but its value is evaluated. Keys that are scalars are compared by Python itself.
"""

from __future__ import annotations

from esther.runtime import map_trees
from esther.runtime.map_trees import EMPTY, KEY, NODE, VALUE
from esther.runtime.order import SCALARS, compare, map_of
from esther.runtime.primitive import Lazy
from store.model import values
from store.model.values import CONS, JUST, NOTHING, PAIR, Raised, Thunk, Value, apply, failure, force

_FAULTS = (TypeError, ValueError, IndexError)
"""What a tree raises that has a false size, or a thunk for a strict field. Code from elsewhere may build one."""


def _malformed() -> Raised:
    return failure("argument", "This map is not well formed")


def _size(tree: Value) -> Value:
    return tree[1] if tree[0] is NODE else 0


def _node(key: Value, value: Value, left: Value, right: Value) -> Value:
    count = (left[1] if left[0] is NODE else 0) + (right[1] if right[0] is NODE else 0) + 1
    return NODE, count, key, value, left, right


def _rotate_left(key: Value, value: Value, left: Value, right: Value) -> Value:
    _, _, k, v, inner, outer = right
    if _size(inner) > 2 * _size(outer):
        return _node(inner[KEY], inner[VALUE], _node(key, value, left, inner[4]), _node(k, v, inner[5], outer))
    return _node(k, v, _node(key, value, left, inner), outer)


def _rotate_right(key: Value, value: Value, left: Value, right: Value) -> Value:
    _, _, k, v, outer, inner = left
    if _size(inner) > 2 * _size(outer):
        return _node(inner[KEY], inner[VALUE], _node(k, v, outer, inner[4]), _node(key, value, inner[5], right))
    return _node(k, v, outer, _node(key, value, inner, right))


def _rebalanced(key: Value, value: Value, left: Value, right: Value) -> Value:
    lefts, rights = _size(left) + 1, _size(right) + 1
    if 3 * lefts < rights:
        return _rotate_left(key, value, left, right)
    if 3 * rights < lefts:
        return _rotate_right(key, value, left, right)
    return NODE, lefts + rights - 1, key, value, left, right


def _inserted(tree: Value, key: Value, value: Value, combine: Value) -> Value:
    """A side that has grown to `n` entries, of `count + 1`, is too heavy if `n + 1 > 3 * (count - n + 1)`."""
    if tree[0] is not NODE:
        return NODE, 1, key, value, tree, tree
    _, count, k, v, left, right = tree
    if (order := compare(key, k)) > 0:
        new = _inserted(right, key, value, combine)
        if right[0] is NODE and new[1] == right[1]:
            return NODE, count, k, v, left, new
        return _rotate_left(k, v, left, new) if 4 * new[1] > 3 * count + 2 else (NODE, count + 1, k, v, left, new)
    if order:
        new = _inserted(left, key, value, combine)
        if left[0] is NODE and new[1] == left[1]:
            return NODE, count, k, v, new, right
        return _rotate_right(k, v, new, right) if 4 * new[1] > 3 * count + 2 else (NODE, count + 1, k, v, new, right)
    return NODE, count, key, value if combine is None else apply(combine, (v, value)), left, right


def _inserted_scalar(tree: Value, key: Value, value: Value, combine: Value) -> Value:
    """`_inserted` as two loops. A key that is there already changes no size, so its path is only copied."""
    above = []
    while tree[0] is NODE:
        if key > (other := tree[2]):
            above.append(tree)
            tree = tree[5]
        elif key == other:
            new = NODE, tree[1], key, value if combine is None else apply(combine, (tree[3], value)), tree[4], tree[5]
            above.reverse()
            for node, count, k, v, left, right in above:
                new = (node, count, k, v, left, new) if key > k else (node, count, k, v, new, right)
            return new
        else:
            above.append(tree)
            tree = tree[4]
    new = NODE, 1, key, value, tree, tree
    for _, count, k, v, left, right in reversed(above):
        if 4 * new[1] > 3 * count + 2:
            new = _rotate_left(k, v, left, new) if key > k else _rotate_right(k, v, new, right)
        else:
            new = (NODE, count + 1, k, v, left, new) if key > k else (NODE, count + 1, k, v, new, right)
    return new


def _without(tree: Value, key: Value, is_scalar: bool) -> Value:
    if tree[0] is not NODE:
        return tree
    _, _, k, v, left, right = tree
    if key > k if is_scalar else (order := compare(key, k)) > 0:
        return _rebalanced(k, v, left, _without(right, key, is_scalar))
    if key != k if is_scalar else order:
        return _rebalanced(k, v, _without(left, key, is_scalar), right)
    if right[0] is not NODE:
        return left
    following, right = _split_first(right)
    return _rebalanced(following[KEY], following[VALUE], left, right)


def _split_first(tree: Value) -> tuple[Value, Value]:
    _, _, k, v, left, right = tree
    if left[0] is not NODE:
        return tree, right
    first, left = _split_first(left)
    return first, _rebalanced(k, v, left, right)


def get(tree: Value, key: Value) -> Value:
    """NaN comes last, so any other key turns left at it."""
    try:
        if type(key) in SCALARS and key == key:
            while tree[0] is NODE:
                if key > (other := tree[2]):
                    tree = tree[5]
                elif key == other:
                    return JUST, tree[3]
                else:
                    tree = tree[4]
        while tree[0] is NODE and (order := compare(key, tree[2])):
            tree = tree[4] if order < 0 else tree[5]
        return (JUST, tree[VALUE]) if tree[0] is NODE else NOTHING
    except _FAULTS:
        raise _malformed() from None


def member(tree: Value, key: Value) -> bool:
    return get(tree, key) is not NOTHING


def put(tree: Value, key: Value, value: Lazy) -> Value:
    try:
        return (_inserted_scalar if type(key) in SCALARS and key == key else _inserted)(tree, key, value, None)
    except _FAULTS:
        raise _malformed() from None


def put_with(tree: Value, key: Value, value: Lazy, combine: Lazy) -> Value:
    try:
        return (_inserted_scalar if type(key) in SCALARS and key == key else _inserted)(tree, key, value, combine)
    except _FAULTS:
        raise _malformed() from None


def delete(tree: Value, key: Value) -> Value:
    try:
        return _without(tree, key, type(key) in SCALARS and key == key)
    except _FAULTS:
        raise _malformed() from None


def gather(combining: Value, cell: Lazy) -> Value:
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
            tree = _inserted(tree, key, value, combine)
    if not hashed:
        return tree
    others = [(node[KEY], node[VALUE]) for node in map_trees.nodes_in_order(tree)]  # Beside scalars, only NaN.
    return map_trees.balanced([hashed[key] for key in sorted(hashed)] + others)


def ranked(entries: Value) -> Value:
    """Make a map of (rank, key, value) that remembers the ranks, as the order of its columns."""
    triples = [(values.evaluated(rank), values.evaluated(key), item) for _, rank, key, item in values.items_of(entries)]
    nodes = map_trees.nodes_in_order(map_of([(triple[1], triple) for triple in triples]))
    return map_trees.with_ranks([node[VALUE] for node in nodes])


def cells(tree: Value) -> Value:
    """List a map's pairs in the order of its columns, with each value in a `Just`."""
    return values.make_list([(PAIR, node[KEY], (JUST, node[VALUE])) for node in map_trees.nodes_by_rank(tree)])


def _pairs(tree: Value, rest: Value) -> Value:
    while tree[0] is NODE:
        _, _, key, value, tree, right = tree
        rest = CONS, (PAIR, key, value), _pairs(right, rest) if right[0] is NODE else rest
    return rest


def _column(at: int, tree: Value, rest: Value) -> Value:
    while tree[0] is NODE:
        rest, tree = (CONS, tree[at], _column(at, tree[5], rest) if tree[5][0] is NODE else rest), tree[4]
    return rest


def pairs_before(tree: Value, rest: Lazy) -> Value:
    try:
        return _pairs(tree, rest)
    except _FAULTS:
        raise _malformed() from None


def keys_before(tree: Value, rest: Lazy) -> Value:
    try:
        return _column(KEY, tree, rest)
    except _FAULTS:
        raise _malformed() from None


def values_before(tree: Value, rest: Lazy) -> Value:
    try:
        return _column(VALUE, tree, rest)
    except _FAULTS:
        raise _malformed() from None
