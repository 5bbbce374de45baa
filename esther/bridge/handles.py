"""Esther values that Python holds as they are, and so can hand back without converting them.

In a handle's type, a `Bound` variable stands for Python objects, which Esther passes along without looking at
them. A `Rigid` one stands for Esther values that a plug-in may not look at.
"""

from __future__ import annotations

from contextlib import suppress

from esther.bridge.boundary import Boundary
from esther.bridge.errors import Failed
from esther.effects import dynamic_io
from store.model import matching, types
from store.model.notation import show_type
from store.model.types import Type
from store.model.unify import Clash
from store.model.values import Dynamic, Value, evaluated


class Handle:
    def __init__(self, value: Value, type_: Type, boundary: Boundary) -> None:
        self._value, self._type, self._boundary = value, type_, boundary

    @property
    def type(self) -> str:
        """The Esther type, as the shell prints it."""
        return show_type(self._type)

    def __repr__(self) -> str:
        return f"<esther.{type(self).__name__} :: {self.type}>"

    def _current(self) -> Value:
        return self._value

    def _is_pure_esther(self) -> bool:
        """Whether the value has its type with no help from Python objects."""
        return not any(isinstance(leaf, types.Bound) for leaf in types.leaves(self._type))

    def _instance(self) -> Type:
        """Return the type, with fresh variables for the bound ones."""
        fresh: dict[Type, Type] = {}
        return types.rewrite(
            self._type, lambda leaf: fresh.setdefault(leaf, types.Var()) if isinstance(leaf, types.Bound) else leaf
        )

    def _native(self, wanted: Type, boundary: Boundary) -> Value | None:
        """Return the value itself, or a copy if it is for another linker. If neither will do, it must be converted."""
        if self._is_pure_esther():
            with suppress(Clash, Failed):
                matching.conform(types.Scheme(0, self._instance()), wanted)
                if boundary.linker is self._boundary.linker:
                    return self._current()
                return dynamic_io.from_bytes(boundary.linker, repr(self), self._serialised(), trusted=True).value
        return None

    def _serialised(self) -> bytes:
        with self._boundary.entering():
            dynamic = Dynamic(self._current(), matching.close(self._type, generalise=True))
            return b"".join(dynamic_io.to_chunks(self._boundary.linker, dynamic))


class Opaque(Handle):
    """An Esther value that Python can only give back, such as a plug-in's argument of a variable type."""

    def __repr__(self) -> str:
        return "<secret>" if self._type == types.SECRET else super().__repr__()

    def _native(self, wanted: Type, boundary: Boundary) -> Value | None:
        """A secret cannot be copied, and belongs to no linker."""
        if self._type == types.SECRET == types.resolve(wanted):
            with self._boundary.entering():
                return evaluated(self._value)
        return super()._native(wanted, boundary)
