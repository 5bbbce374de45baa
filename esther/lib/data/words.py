"""One value from a piece of text that stands alone, such as an argument or a group of a regular expression."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from msgspec import Struct

from esther.lib.data.cells import BOOLEANS
from esther.lib.primitives import numbers, reals, times
from store import types, values
from store.definitions import data_type
from store.objects import Pool
from store.types import Con, Type
from store.values import NOTHING, Value


class Reading(Struct, frozen=True):
    """`read` gives None for text that is not what `wanted` describes."""

    label: str
    wanted: str
    read: Callable[[str], Value | None]


def _if_just(parse: Callable[[str], Value], text: str) -> Value | None:
    return None if (parsed := parse(text)) is NOTHING else parsed[1]


_READINGS: dict[Type, Reading] = {
    types.STRING: Reading("text", "text", str),
    types.HIDDEN: Reading("text", "text", lambda _: values.UNIT),
    types.PATH: Reading("path", "a path", lambda text: values.Path(text) if text else None),
    types.CHAR: Reading("char", "one character", lambda text: values.Char(text) if len(text) == 1 else None),
    types.BOOL: Reading("bool", "true or false", lambda text: BOOLEANS.get(text.lower())),
    types.INT: Reading("integer", "a whole number", partial(_if_just, numbers.parse.function)),
    types.REAL: Reading("number", "a number", partial(_if_just, reals.parse.function)),
    types.TIME: Reading("time", "a time, such as 2024-10-01T09:30Z", partial(_if_just, times.parse.function)),
}


def reading(pool: Pool, type_: Type) -> Reading | None:
    """A type whose constructors have no fields is a choice of their names, in any case if that is not ambiguous."""
    if type_ in _READINGS or not (variants := constructors(pool, type_)) or any(variants.values()):
        return _READINGS.get(type_)
    folded = {name.lower(): name for name in variants}
    names = (folded if len(folded) == len(variants) else {}) | {name: name for name in variants}

    def chosen(text: str) -> Value | None:
        name = names.get(text) or (names.get(text.lower()) if len(folded) == len(variants) else None)
        return None if name is None else (values.constructor(name, 0),)

    return Reading("|".join(sorted(variants)), f"one of {', '.join(sorted(variants))}", chosen)


def constructors(pool: Pool, type_: Type) -> dict[str, tuple[Type, ...]]:
    """Return those of a declared type without parameters, with their fields. Any other type has none."""
    return data_type(pool, type_).constructors if isinstance(type_, Con) and type_.digest else {}


def inside_maybe(type_: Type) -> Type | None:
    head, arguments = types.spine(type_)
    return arguments[0] if isinstance(head, Con) and head.name == "Maybe" else None
