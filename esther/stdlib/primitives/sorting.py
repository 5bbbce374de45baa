"""Python's sort, wherever it must give what the library's merge sort would.

That is so when the test is the built-in `<` or its mirror image, which the test's own Core shows. In any
doubt (another test, a NaN inside a key, a key that fails) the answer is `Nothing`, and the merge sort does the work.
A thunk remembers its failure, so the merge sort then fails just as it would have alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from esther.compiler.codegen.linker import Linker
from esther.compiler.core.tree import Apply, Construct, Expr, Force, Lambda, Prim, Select, Var
from esther.runtime import map_trees, opaque, order
from esther.runtime.primitive import Lazy
from store.encoding.objects import Ref
from store.model import values
from store.model.values import JUST, NOTHING, PAIR, UNIT, Closure, Raised, Thunk, Value, evaluated, force, make_list

_BUILT_IN = ("scalar.less", "order.less")
_MOST_CALLS, _SLACK = 6, 64


class _Unsuitable(Exception):
    pass


_DOUBTS = _Unsuitable, Raised, TypeError
"""The last is for hash tables, which have no one shape. Only code from elsewhere can use them as keys."""


def by_keys(linker: Linker, less: Lazy, keys: Value, items: Value) -> Value:
    """Sort a list by the list of its keys, which may be the same one."""
    elements = values.elements(items)
    if len(elements) < 2:
        return JUST, items
    try:
        is_descending = _is_descending(linker, less)
        ranks = [
            force(key) if type(key) is Thunk else key for key in (elements if keys is items else values.elements(keys))
        ]
        if len(ranks) != len(elements):
            return NOTHING
        if type(ranks[0]) not in order.SCALARS:
            positions = _by_parts(ranks, is_descending)
        elif (ordered := _with_nan_last(ranks)) is ranks and keys is items:
            return JUST, make_list(sorted(ranks, reverse=is_descending))
        else:
            positions = sorted(range(len(ranks)), key=ordered.__getitem__, reverse=is_descending)
    except _DOUBTS as error:
        if values.passes_through(error):
            raise
        return NOTHING
    return JUST, make_list([elements[at] for at in positions])


class Best:
    """The items that a sort has been offered. With a limit it holds only the best so far, as a heap would.

    Cutting them back now and then is quicker than one. As with `groups.py`, no item can be read from it.
    """

    __slots__ = ("bar", "direction", "is_descending", "items", "key", "keys", "limit", "most", "shape", "worst")

    def __init__(self, limit: int, direction: Callable[[], bool]) -> None:
        self.limit, self.most = limit, 2 * limit + _SLACK if limit > 0 else 0
        self.direction, self.is_descending = direction, False
        self.keys: list[Value] = []
        self.items: list[Value] = []
        self.key: Value = None
        """That of the item which was admitted last."""
        self.worst: Value = None
        self.shape: Value = None
        self.bar: Value = None
        """The first field of the worst key, if that is a scalar and the key has this `shape`, or else the key."""

    def cut(self) -> None:
        """If anything fails, all the later items are kept, so that the sort fails as one with no limit would."""
        try:
            self.is_descending = self.direction()
            items, keys = self.items, [evaluated(key) for key in self.keys]
            kept = (_by_scalars(keys, self.is_descending) or _by_parts(keys, self.is_descending))[: self.limit]
        except _DOUBTS as error:
            self.keep_all(error)
            return
        self.keys, self.items = [keys[at] for at in kept], [items[at] for at in kept]
        self.worst = worst = self.keys[-1]
        is_led = type(worst) is tuple and len(worst) > 1 and type(values.followed(worst[1])) in order.SCALARS
        self.shape, self.bar = (worst[0], values.followed(worst[1])) if is_led else (None, worst)

    def keep_all(self, error: Exception) -> None:
        if values.passes_through(error):
            raise error
        self.most, self.worst = 0, None


def admits(best: Value, key: Lazy) -> bool:
    if best.worst is not None:
        try:
            key = force(key) if type(key) is Thunk else key
            lead = key[1] if type(key) is tuple and key[0] is best.shape else key
            if type(lead) in order.SCALARS and (lead < best.bar if best.is_descending else lead > best.bar):
                return False
            if order.compare(key, best.worst) != (1 if best.is_descending else -1):
                return False
        except Raised as error:
            best.keep_all(error)
    best.key = key
    return True


def keep(best: Value, item: Lazy) -> bool:
    if best.key is not None:
        best.keys.append(best.key)
        best.items.append(item)
        if len(best.items) == best.most:
            best.cut()
    return True


def best_of(linker: Linker, limit: int, is_reversed: bool, less: Lazy, otherwise: Lazy, offer: Value) -> Value:
    best = Best(limit, lambda: bool(is_reversed) != _is_descending(linker, less))
    values.apply((offer, offer := None)[0], (best,))
    keys, items, best.keys, best.items = best.keys, best.items, [], []
    if len(items) < 2:
        return make_list(items)
    with suppress(_Unsuitable):
        is_descending = best.direction()
        keys = [force(key) if type(key) is Thunk else key for key in keys]
        if positions := _by_scalars(keys, is_descending):
            return make_list([items[at] for at in positions])
    return values.call(otherwise, (make_list([(PAIR, *pair) for pair in zip(keys, items, strict=True)]),))


def _by_scalars(keys: list[Value], is_descending: bool) -> list[int] | None:
    """Sort positions by their keys, if those are scalars or times. NaN is greater than any number, as in a tuple."""
    if type(keys[0]) is tuple and keys[0][0] is opaque.TIME:
        keys = [evaluated(key[1]) for key in keys]
    if type(keys[0]) not in order.SCALARS:
        return None
    return sorted(range(len(keys)), key=_with_nan_last(keys).__getitem__, reverse=is_descending)


def _is_descending(linker: Linker, function: Value) -> bool:
    """Follow a call of the test with two tokens, for as long as it only passes them on, to the built-in `<`."""
    a, b = pair = [object(), object()]
    for _ in range(_MOST_CALLS):
        body, scope = _entered(linker, evaluated(function), pair)
        while isinstance(body, Force) and (token := _named(linker, body.value, scope)) in pair:
            scope[body.name], body = token, body.body
        if not isinstance(body, Apply):
            break
        arguments = [_named(linker, argument, scope) for argument in body.arguments]
        first, pair = tuple(arguments[:-2]), arguments[-2:]
        if pair not in ([a, b], [b, a]) or a in first or b in first:
            break
        if isinstance(body.function, Prim):
            if body.function.name in _BUILT_IN and [evaluated(shape) for shape in first] in ([], [UNIT]):
                return pair[0] is b
            break
        function = _named(linker, body.function, scope)
        function = values.apply(function, first) if first else function
    raise _Unsuitable


def _entered(linker: Linker, function: Value, pair: list[Value]) -> tuple[Expr, dict[str, Value]]:
    """Return the body of a compiled function, and what its variables hold. To describe a plug-in would pickle it."""
    if type(function) is Closure and function.needs == 2 and "linked" in function.code.__globals__:
        ref, held = linker.describe(function)
        if isinstance(code := linker.definition(ref), Lambda) and len(code.parameters) == len(held) + 2:
            return code.body, dict(zip(code.parameters, [*held, *pair], strict=True))
    raise _Unsuitable


def _named(linker: Linker, expr: Expr, scope: dict[str, Value]) -> Value:
    match expr:
        case Var(name):
            return scope[name]
        case Ref():
            return linker.value(expr)
        case Select(Var() | Ref() as record, field) if type(found := evaluated(_named(linker, record, scope))) is dict:
            return found[field]
        case Construct(made_by) if made_by is UNIT[0]:
            return UNIT
    raise _Unsuitable


def _with_nan_last(ranks: list[Value]) -> list[Value]:
    """`<` alone would leave the numbers around a NaN out of order."""
    if isinstance(ranks[0], float) and any(map(math.isnan, ranks)):
        return [(False, rank) if rank == rank else (True, 0.0) for rank in ranks]
    return ranks


def _by_parts(keys: list[Value], is_descending: bool) -> list[int]:
    """Sort positions by their keys' first parts, and only ties by the next, so that no more is evaluated."""
    unseen: list[Any] = [(key, None) for key in keys]  # For each key, a linked stack of the parts not yet looked at.
    positions: list[int] = []
    ties = [list(range(len(keys)))]
    while ties:
        tied = ties.pop()
        if len(tied) == 1 or unseen[tied[0]] is None:
            positions += tied
            continue
        classes: dict[Any, list[int]] = {}
        for at in tied:
            part, rest = unseen[at]
            if type(part) is Thunk:
                part = force(part)
            if type(part) is tuple:
                for field in part[:0:-1]:
                    rest = field, rest
                rank = part[0]
            elif type(part) is dict:
                for name in sorted(part, reverse=True):
                    rest = part[name], rest
                rank = 0
            elif type(part) in order.SCALARS and part == part:
                rank = part
            else:
                raise _Unsuitable
            unseen[at] = rest
            classes.setdefault(rank, []).append(at)
        if map_trees.NODE in classes:
            raise _Unsuitable
        ranked = sorted(classes, key=order.rank if type(part) is tuple else None, reverse=not is_descending)
        ties += [classes[rank] for rank in ranked]
    return positions
