"""The section that makes an object of code or a value typed. It stands first; see docs/store-format.md.

It starts with the token `True`, which no untyped object does, and its length, so that a reader can pass over it.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from msgspec import Struct

from store.encoding import objects
from store.encoding.objects import Object
from store.encoding.tokens import MAX_ARITY, Reader, Writer, opening
from store.errors import Decoding, Malformed
from store.model.types import App, Bound, Con, Row, Scheme, Type

Annotation = int | Type
_CON, _APP, _ROW, _BOUND = range(4)
_OPENING = 1024


class Typing(Struct, frozen=True):
    """The type of each member of an object. One that `coerces` may use the primitives that have no sound type."""

    schemes: tuple[Scheme, ...]
    coerces: bool = False


def prepend(writer: Writer, typing: Typing, annotations: Sequence[Annotation]) -> None:
    """Put the section before what has been written. Types that are one object are written once."""
    body, writer.tokens = writer.tokens, []
    numbers: dict[int, int] = {}

    def number(type_: Type) -> int:
        if id(type_) not in numbers:
            match type_:
                case App(function, argument):
                    writer.put(_APP, number(function), number(argument))
                case Row(fields, rest):
                    parts = [token for name, field in fields for token in (name, number(field))]
                    writer.put(_ROW, len(fields), *parts, 0 if rest is None else 1 + number(rest))
                case Bound(index):
                    writer.put(_BOUND, index)
                case _:
                    assert isinstance(type_, Con)
                    writer.put(_CON)
                    writer.con(type_)
            numbers[id(type_)] = len(numbers)
        return numbers[id(type_)]

    writer.put(typing.coerces)
    writer.each(typing.schemes, writer.scheme)
    start = len(writer.tokens)
    listed = [each if isinstance(each, int) else ~number(each) for each in annotations]
    writer.tokens.insert(start, len(numbers))
    writer.tokens = [True, len(writer.tokens) + 1 + len(listed), *writer.tokens, len(listed), *listed, *body]


def skip(reader: Reader) -> None:
    if reader.passes(True):
        reader.skip(reader.count())


def read_typing(reader: Reader) -> Typing | None:
    """Read the start of the section, if there is one. `read_annotations` reads the rest."""
    if not reader.passes(True):
        return None
    _, coerces = reader.count(), reader.token(bool)
    return Typing(reader.each(reader.scheme), coerces)


def typing_of(found: Object) -> Typing | None:
    """A large value is not decoded for the sake of its type, unless its section is large too."""
    with Decoding(found.origin):
        if found.kind == objects.VALUE and len(found.data) > 16 * _OPENING:
            with suppress(Malformed):
                return read_typing(Reader(opening(memoryview(found.data)[2:], _OPENING)))
        return read_typing(found.reader(found.kind)) if found.kind in (objects.CODE, objects.VALUE) else None


def read_annotations(reader: Reader) -> list[Annotation]:
    """The types share their parts, and so may be exponentially larger as trees."""
    table: list[Type] = []

    def earlier() -> Type:
        return table[reader.below(len(table))]

    for _ in range(reader.count()):
        if (tag := reader.below(_BOUND + 1)) == _ROW:
            fields, rest = reader.each(lambda: (reader.text(), earlier())), reader.below(len(table) + 1)
            table.append(Row(fields, table[rest - 1] if rest else None))
        elif tag == _APP:
            table.append(App(earlier(), earlier()))
        else:
            table.append(reader.con() if tag == _CON else Bound(reader.below(MAX_ARITY)))
    listed = reader.column(reader.count(), int)
    if listed and ~min(listed) >= len(table):
        raise Malformed("an annotation names no type")
    return [each if each >= 0 else table[~each] for each in listed]
