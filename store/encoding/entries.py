"""Entries: what a file's header says about a name, which is all that the type checker needs of it.

An entry is found by its key: `map`, `type Tree`, `class +` or `instance + Int`.
"""

from __future__ import annotations

from collections.abc import Sequence
from hashlib import sha256

from msgspec import Struct
from msgspec.structs import replace

from store.encoding.objects import Ref
from store.encoding.tokens import Reader, Writer
from store.errors import Malformed
from store.model import types
from store.model.types import Con, Constraint, Row, Scheme, Type
from store.model.values import Constructor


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


class Link(Struct, frozen=True):
    """A saved name, and its `fingerprint` when it was used. The folder is empty if it is that of the user."""

    folder: str
    key: str
    fingerprint: bytes


class Use(Struct, frozen=True):
    """A key as a definition spells it, and what it meant: a saved name, or a copy of one that was never saved."""

    key: str
    target: Link | Entry


class Helper(Struct, frozen=True):
    """A name that is not in the store, with its source. Its definitions find their own helpers beside it."""

    key: str
    fingerprint: bytes
    entry: Entry


class Origin(Struct, frozen=True):
    """The file, folder or repository that a key was last installed from, and a digest of its text there."""

    source: str
    key: str
    digest: bytes


class Definition(Struct, frozen=True):
    """A declaration, with all that it takes to check it again. The standard library's names are not among its uses.

    It declares `keys`, such as a type and its constructors. Its title is `slug`, `type Tree` or `instance + [Int]`.
    """

    title: str
    source: str
    keys: tuple[str, ...]
    uses: tuple[Use, ...]
    places: bytes = b""
    """Where its code's sites stand in the source. Only a failure needs them, so they stay packed."""
    helpers: tuple[Helper, ...] = ()


class TypeUse(Struct, frozen=True):
    """A saved type that a snapshot follows, and the version that it has. The folder is as in a `Link`."""

    folder: str
    key: str
    meaning: TypeName


class Entry(Struct, frozen=True):
    """The fixity is not in the header: it comes from the file's name.

    A snapshot has no definitions, and only instances have several. In format 1 they were not recorded, and are None.
    """

    meaning: Meaning
    doc: str = ""
    source: str = ""
    fixity: Fixity | None = None
    definitions: tuple[Definition, ...] | None = ()
    follows: tuple[TypeUse, ...] = ()
    origin: Origin | None = None


def fingerprint(entry: Entry | None) -> bytes:
    """Hash all that a user of the name depends on. A name that is not there has an empty one."""
    if entry is None:
        return b""
    _write_meaning(writer := Writer(), entry.meaning)
    writer.put(str(entry.fixity))
    return sha256(writer.finish()).digest()[:16]


def superseding(new: Entry, old: Entry | None) -> Entry:
    """Return a key's entry after a new save. Instances accumulate, as an older type of that name may need its own."""
    if old is not None and isinstance(new.meaning, Instances) and isinstance(old.meaning, Instances):
        taken = {text for each in new.definitions or () for text in (each.title, each.source)}
        kept = [each for each in old.definitions or () if taken.isdisjoint((each.title, each.source))]
        definitions = None if new.definitions is None else (*new.definitions, *kept)
        return replace(new, meaning=new.meaning.over(old.meaning), definitions=definitions)
    return new


def type_key(name: str) -> str:
    return f"type {name}"


def class_key(name: str) -> str:
    return f"class {name}"


def instance_key(klass: Con, type_: Type) -> str:
    head, _ = types.spine(type_)
    return f"instance {klass.name} {head.name if isinstance(head, Con) else '{}' if isinstance(head, Row) else 'a'}"


def is_instance_key(key: str) -> bool:
    return key.startswith("instance ")


FIXITIES = tuple([Fixity(keyword, level) for keyword in ("infixl", "infixr", "infix") for level in range(10)])
_VALUE, _CONSTRUCTOR, _TYPE, _CLASS, _INSTANCES = range(5)


