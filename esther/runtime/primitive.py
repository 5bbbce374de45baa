"""How a Python function becomes a primitive, which library source names as `code "text.size"`.

Decorate the function with `pure`, `action` or `linking`, and add a row to `stdlib/primitives/table.txt`.
It remains an ordinary function, which Python code may call too.

A primitive gets its arguments evaluated to their outermost constructor, except those declared `lazy`.
Before them come the type codes for the `TC` constraints of its signature. It may return a thunk,
unless it is annotated as giving an `int`, `float`, `bool` or `str`.
It reports a failure by raising `store.model.values.failure(kind, message)`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from msgspec import Struct

from store.model.values import Value

Function = Callable[..., Value]
_F = TypeVar("_F", bound=Function)
_FLAT = ("int", "float", "bool", "str")


class Primitive(Struct, frozen=True):
    """An action's function takes the `Context` first; in Core, the action takes a world last."""

    function: Function
    effects: frozenset[str]
    """As the table names them. A pure primitive has none."""
    arity: int
    is_action: bool = False
    lazy: tuple[int, ...] = ()
    takes_linker: bool = False

    @staticmethod
    def of(function: Function, effects: frozenset[str]) -> Primitive:
        """The decorators have left the other fields in the function's attributes."""
        return Primitive(function, effects, **vars(function))

    @property
    def needs(self) -> tuple[int, ...]:
        """The arguments that are evaluated before the call, in order. A world goes first, to keep effects in order."""
        own = [at for at in range(self.arity - self.is_action) if at not in self.lazy]
        return (self.arity - 1, *own) if self.is_action else tuple(own)

    @property
    def flat(self) -> list[int]:
        """The arguments of a pure primitive that its annotations show to be numbers or text."""
        if self.is_action or self.takes_linker:
            return []
        kinds = [kind for name, kind in self.function.__annotations__.items() if name != "return"]
        return [at for at, kind in enumerate(kinds) if kind in _FLAT] if len(kinds) == self.arity else []

    @property
    def gives_flat(self) -> bool:
        return self.function.__annotations__.get("return") in _FLAT


def pure(function: _F) -> _F:
    return _with(function, arity=function.__code__.co_argcount)


def action(function: _F) -> _F:
    return _with(function, arity=function.__code__.co_argcount, is_action=True)


def linking(function: _F) -> _F:
    """A pure primitive that needs stored objects, and so takes the linker first."""
    return _with(function, arity=function.__code__.co_argcount - 1, takes_linker=True)


def lazy(*positions: int) -> Callable[[_F], _F]:
    """Leave the arguments at these positions, counted as Esther sees them, unevaluated."""
    return lambda function: _with(function, lazy=positions)


def _with(function: _F, **fields: object) -> _F:
    vars(function).update(fields)
    return function
