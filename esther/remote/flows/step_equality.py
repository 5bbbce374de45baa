"""Whether two steps are the same. A yes is sure; a no may only mean that it could not be shown."""

from __future__ import annotations

from store.model import types, values
from store.model.types import App, Con, Row, Type, Var
from store.model.values import Closure, Raised, Thunk, Value, evaluated

_MOST_COMPARED = 10_000


def same_step(one: dict[str, Value], other: dict[str, Value]) -> bool:
    if one is other:
        return True
    try:
        return all(
            _alike(evaluated(one[field]), evaluated(other[field]))
            for field in ("name", "acts", "input", "output", "origin")
        )
    except Raised as error:
        if values.passes_through(error):
            raise
        return False


def _alike(one: Value, other: Value) -> bool:
    """Compare code and the values that it holds, as they stand: evaluating them might never end."""
    pending, seen = [(one, other)], set[tuple[int, int]]()
    while pending:
        one, other = [each.held if type(each) is Thunk and each.code is None else each for each in pending.pop()]
        if one is other or (id(one), id(other)) in seen:
            continue
        seen.add((id(one), id(other)))
        if type(one) is not type(other) or len(seen) > _MOST_COMPARED:
            return False
        if isinstance(one, Closure | Thunk) and one.code is other.code and one.code is not values.running:
            pending.append((one.held, other.held))
        elif type(one) is tuple and len(one) == len(other):
            pending += zip(one, other, strict=True)
        elif type(one) is dict and one.keys() == other.keys():
            pending += [(one[name], other[name]) for name in one]
        elif not _same_leaf(one, other):
            return False
    return True


def _same_leaf(one: Value, other: Value) -> bool:
    if isinstance(one, Con | App | Row | Var):
        return _outline(one) == _outline(other)
    return repr(one) == repr(other) if isinstance(one, float) else isinstance(one, int | str) and one == other


def _outline(code: Type) -> Type:
    return types.quantify(types.unknowns(code), types.canonical(code)).body