def write_fixity(writer: Writer, fixity: Fixity | None) -> None:
    writer.put((None, *FIXITIES).index(fixity))


def read_fixity(reader: Reader) -> Fixity | None:
    return (None, *FIXITIES)[reader.below(len(FIXITIES) + 1)]


def write_ref(writer: Writer, ref: Ref) -> None:
    writer.digest(ref.digest)
    writer.put(ref.member)


def read_ref(reader: Reader) -> Ref:
    return Ref(reader.object_digest(), reader.below(1 << 32))


def write_entry(writer: Writer, entry: Entry) -> None:
    _write_meaning(writer, entry.meaning)
    writer.put(entry.doc, entry.source, entry.definitions is not None, len(entry.definitions or ()))
    for definition in entry.definitions or ():
        writer.put(definition.title, definition.source == entry.source)
        writer.put(*[definition.source] * (definition.source != entry.source), len(definition.keys), *definition.keys)
        writer.each(definition.uses, lambda use: _write_use(writer, use))
        writer.blob(definition.places)
        writer.each(definition.helpers, lambda helper: _write_helper(writer, helper))
    writer.put(len(entry.follows))
    for followed in entry.follows:
        writer.put(followed.folder, followed.key)
        _write_meaning(writer, followed.meaning)
    writer.put(entry.origin is not None)
    if entry.origin:
        writer.put(entry.origin.source, entry.origin.key)
        writer.blob(entry.origin.digest)


def _write_helper(writer: Writer, helper: Helper) -> None:
    writer.put(helper.key)
    write_fixity(writer, helper.entry.fixity)
    write_entry(writer, helper.entry)


def _write_use(writer: Writer, use: Use) -> None:
    writer.put(use.key, isinstance(target := use.target, Link))
    if isinstance(target, Link):
        writer.put(target.folder, target.key)
        writer.blob(target.fingerprint)
    else:
        _write_meaning(writer, target.meaning)
        writer.put(target.doc, target.source)
        write_fixity(writer, target.fixity)


def _write_meaning(writer: Writer, meaning: Meaning) -> None:
    match meaning:
        case ValueName(scheme, ref, made_by):
            writer.put(_VALUE if made_by is None else _CONSTRUCTOR)
            writer.scheme(scheme)
            write_ref(writer, ref)
            if made_by is not None:
                writer.constructor(made_by)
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


def read_entry(reader: Reader, version: int, *, is_helper: bool = False) -> Entry:
    meaning, doc, source = _read_consistent(reader), reader.text(), reader.text()
    if version == 1:
        return Entry(meaning, doc, source, definitions=None)
    is_recorded, definitions = reader.token(bool), reader.each(lambda: _read_definition(reader, source, is_helper))
    follows = reader.each(lambda: _read_type_use(reader))
    if follows and not isinstance(meaning, ValueName):
        raise Malformed("its entry contradicts itself")
    origin = Origin(reader.text(), reader.text(), reader.blob()) if reader.token(bool) else None
    return Entry(meaning, doc, source, None, definitions if is_recorded else None, follows, origin)


def _read_type_use(reader: Reader) -> TypeUse:
    folder, key, meaning = reader.text(), reader.text(), _read_meaning(reader)
    if not isinstance(meaning, TypeName) or not is_key_for(key, meaning):
        raise Malformed("its entry contradicts itself")
    return TypeUse(folder, key, meaning)


def _read_definition(reader: Reader, source: str, is_helper: bool) -> Definition:
    title, source = reader.text(), source if reader.token(bool) else reader.text()
    keys, uses, places = reader.each(reader.text), reader.each(lambda: _read_use(reader)), reader.blob()
    return Definition(title, source, keys, uses, places, reader.each(lambda: _read_helper(reader, is_helper)))


