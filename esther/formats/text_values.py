"""One value from a piece of text that stands alone, such as an argument or a group of a regular expression."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from msgspec import Struct
from msgspec.structs import replace

from esther.formats import documents, plain_data, time_literals, times
from esther.formats.csv.cells import BOOLEANS
from esther.formats.text_io import excerpt
from esther.runtime import integers, reals
from esther.runtime.library_types import MAYBE
from store.encoding.definitions import DataType, data_type
from store.encoding.objects import Pool
from store.model import types, values
from store.model.notation import show_type
from store.model.types import Con, Type
from store.model.values import NOTHING, Raised, Value


class Parser(Struct, frozen=True):
    """`read` gives None for text that is not what `wanted` describes, and `fault` may say why."""

    label: str
    wanted: str
    read: Callable[[str], Value | None]
    fault: Callable[[str], str] | None = None

    def refusal(self, text: str) -> str:
        return f"{excerpt(text)} is not {self.wanted}" + (f"\n{self.fault(text)}" if self.fault else "")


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


def _word_parser(pool: Pool, type_: Type) -> Parser | None:
    """A time may be spelt like a literal. Not so in a match, where refusing only 01/02/2024 would drop some lines."""
    if type_ == types.TIME:
        return replace(_PARSERS[type_], read=time_literals.read, fault=time_literals.fault)
    return parser_for(pool, type_)


def argument_parser(pool: Pool, type_: Type) -> Parser | None:
    """Also read a tuple from parts between commas or tabs, a `Maybe` that is empty, and any other data from JSON."""
    if parser := _word_parser(pool, type_):
        return parser
    if (inner := inside_maybe(type_)) and (just := _word_parser(pool, inner)):
        return replace(just, read=partial(_maybe, just))
    head, arguments = types.spine(type_)
    if types.is_tuple(head) and all(found := [_word_parser(pool, each) for each in arguments]):
        parts = [each for each in found if each]
        label = ",".join([part.label for part in parts])
        return Parser(label, f"of the form {label.upper()}", partial(_tuple, parts))
    try:
        decode = plain_data.Decoders(pool, is_exact=False)(type_)
    except Raised:
        return None
    is_data = types.ARROW not in types.leaves(type_) and types.IO not in types.leaves(type_)
    return Parser("json", f"JSON for {show_type(type_)}", partial(_json, decode)) if is_data else None


def _maybe(just: Parser, text: str) -> Value | None:
    return NOTHING if not text else None if (value := just.read(text)) is None else values.make_maybe(value)


def _tuple(parts: list[Parser], text: str) -> Value | None:
    pieces = text.split("\t") if "\t" in text else re.split(", ?", text)
    found = [part.read(piece) for part, piece in zip(parts, pieces, strict=False)]
    return values.make_tuple(*found) if len(pieces) == len(parts) and None not in found else None


def _json(decode: plain_data.Decoder, text: str) -> Value | None:
    with suppress(Raised, plain_data.Mismatch):
        return decode(documents.parse_json(text, "the argument"))
    return None


def definition(pool: Pool, type_: Type) -> DataType | None:
    """Return that of a declared type without parameters."""
    return data_type(pool, type_) if isinstance(type_, Con) and type_.digest else None


def inside_maybe(type_: Type) -> Type | None:
    return next(iter(types.arguments_of(MAYBE, type_)), None)
