"""What a name can mean: all that the checker learns from a file's header.

An entry is found by its key: `map`, `type Tree`, `class +` or `instance + Int`.
"""

from __future__ import annotations

from msgspec import Struct

from store import types
from store.errors import Malformed
from store.objects import Ref
from store.tokens import DIGEST_SIZE, Reader, Writer
from store.types import Con, Constraint, Row, Scheme, Type
from store.values import Constructor, constructor


class Fixity(Struct, frozen=True):
    keyword: str = "infixl"
    precedence: int = 9

    def __str__(self) -> str:
        return f"{self.keyword} {self.precedence}"


class ValueName(Struct, frozen=True):
    """A value or function. If it is a constructor, it can also stand in a pattern."""

    scheme: Scheme
    ref: Ref
    constructor: Constructor | None = None


class TypeName(Struct, frozen=True):
    """A name that stands for `body` once it has `arity` arguments. Only a synonym needs any."""

    kind: Type
    arity: int
    body: Type


class ClassName(Struct, frozen=True):
    """A name that stands for constraints on its parameters: the class itself, or several if it has no methods."""

    kinds: tuple[Type, ...]
    constraints: tuple[Constraint, ...]
    is_synonym: bool
    defaults: tuple[tuple[str, Ref], ...] = ()


class Instance(Struct, frozen=True):
    """`ref` builds the dictionary for `head` from those for `context`."""

    count: int
    head: Constraint
    context: tuple[Constraint, ...]
    ref: Ref


class Instances(Struct, frozen=True):
    """All instances, newest first, of classes of one name for types of one name."""

    members: tuple[Instance, ...]

    def over(self, older: Instances) -> Instances:
        heads = [member.head.map(types.canonical) for member in self.members]
        kept = [member for member in older.members if member.head.map(types.canonical) not in heads]
        return Instances((*self.members, *kept))


Meaning = ValueName | TypeName | ClassName | Instances


class Entry(Struct, frozen=True):
    """The fixity is not in the header: it comes from the file's name."""

    meaning: Meaning
    doc: str = ""
    source: str = ""
    fixity: Fixity | None = None


def superseding(new: Entry, old: Entry | None) -> Entry:
    """Return what a key means once it is saved again. Instances add up, as other types of the name may need the old."""
    if old is not None and isinstance(new.meaning, Instances) and isinstance(old.meaning, Instances):
        return Entry(new.meaning.over(old.meaning), new.doc, new.source)
    return new


def type_key(name: str) -> str:
    return f"type {name}"


def class_key(name: str) -> str:
    return f"class {name}"


def instance_key(klass: Con, type_: Type) -> str:
    head, _ = types.spine(type_)
    return f"instance {klass.name} {head.name if isinstance(head, Con) else '{}' if isinstance(head, Row) else 'a'}"


_VALUE, _CONSTRUCTOR, _TYPE, _CLASS, _INSTANCES = range(5)


def write_ref(writer: Writer, ref: Ref) -> None:
    writer.digest(ref.digest)
    writer.put(ref.member)


def read_ref(reader: Reader) -> Ref:
    ref = Ref(reader.digest(), reader.below(1 << 32))
    if len(ref.digest) != DIGEST_SIZE:
        raise Malformed("a reference names no object")
    return ref


def write_entry(writer: Writer, entry: Entry) -> None:
    match entry.meaning:
        case ValueName(scheme, ref, made_by):
            writer.put(_VALUE if made_by is None else _CONSTRUCTOR)
            writer.scheme(scheme)
            write_ref(writer, ref)
            if made_by is not None:
                writer.put(made_by.name, made_by.arity)
        case TypeName(kind, arity, body):
            writer.put(_TYPE, arity)
            writer.type(kind)
            writer.type(body)
        case ClassName(kinds, constraints, is_synonym, defaults):
            writer.put(_CLASS)
            writer.each(kinds, writer.type)
            writer.each(constraints, writer.constraint)
            writer.put(is_synonym, len(defaults))
            for name, ref in defaults:
                writer.put(name)
                write_ref(writer, ref)
        case Instances(members):
            writer.put(_INSTANCES, len(members))
            for member in members:
                writer.put(member.count)
                writer.constraint(member.head)
                writer.each(member.context, writer.constraint)
                write_ref(writer, member.ref)
    writer.put(entry.doc, entry.source)


def read_entry(reader: Reader) -> Entry:
    return Entry(_read_meaning(reader), reader.text(), reader.text())


def _read_meaning(reader: Reader) -> Meaning:
    tag = reader.below(_INSTANCES + 1)
    if tag == _VALUE:
        return ValueName(reader.scheme(), read_ref(reader))
    if tag == _CONSTRUCTOR:
        return ValueName(reader.scheme(), read_ref(reader), constructor(reader.text(), reader.count()))
    if tag == _TYPE:
        arity = reader.count()
        return TypeName(reader.type(0), arity, reader.type(arity))
    if tag == _CLASS:
        kinds = reader.each(lambda: reader.type(0))
        constraints = reader.each(lambda: reader.constraint(len(kinds)))
        return ClassName(kinds, constraints, reader.token(bool), reader.each(lambda: (reader.text(), read_ref(reader))))
    return Instances(reader.each(lambda: _read_instance(reader)))


def _read_instance(reader: Reader) -> Instance:
    count = reader.count()
    return Instance(count, reader.constraint(count), reader.each(lambda: reader.constraint(count)), read_ref(reader))


def needs(entry: Entry) -> list[bytes]:
    """Return the digests of the objects that an entry refers to."""
    writer = Writer()
    write_entry(writer, entry)
    return Reader(writer.finish()).digests
