"""Python's view of algebraic data and of dynamics. Plug-ins are pickled with the names of these classes."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from esther.bridge.handles import Handle


@dataclass(frozen=True, init=False, repr=False)
class Data:
    """A value of an algebraic type: `Node (Leaf 1) Empty` is `Data("Node", Data("Leaf", 1), Data("Empty"))`."""

    name: str
    fields: tuple[Any, ...]

    def __init__(self, name: str, /, *fields: Any) -> None:
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "fields", fields)

    def __repr__(self) -> str:
        return f"Data({', '.join(map(repr, (self.name, *self.fields)))})"


@dataclass(frozen=True)
class Dynamic:
    """A value with its type. One that Python makes has no `type` yet: it gets that of its value when it goes in."""

    value: Any
    type: str | None = field(default=None, init=False, compare=False)
    _original: Handle | None = field(default=None, init=False, compare=False, repr=False)

    @staticmethod
    def _standing_for(original: Handle, value: object, type_text: str) -> Dynamic:
        dynamic = Dynamic(value)
        vars(dynamic).update(type=type_text, _original=original)
        return dynamic


class FrozenDict(dict[Any, Any]):
    """A record or a map that is itself a key."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))
