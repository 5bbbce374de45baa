"""Python's sort, wherever it must give what the library's merge sort would.

That is so when the test is the built-in `<` or its mirror image, which the test's own Core shows. In any
doubt (another test, a NaN, a key that fails) the answer is `Nothing`, and the merge sort does the work.
A thunk remembers its failure, so the merge sort then fails just as it would have alone.
"""

from __future__ import annotations

from operator import itemgetter
from typing import Any

from esther.compiler.codegen.linker import Linker
from esther.compiler.core.tree import Apply, Construct, Expr, Force, Lambda, Prim, Select, Var
from esther.runtime import map_trees, opaque, order
from esther.runtime.primitive import Lazy
from store.encoding.objects import Ref
from store.model import values
from store.model.values import CONS, JUST, NOTHING, UNIT, Closure, Raised, Thunk, Value, evaluated, force, make_list

_BUILT_IN = ("scalar.less", "order.less")
_MOST_CALLS, _SLACK = 6, 64


class _Unsuitable(Exception):
    pass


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
        elif keys is items:
            return JUST, make_list(sorted(_without_nan(ranks), reverse=is_descending))
        else:
            positions = sorted(range(len(ranks)), key=_without_nan(ranks).__getitem__, reverse=is_descending)
    except (_Unsuitable, Raised) as error:
        if values.passes_through(error):
            raise
        return NOTHING
    return JUST, make_list([elements[at] for at in positions])


def pairs(linker: Linker, limit: int, is_descending: bool, less: Lazy, otherwise: Lazy, cell: Value) -> Value:
    """Sort items by their keys. NaN is greater than any number, as in a tuple.

    With a limit this holds only the best so far, as a heap would. Cutting them back now and then is quicker than one.
    """
    if cell[0] is not CONS or evaluated(cell[2])[0] is not CONS:
        return values.call(otherwise, (cell,))
    try:
        is_descending = bool(is_descending) != _is_descending(linker, less)
        key = evaluated(evaluated(cell[1])[1])
        if not (is_time := type(key) is tuple and key[0] is opaque.TIME) and type(key) not in order.SCALARS:
            raise _Unsuitable
    except _Unsuitable:
        return values.call(otherwise, (cell,))
    best: list[tuple[Any, Value]] = []
    unordered: list[Value] = []
    kept, most, worst = slice(limit if limit > 0 else None), 2 * limit + _SLACK if limit > 0 else 0, None
    while (cell := force(cell) if type(cell) is Thunk else cell)[0] is CONS:
        _, pair, cell = cell
        _, key, item = force(pair) if type(pair) is Thunk else pair
        key = force(key) if type(key) is Thunk else key
        key = evaluated(key[1]) if is_time else key
        if worst is not None and (key <= worst if is_descending else key >= worst):
            continue
        if key != key:
            unordered += [item] if not 0 < limit <= len(unordered) else []
            continue
        best.append((key, item))
        if len(best) == most:
            best = sorted(best, key=itemgetter(0), reverse=is_descending)[kept]
            worst = best[-1][0]
    items = list(map(itemgetter(1), sorted(best, key=itemgetter(0), reverse=is_descending)))
    return make_list((unordered + items if is_descending else items + unordered)[kept])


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


def _without_nan(ranks: list[Value]) -> list[Value]:
    if isinstance(ranks[0], float) and any(rank != rank for rank in ranks):
        raise _Unsuitable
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
