"""Lists, whole or lazy, in both directions."""

from __future__ import annotations

from collections import abc
from itertools import repeat
from typing import Any

from esther.bridge import hints
from esther.bridge.boundary import Boundary
from esther.bridge.conversion import Converter, Parts, WrongType, checked, to_python
from esther.bridge.handles import Handle
from esther.bridge.hints import Hint
from store.encoding.columns import settled
from store.model.values import CONS, NIL, Thunk, Value, evaluated, items_of, make_list

_END = object()


class ListConverter(Converter):
    element: Converter
    hint: Hint

    def to_python(self, value: Value, boundary: Boundary) -> object:
        if self.hint.kind == hints.LAZY or (self.hint == hints.NATURAL and not _is_whole(value)):
            return LazyList(value, self, boundary)
        is_frozen = self.hint.kind is tuple or self.hint == hints.HASHABLE
        return Parts(zip(repeat(self.element), items_of(value)), tuple if is_frozen else list)

    def to_esther(self, item: object, boundary: Boundary) -> Value:
        if not isinstance(item, abc.Iterable) or isinstance(item, str | bytes | abc.Mapping | set | frozenset):
            raise WrongType(item, self.type)
        if isinstance(item, abc.Iterator) or not isinstance(item, abc.Sized):
            return Thunk(_Source(iter(item), self.element, boundary), None)
        return Parts(zip(repeat(self.element), item), make_list)


def _is_whole(cell: Value) -> bool:
    """Whether a spine is evaluated and ends. A marker that moves up at doubling distances finds a cycle."""
    marker, steps = None, 0
    while type(cell := settled(cell)) is not Thunk and cell is not marker:
        if cell[0] is not CONS:
            return True
        if steps & (steps + 1) == 0:
            marker = cell
        cell, steps = cell[2], steps + 1
    return False


class LazyList(Handle, abc.Iterator[Any]):
    """An iterator over an Esther list, which evaluates an element when it is asked for and keeps none that it gave.

    It equals a `list` of the elements that it has left. Comparing consumes nothing.
    """

    def __init__(self, cell: Value, converter: ListConverter, boundary: Boundary) -> None:
        super().__init__(cell, converter.type, boundary)
        self._converter = converter

    def __next__(self) -> Any:
        with self._boundary.entering():
            self._value = evaluated(self._value)
            if self._value[0] is CONS:
                _, item, self._value = self._value
                return to_python(self._converter.element, item, self._boundary)
        raise StopIteration

    def __copy__(self) -> LazyList:
        return LazyList(self._value, self._converter, self._boundary)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, list | LazyList):
            return NotImplemented
        if other is self:
            return True
        ours, theirs = self.__copy__(), other.__copy__() if isinstance(other, LazyList) else iter(other)
        return all(next(ours, _END) == item for item in theirs) and ours._is_empty()

    def _is_empty(self) -> bool:
        with self._boundary.entering():
            return evaluated(self._value)[0] is not CONS


class _Source:
    """The code of a thunk that takes the next element from a Python iterator."""

    def __init__(self, iterator: abc.Iterator[object], element: Converter, boundary: Boundary) -> None:
        self.iterator, self.element, self.boundary = iterator, element, boundary
        kind = "generator" if isinstance(iterator, abc.Generator) else "iterator"
        name = f"`{getattr(iterator, '__name__', type(iterator).__name__)}`"
        self.name = f"Python {kind} {name}{'' if boundary.origin.endswith(name) else boundary.origin}"
        self.description = f"a list that the {self.name} is still producing"

    def __call__(self, _: None) -> Value:
        with self.boundary.leaving(f"The {self.name}"):
            if (item := next(self.iterator, _END)) is _END:
                return NIL
            return CONS, checked(self.element, item, self.boundary, f"The {self.name} should yield"), Thunk(self, None)
