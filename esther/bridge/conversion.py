"""Conversion, directed by types. A `Form` converts one level of one type, and two loops here do the rest.

Neither loop recurses, and no generator stands between them and the Esther code that they evaluate.
"""

from __future__ import annotations

import reprlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

from esther.bridge import settings
from esther.bridge.boundary import Boundary, describe
from esther.bridge.errors import EstherError, TypeMismatch
from esther.bridge.handles import Handle
from esther.bridge.hints import Hint
from esther.runtime.failures import CATCHABLE
from store.model.notation import show_type
from store.model.types import Type
from store.model.values import Thunk, Value, failure, force


class Form(ABC):
    """Each method returns its result, or the `Parts` that must be converted first."""

    def __init__(self, type_: Type) -> None:
        self.type = type_

    @abstractmethod
    def to_python(self, value: Value, boundary: Boundary) -> object:
        """The value is evaluated to its outermost constructor."""

    @abstractmethod
    def to_esther(self, item: object, boundary: Boundary) -> Value:
        """Raises `Misfit` if the item does not have this type."""


class Forms(Protocol):
    """Gives the form of any type."""

    def __call__(self, type_: Type, hint: Hint, /) -> Form: ...


class Parts:
    """A compound value that is being converted. With a `source`, it may be shared, or lie on a cycle."""

    __slots__ = ("build", "done", "pending", "source")

    def __init__(
        self, pending: Iterable[tuple[Form, Any]], build: Callable[[list[Any]], object], source: object = None
    ) -> None:
        self.pending: Iterator[tuple[Form, Any]] = iter(pending)
        self.build, self.source = build, source
        self.done: list[Any] = []


class Misfit(Exception):
    """A Python value that does not have its Esther type."""

    def __init__(self, item: object, type_: Type, reason: str = "") -> None:
        self.item, self.type, self.reason = item, type_, reason


_OPEN = object()


def to_python(form: Form, value: Value, boundary: Boundary) -> Any:
    walk = _Walk(lambda form, _: failure("type", f"Python cannot hold a {show_type(form.type)} that contains itself"))
    while True:
        if type(value) is Thunk:
            value = force(value)
        if (following := walk.after(form, form.to_python(value, boundary))) is None:
            return walk.result
        form, value = following


def to_esther(root: Form, whole: object, boundary: Boundary, demand: str) -> Value:
    """`demand` starts the message of a `TypeMismatch`, as in "`f` should return"."""
    walk, form, item = _Walk(lambda form, item: Misfit(item, form.type, "it contains itself")), root, whole
    with settings.for_python():
        try:
            while True:
                value = item._native(form.type, boundary) if isinstance(item, Handle) else None
                if (following := walk.after(form, form.to_esther(item, boundary) if value is None else value)) is None:
                    return walk.result
                form, item = following
        except Misfit as misfit:
            lines = [f"{demand} {show_type(root.type)}, not {sketch(whole)}"]
            if misfit.item is not whole:
                lines.append(f"it has {sketch(misfit.item)} where {show_type(misfit.type)} is expected")
            raise TypeMismatch("\n".join([*lines, misfit.reason] if misfit.reason else lines)) from None
        except (EstherError, *CATCHABLE):
            raise
        except Exception as error:  # Looking at an object runs its code.
            raise failure("python", f"Reading {sketch(item)} raised {describe(error)}") from error


def checked(form: Form, item: object, boundary: Boundary, demand: str) -> Value:
    """Convert what Python code gives to Esther code, for which a misfit is a failure like any other."""
    try:
        return to_esther(form, item, boundary, demand)
    except TypeMismatch as mismatch:
        raise failure("type", str(mismatch)) from None


def sketch(item: object) -> str:
    if item is None or isinstance(item, Handle):
        return repr(item)
    name = getattr(item, "__name__", None) if callable(item) else None
    return f"the {type(item).__name__} {reprlib.repr(item) if name is None else f'`{name}`'}"


class _Walk:
    """The compound values that are open, innermost last, and the shareable ones that have been met."""

    def __init__(self, on_cycle: Callable[[Form, object], Exception]) -> None:
        self.result: Any = None
        self._on_cycle = on_cycle
        self._open: list[tuple[Form, Parts]] = []
        self._met: dict[tuple[Form, int], tuple[object, object]] = {}

    def after(self, form: Form, outcome: object) -> tuple[Form, Any] | None:
        """Take what a form gave. Return what is to be converted next, or None if `result` is ready."""
        if type(outcome) is Parts:
            outcome = self._start(form, outcome)
        while self._open:
            form, parts = self._open[-1]
            if outcome is not _OPEN:
                parts.done.append(outcome)
            if (following := next(parts.pending, None)) is not None:
                return following
            self._open.pop()
            outcome = parts.build(parts.done)
            if parts.source is not None:
                self._met[form, id(parts.source)] = parts.source, outcome
        self.result = outcome
        return None

    def _start(self, form: Form, parts: Parts) -> object:
        if parts.source is not None:
            if (key := (form, id(parts.source))) in self._met:
                if self._met[key][1] is _OPEN:
                    raise self._on_cycle(form, parts.source)
                return self._met[key][1]
            self._met[key] = parts.source, _OPEN
        self._open.append((form, parts))
        return _OPEN
