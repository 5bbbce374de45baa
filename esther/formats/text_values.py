"""One value from a piece of text that stands alone, such as an argument or a group of a regular expression."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from msgspec import Struct

from esther.formats import times
from esther.formats.csv.cells import BOOLEANS
from esther.runtime import integers, reals
from esther.runtime.library_types import MAYBE
from store.encoding.definitions import DataType, data_type
from store.encoding.objects import Pool
from store.model import types, values
from store.model.types import Con, Type
from store.model.values import NOTHING, Value


class Parser(Struct, frozen=True):
    """`read` gives None for text that is not what `wanted` describes."""

    label: str
    wanted: str
    read: Callable[[str], Value | None]


def _if_just(parse: Callable[[str], Value], text: str) -> Value | None:
    return None if (parsed := parse(text)) is NOTHING else parsed[1]


_PARSERS: dict[Type, Parser] = {
    types.STRING: Parser("text", "text", str),
    types.HIDDEN: Parser("text", "text", lambda _: values.UNIT),
    types.PATH: Parser("path", "a path", lambda text: values.Path(text) if text else None),
    types.CHAR: Parser("char", "one character", lambda text: values.Char(text) if len(text) == 1 else None),
    types.BOOL: Parser("bool", "true or false", lambda text: BOOLEANS.get(text.lower())),
    types.INT: Parser("integer", "a whole number", partial(_if_just, integers.parse)),
    types.REAL: Parser("number", "a number", partial(_if_just, reals.parse)),
    types.TIME: Parser("time", "a time, such as 2024-10-01T09:30Z", times.from_text),
}


def parser_for(pool: Pool, type_: Type) -> Parser | None:
    """A type whose constructors have no fields is a choice of their names, in any case if that is not ambiguous."""
    if (declared := definition(pool, type_)) is None or any((variants := declared.constructors).values()):
        return _PARSERS.get(type_)
    folded = {name.lower(): name for name in variants}

    def chosen(text: str) -> Value | None:
        name = text if text in variants else folded.get(text.lower()) if len(folded) == len(variants) else None
        return None if name is None else (declared.constructor(name),)

    return Parser("|".join(variants), f"one of {', '.join(variants)}", chosen)


def definition(pool: Pool, type_: Type) -> DataType | None:
    """Return that of a declared type without parameters."""
    return data_type(pool, type_) if isinstance(type_, Con) and type_.digest else None


def inside_maybe(type_: Type) -> Type | None:
    return next(iter(types.arguments_of(MAYBE, type_)), None)
