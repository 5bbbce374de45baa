"""How a Python function becomes a primitive, which library source names as `code "text.words"`.

Add a row, with its effects and its type, to `stdlib/primitives/table.txt`. The rest is read from the
function's annotations:

    `Context` first       it is an action. One that returns `None` gives the unit
    `Linker` first        it is pure, but needs stored objects
    a `Lazy` parameter    is passed as it is. Any other is evaluated to its outermost constructor

Before its own arguments come the type codes for the `TC` constraints of its signature. It may return a thunk,
unless it is annotated as giving an `int`, `float`, `bool` or `str`.
It reports a failure by raising `store.model.values.failure(kind, message)`.

The verifier believes the row's type, and code from a peer may call any primitive with any arguments of that type,
made with private constructors too. So it must then give a value of its result type or fail, and have no effect unless
it takes a world. If it cannot promise that, its type starts with `!`.
tests/stdlib/test_soundness.py tries the pure ones.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

from msgspec import Struct

from store.model.values import Value

Function = Callable[..., Value]
Lazy: TypeAlias = Value
_FLAT = ("int", "float", "bool", "str")


class Primitive(Struct, frozen=True):
    """An action's function takes the `Context` first; in Core, the action takes a world last."""

    function: Function
    effects: frozenset[str]
    """As the table names them. A pure primitive has none."""
    arity: int
    is_action: bool
    takes_linker: bool
    needs: tuple[int, ...]
    """The arguments that are evaluated before the call, in order. A world goes first, to keep effects in order."""
    flat: tuple[int, ...]
    """The arguments of a pure primitive that are numbers or text."""
    gives_flat: bool
    gives_unit: bool

    @staticmethod
    def of(function: Function, effects: frozenset[str]) -> Primitive:
        """Parameters that are given by keyword are only for Python's own calls."""
        annotations, skipped = function.__annotations__, ("return", *(function.__kwdefaults__ or ()))
        kinds, result = [kind for name, kind in annotations.items() if name not in skipped], annotations["return"]
        is_action, takes_linker = kinds[0] == "Context", kinds[0] == "Linker"
        own = kinds[1:] if is_action or takes_linker else kinds
        strict = [at for at, kind in enumerate(own) if kind != "Lazy"]
        arity, needs = (len(own) + 1, (len(own), *strict)) if is_action else (len(own), tuple(strict))
        flat = () if is_action or takes_linker else tuple([at for at, kind in enumerate(own) if kind in _FLAT])
        gives_flat, gives_unit = result in _FLAT, result == "None"
        return Primitive(function, effects, arity, is_action, takes_linker, needs, flat, gives_flat, gives_unit)
