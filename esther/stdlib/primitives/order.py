"""The built-in equality and order, which derived instances and `Map` use."""

from __future__ import annotations

from esther.runtime import order
from esther.runtime.primitive import lazy, pure
from store.model.values import Value


@lazy(1, 2)
@pure
def equal(shape: Value, left: Value, right: Value) -> bool:
    return order.compare((left, left := None)[0], (right, right := None)[0], shape, for_equality=True) == 0


@lazy(1, 2)
@pure
def less(shape: Value, left: Value, right: Value) -> bool:
    return order.compare((left, left := None)[0], (right, right := None)[0], shape) < 0


@pure
def compare(left: Value, right: Value) -> int:
    if type(left) is int or type(left) is str:
        return int(left > right) - int(left < right)
    return order.compare(left, right)
