"""Grouping, joining and summarising, by hashing. Keys are the same when the built-in equality says so."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable

from esther.runtime.groups import Groups, group_of, set_total, with_groups
from esther.runtime.order import hashable
from esther.runtime.primitive import Lazy
from store.model import values
from store.model.values import CONS, NIL, PAIR, Closure, Value, apply, evaluated, failure, make_list

_ACCURACY = 0.005
_GROWTH = math.log((1 + _ACCURACY) / (1 - _ACCURACY))


def fold_by(key_of: Value, step: Value, start: Lazy, cell: Lazy) -> Value:
    """The stored code of format 1 calls this, and `count_by`."""
    rows, cell = [cell], None

    def fill(held: tuple[Groups]) -> bool:
        cell = rows.pop()
        while (cell := evaluated(cell))[0] is CONS:
            _, item, cell = cell
            _, group, total = group_of(held[0], apply(key_of, (item,)))
            set_total(group, apply(step, (total, item)))
        return True

    return with_groups(start, Closure(fill, 1, ()))


def count_by(key_of: Value, cell: Lazy) -> Value:
    rows, cell = [cell], None
    counts = fold_by(key_of, Closure(lambda held: held[0] + 1, 2, ()), 0, rows.pop())
    return make_list([{"key": group["key"], "count": group["value"]} for group in values.items_of(counts)])


# A hash table that Esther code holds is a record whose field names spell the keys, so that it can be saved.


def _name(key: Value) -> str:
    return str.__str__(hashed) if isinstance(hashed := hashable(key), str) else repr(hashed)


def by_key(groups: Value) -> Value:
    return {_name(evaluated(each["key"])): evaluated(each["items"]) for each in values.items_of(groups)}


def partners(table: Value, key: Value) -> Value:
    return NIL if isinstance(found := table.get(_name(key), NIL), int) else found


def index(groups: Value) -> Value:
    """Like `by_key`, but text is spelt in quotes, as in the tables of format 1."""
    return {repr(hashable(evaluated(group["key"]))): group["items"] for group in values.items_of(groups)}


def look_up(table: Value, key: Value) -> Value:
    """A position that `is_first` put there is no list of items."""
    return NIL if isinstance(found := table.get(repr(hashable(key)), NIL), int) else found


def is_first(table: Value, key: Value, position: int) -> bool:
    """The table belongs to one list, whose positions are asked about in order, so changing it is never seen."""
    return bool(table.setdefault(repr(hashable(key)), position) == position)


def _check(fractions: list[float], count: int) -> None:
    if not all(0 <= fraction <= 1 for fraction in fractions):
        raise failure("argument", "A quantile is from 0 to 1")
    if not count:
        raise failure("empty", "An empty list has no quantiles")


def quantiles(fractions: Value, numbers: Value) -> Value:
    """Interpolate between the two nearest values, as spreadsheets do."""
    wanted, ordered = values.items_of(fractions), values.items_of(numbers)
    _check(wanted, len(ordered))
    ordered.sort()

    def at(fraction: float) -> float:
        rank = fraction * (len(ordered) - 1)
        low, high = ordered[math.floor(rank)], ordered[math.ceil(rank)]
        return float(low if low == high else low + (high - low) * (rank % 1))

    has_nan = any(map(math.isnan, ordered))
    return make_list([math.nan if has_nan else at(fraction) for fraction in wanted])


def approximate_quantiles(fractions: Value, cell: Lazy) -> Value:
    """Take (key, number) pairs. Each key counts its numbers in buckets whose bounds grow by a fixed ratio."""
    wanted = values.items_of(fractions)
    groups: dict[Hashable, tuple[Value, Counter[float]]] = {}
    while (cell := evaluated(cell))[0] is CONS:
        _, pair, cell = cell
        _, key, number = evaluated(pair)
        key, number = evaluated(key), evaluated(number)
        if math.isnan(number):
            raise failure("argument", "NaN has no place among quantiles")
        if number and math.isfinite(number):
            number = math.copysign(math.exp(min(709, round(math.log(abs(number)) / _GROWTH) * _GROWTH)), number)
        (groups.get(hashed := hashable(key)) or groups.setdefault(hashed, (key, Counter())))[1][number] += 1
    return make_list([(PAIR, key, (PAIR, counts.total(), _ranked(wanted, counts))) for key, counts in groups.values()])


def _ranked(fractions: list[float], counts: Counter[float]) -> Value:
    _check(fractions, total := counts.total())
    found = []
    for fraction in fractions:
        left = round(fraction * (total - 1))
        for number in sorted(counts):
            if (left := left - counts[number]) < 0:
                found.append(float(f"{number:.4g}"))
                break
    return make_list(found)
