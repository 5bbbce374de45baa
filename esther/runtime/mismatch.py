"""The failure of a match. It shows the values as far as they were evaluated, and evaluates nothing more."""

from __future__ import annotations

from collections.abc import Sequence

from esther.runtime import command_values, opaque
from esther.runtime.show import show
from store.model import values
from store.model.values import CONS, Dynamic, Error, Raised, Thunk, Value

_MOST_NODES, _MOST_CHARACTERS, _MOST_BITS = 60, 80, 256


class _Gap:
    """Is shown in the place of a part that is left out."""

    def __init__(self, text: str) -> None:
        self.text = text

    def __str__(self) -> str:
        return self.text


_UNEVALUATED, _MORE = _Gap("_"), _Gap("...")


def mismatch(name: str | None, subjects: Sequence[Value]) -> Raised:
    lines = ["Pattern mismatch" + (f" in `{name}`" if name else "")]
    if shown := [show(_Sketch().of(each)) for each in subjects]:
        lines.append(f"the value is {shown[0]}" if len(shown) == 1 else f"the values are {', '.join(shown)}")
    return values.failure("mismatch", "\n".join(lines))


class _Sketch:
    """Makes a small copy of a value, with no thunk in it."""

    def __init__(self) -> None:
        self.nodes = self.gaps = 0

    def gap(self, instead: Value) -> Value:
        self.gaps += 1
        return instead

    def of(self, value: Value) -> Value:
        self.nodes += 1
        if type(value := values.followed(value)) is Thunk:
            return self.gap(_UNEVALUATED)
        if self.nodes > _MOST_NODES or (isinstance(value, int) and value.bit_length() > _MOST_BITS):
            return self.gap(_MORE)
        if isinstance(value, str) and len(value) > _MOST_CHARACTERS:
            return self.gap(value[:_MOST_CHARACTERS] + "...")
        if type(value) is Error:
            return Error(value.kind, self.of(value.message))
        if type(value) is Dynamic:
            return Dynamic(self.of(value.value), value.scheme)
        if type(value) is dict:
            return {name: self.of(value[name]) for name in list(value)[:_MOST_NODES]}
        if type(value) is not tuple:
            return value
        return self.of_list(value) if value[0] is CONS else self.of_data(value)

    def of_list(self, cell: Value) -> Value:
        items = []
        while type(cell) is tuple and cell[0] is CONS and self.nodes < _MOST_NODES:
            items.append(self.of(cell[1]))
            cell = values.followed(cell[2])
        is_whole = type(cell) is tuple and cell[0] is not CONS
        return values.make_list(items if is_whole else [*items, self.gap(_MORE)])

    def of_data(self, value: Value) -> Value:
        """A map, a time or a command is not shown by its constructors, so only a whole one can be."""
        made_by, gaps = value[0], self.gaps
        copy = (made_by, *[self.of(field) for field in value[1:]])
        is_abstract = made_by.name.startswith("_") or made_by is opaque.LANGUAGE or command_values.is_command(made_by)
        return _MORE if is_abstract and self.gaps > gaps else copy
