"""The types of what code and values refer to: other objects, primitives, constructors and methods."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

from msgspec import Struct

from esther.compiler.verifier.types import RefersToUntyped, Rejected, Types
from store.encoding import objects, typings
from store.encoding.definitions import Class, DataType, decode_class, decode_types
from store.encoding.objects import Pool, Ref
from store.encoding.typings import Typing
from store.model import types, values
from store.model.types import LIST, Bound, Con, Scheme, Type
from store.model.values import CONS, Constructor

BuiltIn = Callable[[str, Con | None], tuple[Scheme, bool] | None]
"""Gives the type of a primitive or a built-in constructor, and whether it coerces."""
_A, _LIST = Bound(0), types.applied(LIST, Bound(0))
_BASIC = {values.NIL[0]: Scheme(1, _LIST), CONS: Scheme(1, types.function([_A, _LIST], _LIST))}


class Variant(Struct, frozen=True):
    """A constructor of a type that has so many `siblings` in all. Its `hidden` variables follow those of the type."""

    head: Con
    arity: int
    fields: list[Type]
    siblings: int
    hidden: int


class Signatures:
    def __init__(self, pool: Pool, built_in: BuiltIn) -> None:
        self.pool, self.built_in, self.types = pool, built_in, Types()
        self.typing, self.reference = cache(self._typing), cache(self._reference)
        self._groups, self.constructor = cache(self._data_types), cache(self._constructor)
        self.klass, self.primitive = cache(self._klass), cache(self._primitive)

    def _typing(self, digest: bytes) -> Typing | None:
        """Return None if the object is untyped."""
        return typings.typing_of(self.pool.get(digest))

    def _reference(self, ref: Ref) -> Scheme:
        if (typing := self.typing(ref.digest)) is None or ref.member >= len(typing.schemes):
            raise RefersToUntyped
        return self.types.plain(typing.schemes[ref.member])

    def _primitive(self, name: str, of: Con | None) -> tuple[Scheme, bool]:
        if name[:1] == "_" or (found := self.built_in(name, of)) is None:
            raise Rejected(f"its code needs the primitive {name!r} at a type that this Esther does not know")
        return self.types.plain(found[0]), found[1]

    def _data_types(self, digest: bytes) -> dict[str, DataType]:
        is_data = digest and self.pool.get(digest).kind == objects.TYPES
        return {each.name: each for each in reversed(decode_types(self.pool.get(digest)) if is_data else ())}

    def data_type(self, con: Con) -> DataType | None:
        return self._groups(con.digest).get(con.name)

    def _constructor(self, made_by: Constructor, of: Con | None) -> Variant:
        variables = [Bound(index) for index in range(made_by.arity)]
        scheme = None if of else _BASIC.get(made_by)
        if (
            of
            and made_by is not CONS  # The decoder takes all the cells of a run to be of one type.
            and (data := self.data_type(of))
            and made_by.name in data.constructors
            and data.constructor(made_by.name) is made_by
        ):
            whole = types.applied(of, *map(Bound, range(data.arity)))
            scheme = Scheme(data.arity, types.function(data.constructors[made_by.name], whole))
        elif not of and made_by is values.UNIT[0]:
            scheme = Scheme(0, types.UNIT)
        elif not of and made_by.arity > 1 and made_by is values.constructor(values.TUPLE, made_by.arity):
            scheme = Scheme(made_by.arity, types.function(variables, types.tuple_of(variables)))
        elif not of and made_by.rank is None and made_by.name[:1] == "_":
            scheme, _ = self.built_in(made_by.name, None) or (None, False)
        if scheme is None or len(types.signature(scheme.body)[0]) != made_by.arity:
            raise Rejected(f"it has a constructor {made_by.name!r} that is not of the type {{}}", of or types.HIDDEN)
        fields, whole = types.signature(scheme.body)
        (head, arguments), siblings = (
            types.spine(whole),
            len(data.constructors) if of and data else 1 + (made_by in _BASIC),
        )
        assert isinstance(head, Con)
        return Variant(
            head, len(arguments), [self.types.of(each) for each in fields], siblings, scheme.count - len(arguments)
        )

    def _klass(self, con: Con) -> Class:
        """Return a class whose methods are all the fields of its dictionary, with those for its superclasses."""
        if not con.digest or self.pool.get(con.digest).kind != objects.CLASS:
            raise Rejected("it has a dictionary where {} is expected", con)
        klass = decode_class(self.pool.get(con.digest))
        supers = [Scheme(klass.arity, types.applied(each.klass, *each.types)) for each in klass.supers]
        fields = {str(position): each for position, each in enumerate(supers)} | klass.methods
        if any(each.count < klass.arity for each in fields.values()):
            raise Rejected("the class {} contradicts itself", con)
        return Class(con.name, klass.arity, (), {name: self.types.plain(each) for name, each in fields.items()})
