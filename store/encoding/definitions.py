"""The definitions of types and classes, whose hashes are their identity.

Two definitions hash alike exactly when they agree up to the names of their variables and the order
of their methods and fields. The order of constructors counts through their ranks.
"""

from __future__ import annotations

from collections.abc import Iterable

from msgspec import Struct

from store.encoding import objects
from store.encoding.objects import Object, Pool
from store.encoding.tokens import MAX_ARITY, Reader, Writer, constructor_tokens
from store.errors import Damaged
from store.model.notation import TypePrinter
from store.model.types import Bound, Con, Constraint, Scheme, Type, applied, canonical
from store.model.values import Constructor, constructor


class DataType(Struct, frozen=True):
    """A user's type has a rank for each constructor, and lists them in that order. The library's have none."""

    name: str
    arity: int
    constructors: dict[str, tuple[Type, ...]]
    ranks: dict[str, float] = {}

    def constructor(self, name: str) -> Constructor:
        return constructor(name, len(self.constructors[name]), self.ranks.get(name))


class Class(Struct, frozen=True):
    """In a method's scheme the first `arity` variables are the class's, and the class's own constraint is left out."""

    name: str
    arity: int
    supers: tuple[Constraint, ...]
    methods: dict[str, Scheme]


def encode_types(group: Iterable[DataType]) -> Object:
    """Encode a recursive group, whose members refer to each other with the digest `SELF`."""
    writer = Writer()

    def write(member: DataType) -> None:
        writer.put(member.name, member.arity, len(member.constructors))
        for name in sorted(member.constructors):
            writer.put(*constructor_tokens(member.constructor(name))[:-1])
            writer.each([canonical(field) for field in member.constructors[name]], writer.type)

    writer.each(sorted(group, key=lambda member: member.name), write)
    return Object.written(objects.TYPES, writer)


def decode_types(group: Object) -> tuple[DataType, ...]:
    with group.reading(objects.TYPES) as reader:
        return reader.each(lambda: _read_data_type(reader))


def _read_data_type(reader: Reader) -> DataType:
    name, arity = reader.text(), reader.below(MAX_ARITY + 1)
    cases = reader.each(lambda: (reader.rank(), reader.text(), reader.each(lambda: reader.type(arity))))
    ranks = {each: rank for rank, each, _ in cases if rank is not None}
    in_order = sorted(cases, key=lambda case: case[0] or 0)
    return DataType(name, arity, {each: fields for _, each, fields in in_order}, ranks)


def data_type(pool: Pool, con: Con) -> DataType:
    for member in decode_types(pool.get(con.digest)):
        if member.name == con.name:
            return member
    raise Damaged(pool.path(con.digest), f"it does not define {con.name}")


def show_data_type(definition: DataType) -> str:
    printer = TypePrinter()
    head = printer.type(applied(Con(definition.name), *map(Bound, range(definition.arity))))
    cases = [" ".join([name, *map(printer.atom, fields)]) for name, fields in definition.constructors.items()]
    return f":: {head} = {' | '.join(cases)}"


def encode_class(definition: Class) -> Object:
    writer = Writer()
    writer.put(definition.name, definition.arity)
    writer.each([constraint.map(canonical) for constraint in definition.supers], writer.constraint)
    writer.put(len(definition.methods))
    for name, scheme in sorted(definition.methods.items()):
        writer.put(name)
        writer.scheme(Scheme(scheme.count, canonical(scheme.body), tuple([c.map(canonical) for c in scheme.context])))
    return Object.written(objects.CLASS, writer)


def decode_class(encoded: Object) -> Class:
    with encoded.reading(objects.CLASS) as reader:
        name, arity = reader.text(), reader.below(MAX_ARITY + 1)
        supers = reader.each(lambda: reader.constraint(arity))
        return Class(name, arity, supers, dict(reader.each(lambda: (reader.text(), reader.scheme()))))
