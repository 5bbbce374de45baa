"""What a saved meaning shows of the names that it was made from, so that it can be compared with a new compilation.

The compiler and the libraries have changed since format 1, and so have the hashes. But the same source, with the same
names of the user's, still refers to their code in the same order, and has the same constructors, types
and text in its commands.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cache
from pkgutil import get_data

from msgspec.structs import replace

from esther.compiler.core import encoding
from esther.compiler.core import tree as core
from esther.migration.command_texts import fixed_text
from store.encoding import entries, objects
from store.encoding.definitions import data_type, decode_class
from store.encoding.entries import ClassName, Instances, Meaning, TypeName, ValueName
from store.encoding.objects import Pool, Ref
from store.model import types
from store.model.notation import show_scheme
from store.model.types import Con, Scheme, Type
from store.model.values import Constructor

Part = Ref | Constructor | Con


@cache
def _libraries() -> dict[str, str]:
    """A line has a library's name, and the first bytes of the digests that its names had in format 1."""
    rows = map(str.split, (get_data(__name__, "libraries-1.txt") or b"").decode().splitlines())
    return {start: library for library, *starts in reversed(list(rows)) for start in starts}


def library_of(ref: Ref) -> str | None:
    return _libraries().get(ref.digest[:4].hex())


def nodes(pool: Pool, roots: Iterable[Ref], is_own: Callable[[Ref], bool]) -> Iterator[core.Expr]:
    """Walk code, and then the pieces of the same definition that it refers to, such as an instance's methods."""
    pending = list(dict.fromkeys(roots))
    seen = set(pending)
    for ref in pending:
        if (group := pool.get(ref.digest)).kind == objects.CODE:
            for node in core.walk(*encoding.decode(group)[ref.member : ref.member + 1]):
                yield node
                if isinstance(node, Ref) and node not in seen and is_own(node):
                    seen.add(node)
                    pending.append(node)


def parts(node: core.Expr) -> list[Part]:
    match node:
        case Ref():
            return [node]
        case core.Construct(made_by):
            return [made_by]
        case core.Case(_, branches):
            return [branch.constructor for branch in branches]
        case core.TypeCode(type_):
            return [leaf for leaf in types.leaves(type_) if isinstance(leaf, Con)]
    return []


def declared_type(meaning: Meaning) -> Con | None:
    """Return the data type that a meaning is, or is a constructor of."""
    if isinstance(meaning, ValueName) and meaning.constructor:
        head = types.spine(types.signature(meaning.scheme.body)[1])[0]
    else:
        head = meaning.body if isinstance(meaning, TypeName) else types.UNIT
    return head if isinstance(head, Con) and head.digest else None


def interface(pool: Pool, key: str, meaning: Meaning) -> list[Scheme]:
    """Return the types that a declaration gives. That of a data type leaves out its hash, which its group decides."""
    if (con := declared_type(meaning)) and (isinstance(meaning, ValueName) or key == entries.type_key(con.name)):
        itself: dict[Type, Type] = {con: Con(con.name)}
        cases = sorted(data_type(pool, con).constructors.items())
        return [Scheme(0, types.replace_leaves(types.applied(Con(name), *fields), itself)) for name, fields in cases]
    match meaning:
        case ValueName(scheme):
            return [scheme]
        case TypeName(_, arity, body):
            return [Scheme(arity, body)]
        case Instances(members):
            return [Scheme(each.count, types.UNIT, (each.head, *each.context)) for each in members]
        case ClassName(_, constraints, is_synonym):
            if is_synonym:
                return [Scheme(0, types.UNIT, constraints)]
            klass = decode_class(pool.get(constraints[0].klass.digest))
            return [Scheme(0, types.UNIT, (*constraints, *klass.supers)), *klass.methods.values()]


def written_with(scheme: Scheme) -> list[Con]:
    return entries.mentions(ValueName(scheme, Ref(b"")))


def trace(pool: Pool, key: str, meaning: Meaning, named: Collection[Ref], library: Collection[Ref]) -> object:
    """`named` is the code of the user's names that it may use. Any other, outside the libraries, must be its own."""
    roots = [] if declared_type(meaning) else entries.refs(meaning)

    def is_own(ref: Ref) -> bool:
        return ref not in named and ref not in library and not library_of(ref)

    code = list(nodes(pool, roots, is_own))
    found = [part for node in code for part in parts(node) if part not in roots]
    schemes = [replace(each, body=types.canonical(each.body)) for each in interface(pool, key, meaning)]
    return (
        [(show_scheme(each), set(written_with(each))) for each in schemes],
        [part for part in found if part in named],
        len({part for part in found if isinstance(part, Ref) and is_own(part)}),
        {part for part in found if isinstance(part, Constructor) and part.rank is not None},
        {part for part in found if isinstance(part, Con) and part.digest},
        sorted("".join(map(fixed_text, code))),
    )
