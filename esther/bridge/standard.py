"""The library's types that have Python counterparts. A type is its definition, so a user's own `Maybe` is not one."""

from __future__ import annotations

from esther.runtime import trees
from store import types
from store.definitions import DataType, encode_types
from store.objects import Object
from store.tokens import SELF
from store.types import Bound, Con, Type

_A, _B = Bound(0), Bound(1)


def _defined(name: str, arity: int, constructors: dict[str, tuple[Type, ...]]) -> tuple[Con, Object]:
    definition = encode_types([DataType(name, arity, constructors)])
    return Con(name, definition.digest), definition


_SUBTREE = types.applied(Con("Map", SELF), _A, _B)
MAYBE, _maybe = _defined("Maybe", 1, {"Nothing": (), "Just": (_A,)})
MAP, _map = _defined("Map", 2, {trees.LEAF.name: (), trees.NODE.name: (types.INT, _A, _B, _SUBTREE, _SUBTREE)})
SET, _set = _defined("Set", 1, {trees.SET.name: (types.applied(MAP, _A, types.UNIT),)})
DEFINITIONS = (_maybe, _map, _set)

PYTHON_OBJECT = Con("<Python object>")
"""Takes the place of a `Bound` variable in a type that is stored as a value."""
