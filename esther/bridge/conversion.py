"""Conversion, directed by types. A `Converter` converts one level of one type, and two loops here do the rest.

Neither loop recurses, and no generator stands between them and the Esther code that they evaluate.
"""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Iterator
from typing import Any

from msgspec import Struct, field

from esther.bridge import settings
from esther.bridge.boundary import Boundary, describe
from esther.bridge.errors import EstherError, TypeMismatch
from esther.bridge.handles import Handle
from esther.bridge.hints import Hint
from esther.runtime.failures import CATCHABLE
from store.model.notation import show_type
from store.model.types import Type
from store.model.values import Thunk, Value, failure, force


class Converter(Struct, eq=False):
    """Each method returns its result, or the `Parts` that must be converted first."""

    type: Type

    def to_python(self, value: Value, boundary: Boundary) -> object:
        """The value is evaluated to its outermost constructor."""
        raise NotImplementedError

    def to_esther(self, item: object, boundary: Boundary) -> Value:
        """Raises `WrongType` if the item does not have this type."""
        raise NotImplementedError


ConverterLookup = Callable[[Type, Hint], Converter]
"""Gives the converter of any type."""


class Parts(Struct):
    """A compound value that is being converted. With a `source`, it may be shared, or lie on a cycle."""

    pending: Iterator[tuple[Converter, Any]]
    build: Callable[[list[Any]], object]
    source: object = None
    done: list[Any] = field(default_factory=list)


class WrongType(Exception):
    """A Python value that does not have its Esther type."""

    def __init__(self, item: object, type_: Type, reason: str = "") -> None:
        self.item, self.type, self.reason = item, type_, reason


_OPEN = object()


def to_python(converter: Converter, value: Value, boundary: Boundary) -> Any:
    walk = _Walk(lambda type_, _: failure("type", f"Python cannot hold a {show_type(type_)} that contains itself"))
    while True:
        if type(value) is Thunk:
            value = force(value)
        if (following := walk.after(converter, converter.to_python(value, boundary))) is None:
            return walk.result
        converter, value = following


def to_esther(root: Converter, whole: object, boundary: Boundary, expectation: str) -> Value:
    """`expectation` starts the message of a `TypeMismatch`, as in "`f` should return"."""
    walk, converter, item = _Walk(lambda type_, item: WrongType(item, type_, "it contains itself")), root, whole
    with settings.for_python():
        try:
            while True:
                value = item._native(converter.type, boundary) if isinstance(item, Handle) else None
                outcome = converter.to_esther(item, boundary) if value is None else value
                if (following := walk.after(converter, outcome)) is None:
                    return walk.result
                converter, item = following
        except WrongType as wrong:
            lines = [f"{expectation} {show_type(root.type)}, not {short_repr(whole)}"]
            if wrong.item is not whole:
                lines.append(f"it has {short_repr(wrong.item)} where {show_type(wrong.type)} is expected")
            raise TypeMismatch("\n".join([*lines, wrong.reason] if wrong.reason else lines)) from None
        except (EstherError, *CATCHABLE):
            raise
        except Exception as error:  # Looking at an object runs its code.
            raise failure("python", f"Reading {short_repr(item)} raised {describe(error)}") from error


def checked(converter: Converter, item: object, boundary: Boundary, expectation: str) -> Value:
    """Convert what Python code gives to Esther code, for which a wrong type is a failure like any other."""
    try:
        return to_esther(converter, item, boundary, expectation)
    except TypeMismatch as mismatch:
        raise failure("type", str(mismatch)) from None


def short_repr(item: object) -> str:
    if item is None or isinstance(item, Handle):
        return repr(item)
    name = getattr(item, "__name__", None) if callable(item) else None
    return f"the {type(item).__name__} {reprlib.repr(item) if name is None else f'`{name}`'}"


class _Walk:
    """The compound values that are open, innermost last, and the shareable ones that have been met."""

    def __init__(self, on_cycle: Callable[[Type, object], Exception]) -> None:
        self.result: Any = None
        self._on_cycle = on_cycle
        self._open: list[tuple[Converter, Parts]] = []
        self._met: dict[tuple[Converter, int], tuple[object, object]] = {}

    def after(self, converter: Converter, outcome: object) -> tuple[Converter, Any] | None:
        """Take what a converter gave. Return what is to be converted next, or None if `result` is ready."""
        if type(outcome) is Parts:
            outcome = self._start(converter, outcome)
        while self._open:
            converter, parts = self._open[-1]
            if outcome is not _OPEN:
                parts.done.append(outcome)
            if (following := next(parts.pending, None)) is not None:
                return following
            self._open.pop()
            outcome = parts.build(parts.done)
            if parts.source is not None:
                self._met[converter, id(parts.source)] = parts.source, outcome
        self.result = outcome
        return None

    def _start(self, converter: Converter, parts: Parts) -> object:
        if parts.source is not None:
            if (key := (converter, id(parts.source))) in self._met:
                if self._met[key][1] is _OPEN:
                    raise self._on_cycle(converter.type, parts.source)
                return self._met[key][1]
            self._met[key] = parts.source, _OPEN
        self._open.append((converter, parts))
        return _OPEN