def _read_helper(reader: Reader, is_nested: bool) -> Helper:
    if is_nested:
        raise Malformed("a helper has helpers inside it")
    key, fixity = reader.text(), read_fixity(reader)
    entry = replace(read_entry(reader, 2, is_helper=True), fixity=fixity)
    return Helper(key, fingerprint(entry), entry)


def _read_use(reader: Reader) -> Use:
    key = reader.text()
    if reader.token(bool):
        return Use(key, Link(reader.text(), reader.text(), reader.blob()))
    return Use(key, Entry(_read_consistent(reader), reader.text(), reader.text(), read_fixity(reader)))


def _read_consistent(reader: Reader) -> Meaning:
    if not _is_consistent(meaning := _read_meaning(reader)):
        raise Malformed("its entry contradicts itself")
    return meaning


def _is_consistent(meaning: Meaning) -> bool:
    """Check the invariants that the type checker relies on."""
    if isinstance(meaning, ValueName) and meaning.constructor is not None:
        return len(types.signature(meaning.scheme.body)[0]) == meaning.constructor.arity
    return all(constraint.types for constraint in _constraints(meaning))


def _read_meaning(reader: Reader) -> Meaning:
    tag = reader.below(_INSTANCES + 1)
    if tag == _VALUE:
        return ValueName(reader.scheme(), read_ref(reader))
    if tag == _CONSTRUCTOR:
        return ValueName(reader.scheme(), read_ref(reader), reader.constructor())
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


def _constraints(meaning: Meaning) -> Sequence[Constraint]:
    match meaning:
        case ValueName(scheme):
            return scheme.context
        case ClassName(_, constraints):
            return constraints
        case Instances(members):
            return [constraint for member in members for constraint in (member.head, *member.context)]
    return ()


def mentions(meaning: Meaning) -> list[Con]:
    """Return the classes and types that a meaning is written with."""
    constraints = _constraints(meaning)
    written = [type_ for constraint in constraints for type_ in constraint.types]
    match meaning:
        case ValueName(scheme):
            written.append(scheme.body)
        case TypeName(kind, _, body):
            written += kind, body
        case ClassName(kinds):
            written += kinds
    return [each.klass for each in constraints] + [leaf for leaf in types.leaves(*written) if isinstance(leaf, Con)]


def refs(meaning: Meaning) -> list[Ref]:
    """Return the code and values that a meaning refers to."""
    match meaning:
        case ValueName(_, ref):
            return [ref]
        case ClassName(defaults=defaults):
            return [ref for _, ref in defaults]
        case Instances(members):
            return [member.ref for member in members]
    return []


def claims(meaning: Meaning) -> list[tuple[Ref, Scheme]]:
    """Return the code and values to which a meaning gives types."""
    if isinstance(meaning, Instances):
        return [
            (each.ref, Scheme(each.count, types.applied(each.head.klass, *each.head.types), each.context))
            for each in meaning.members
        ]
    return [(meaning.ref, meaning.scheme)] if isinstance(meaning, ValueName) else []


def needs(entry: Entry) -> list[bytes]:
    """Return the digests of the objects that an entry refers to."""
    digests = [con.digest for con in mentions(entry.meaning)] + [ref.digest for ref in refs(entry.meaning)]
    copies = [use.target for each in entry.definitions or () for use in each.uses if isinstance(use.target, Entry)]
    copies += [helper.entry for each in entry.definitions or () for helper in each.helpers]
    digests += [digest for copy in copies for digest in needs(copy)]
    digests += [con.digest for each in entry.follows for con in mentions(each.meaning)]
    return list(dict.fromkeys(filter(None, digests)))


def is_key_for(key: str, meaning: Meaning) -> bool:
    """Tell whether a key has the right form for this kind of meaning."""
    words = key.split(" ")
    if isinstance(meaning, ValueName):
        return len(words) == 1
    if isinstance(meaning, Instances):
        return len(words) == 3 and words[0] == "instance"
    return len(words) == 2 and words[0] == ("type" if isinstance(meaning, TypeName) else "class")
