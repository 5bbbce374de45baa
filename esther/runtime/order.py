"""The built-in equality and order, which mean the same on every host.

Constructors are in the order of their declaration. A comparison evaluates no more than it needs, from left to right.
A record's fields are taken in the order of their names, which serves for equality and for finding keys; the checker
lets no `<` depend on it.

The compiler always passes the shape `UNIT`. Others are read only because the stored code of format 1 holds them. They
say where a type's own instance must be used instead: `Custom dictionary`, or `Parts`, with a shape for each field of a
record or for each field of each constructor.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cmp_to_key
from itertools import pairwise

from esther.runtime import map_trees
from esther.runtime.opaque import TIME
from esther.runtime.primitive import Lazy
from store.model import spellings
from store.model.values import (
    UNIT,
    Char,
    Constructor,
    Error,
    Path,
    Secret,
    Thunk,
    Value,
    apply,
    constructor,
    evaluated,
    failure,
    force,
)

SCALARS = frozenset({int, float, bool, str, Char, Path, bytes, *spellings.SPELT.values()})
"""Python orders these as Esther does, NaN aside."""
FLAT_KEYS = frozenset({str, int, bool, spellings.SpeltInt, spellings.SpeltBool})
"""Each value of these is its own `hashable`."""
_CUSTOM, _JSON_REAL = constructor("Custom", 1), constructor("JsonReal", 1)
LIBRARY_ORDERS = (
    "[] :",
    "Nothing Just",
    "Left Right",
    "Day Week Month Quarter Year",
    "Ok Err",
    "JsonNull JsonBool JsonInt JsonReal JsonString JsonArray JsonObject",
    "Separator Encoding DecimalMark DateOrder HeaderLine NoHeader NoFormulaGuard",
    "Var Op Bind Subst SubstAll Str Wild Nil Cons Tuple Many Update Call",
    "Holds Not",
    "Covariant Contravariant Invariant",
)
"""The libraries' constructors carry no rank, so that their code and types hash as in format 1."""
_LIBRARY_RANKS = {name: at for names in LIBRARY_ORDERS for at, name in enumerate(names.split())}
_MAP = (map_trees.LEAF, map_trees.NODE)


def rank(made_by: Constructor) -> tuple[float, str]:
    return _LIBRARY_RANKS.get(made_by.name, 0) if made_by.rank is None else made_by.rank, made_by.name


def compare(left: Value, right: Value, shape: Value = UNIT, *, for_equality: bool = False) -> int:
    """Return -1, 0 or 1. NaN is ordered after all numbers; `for_equality`, it differs even from itself."""
    pending = [(left, right, shape)]
    try:
        while pending:
            left, right, shape = pending.pop()
            if shape is not UNIT:
                if (shape := evaluated(shape))[0] is _CUSTOM:
                    if verdict := _by_instance(evaluated(shape[1]), left, right, for_equality):
                        return verdict
                    continue
                if shape[0] is UNIT[0]:  # One that was decoded is another tuple.
                    shape = UNIT
            if type(left) is Thunk:
                left = force(left)
            if type(right) is Thunk:
                right = force(right)
            kind = type(left)
            if kind is tuple:
                made_by = left[0]
                if made_by in _MAP:
                    pending += _map_contents(left, right, shape)
                elif made_by is not right[0]:
                    return -1 if rank(made_by) < rank(right[0]) else 1
                elif shape is UNIT:
                    at, end = 1, len(left)  # Leading fields that are evaluated scalars are settled on the spot.
                    while at < end:
                        one, other = left[at], right[at]
                        if type(one) is Thunk and one.code is None:
                            one = one.held
                        if type(other) is Thunk and other.code is None:
                            other = other.held
                        if type(one) not in SCALARS or type(other) is Thunk:
                            one = other = None
                            break
                        if one < other:
                            return -1
                        if one > other:
                            return 1
                        if one != other:
                            break
                        at += 1
                    while at < end:
                        end -= 1
                        pending.append((left[end], right[end], UNIT))
                else:
                    shapes = evaluated(evaluated(shape[1])[made_by.name])[:0:-1]
                    pending += zip(left[:0:-1], right[:0:-1], shapes, strict=False)
            elif kind is dict:
                parts = {} if shape is UNIT else evaluated(shape[1])
                pending += [(left[name], right[name], parts.get(name, UNIT)) for name in sorted(left, reverse=True)]
            elif kind is Secret:
                raise failure("compare", "Secrets cannot be compared")
            elif kind is Error:
                pending += (left.message, right.message, UNIT), (left.kind, right.kind, UNIT)
            elif kind not in SCALARS and not isinstance(left, int | float | str | bytes):
                raise failure("compare", "Functions, actions and dynamics cannot be compared")
            elif left != right and (for_equality or left == left or right == right):
                return -1 if left < right or right != right else 1
    except (TypeError, KeyError):  # Hash tables, and values whose type is hidden, have no one shape.
        raise failure("compare", "Values of different shapes cannot be compared") from None
    return 0


def map_of(pairs: Sequence[tuple[Value, Value]]) -> Value:
    """Build a map from pairs in any order. Of equal keys, the last wins."""
    keys = [key for key, _ in pairs]
    ranks = keys if set(map(type, keys)) in ({int}, {str}) else list(map(cmp_to_key(compare), keys))
    ordered = sorted(range(len(keys)), key=ranks.__getitem__)
    kept = [at for at, after in pairwise(ordered) if ranks[at] != ranks[after]] + ordered[-1:]
    return map_trees.balanced([pairs[at] for at in kept])


def hashable(value: Value) -> Hashable:
    """Return what is equal for equal values. It is flat, so that hashing it never recurses."""
    if type(value) is tuple and len(value) == 2 and type(value[1]) in FLAT_KEYS:  # As a time is.
        return value[0].name, value[1]
    if type(value) in FLAT_KEYS:
        return value  # type: ignore[no-any-return]
    if type(value) is tuple and FLAT_KEYS.issuperset(map(type, fields := value[:0:-1])) and value[0] not in _MAP:
        return value[0].name, *fields
    if isinstance(value, str) and not isinstance(value, Char | Path):  # An empty cell in quotes has its own class.
        return value
    parts: list[Hashable] = []
    pending = [value]
    while pending:
        value = evaluated(pending.pop())
        if type(value) is dict:
            pending += [value[name] for name in sorted(value)]
        elif type(value) is tuple and value[0] in (map_trees.LEAF, map_trees.NODE):
            parts.append(len(nodes := map_trees.nodes_in_order(value)))
            pending += [part for node in nodes for part in (node[map_trees.KEY], node[map_trees.VALUE])]
        elif type(value) is tuple and value[0] is _JSON_REAL and (number := evaluated(value[1])).is_integer():
            parts += "JsonInt", int(number)  # As for its `==`.
        elif type(value) is tuple:
            parts.append(value[0].name)
            pending += value[1:]
        elif isinstance(value, str | int | float | Error):
            parts.append("NaN" if value != value else value + 0 if isinstance(value, float) else value)
        elif type(value) is Secret:
            raise failure("compare", "Secrets cannot be keys")
        else:
            raise failure("compare", "Functions, actions and dynamics cannot be keys")
    return tuple(parts)


def _by_instance(dictionary: Value, left: Value, right: Value, for_equality: bool) -> int:
    if for_equality:
        return 0 if apply(dictionary["=="], (left, right)) else 1
    return -1 if apply(dictionary["<"], (left, right)) else 1 if apply(dictionary["<"], (right, left)) else 0


def _map_contents(left: Value, right: Value, shape: Value) -> list[tuple[Value, Value, Value]]:
    """Maps compare as the lists of their pairs. Keys are always in the built-in order."""
    ours, theirs = map_trees.nodes_in_order(left), map_trees.nodes_in_order(right)
    value_shape = UNIT if shape is UNIT else evaluated(evaluated(shape[1])[map_trees.NODE.name])[map_trees.VALUE]
    steps = []
    for one, other in zip(ours, theirs, strict=False):
        steps += [
            (one[map_trees.KEY], other[map_trees.KEY], UNIT),
            (one[map_trees.VALUE], other[map_trees.VALUE], value_shape),
        ]
    return [(len(ours), len(theirs), UNIT), *reversed(steps)]


def equal(shape: Value, left: Lazy, right: Lazy) -> bool:
    return compare((left, left := None)[0], (right, right := None)[0], shape, for_equality=True) == 0


def less(shape: Value, left: Lazy, right: Lazy) -> bool:
    is_time = shape is UNIT and type(left) is tuple and left[0] is TIME and type(right) is tuple and right[0] is TIME
    if is_time and isinstance(left[1], int) and isinstance(right[1], int):  # A filter on dates asks for each row.
        return left[1] < right[1]
    return compare((left, left := None)[0], (right, right := None)[0], shape) < 0


def sign(left: Value, right: Value) -> int:
    return compare(left, right)
