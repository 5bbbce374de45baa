"""Changes the ranks of constructors in objects: each is decoded with the new ranks and hashes, and encoded again."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Self

from msgspec import msgpack
from msgspec.structs import replace

from esther.compiler.codegen.linker import Linker
from esther.compiler.core import encoding
from esther.migration import maps
from esther.migration.ranks import Declarations, Ranks, ranks_from
from esther.runtime import map_trees, order
from store.encoding import codec, definitions, entries, files, objects
from store.encoding.entries import Entry
from store.encoding.objects import Object, Pool
from store.encoding.tokens import SELF, Reader, Writer
from store.model import types
from store.model.types import Scheme, Type
from store.model.values import Constructor, Dynamic, constructor

_REORDERED = {name for names in order.LIBRARY_ORDERS for name in names.split()} - {"[]", ":", "Nothing", "Just"}


class Migration:
    """`named` are entries that are not in the pool's store, and may declare types. New objects go to the pool."""

    def __init__(self, pool: Pool, named: Iterable[Entry] = ()) -> None:
        self._pool, self._named = pool, named
        self._rewriters: dict[frozenset[tuple[Constructor, float]], _Rewriter] = {}

    @cached_property
    def _declarations(self) -> Declarations:
        return Declarations(self._pool, self._named)

    def entry(self, old: Entry) -> Entry:
        entries.write_entry(writer := Writer(), old)
        new = entries.read_entry(self._rewriter(entries.needs(old)).reader(writer.finish()), files.VERSION)
        return replace(new, fixity=old.fixity)

    def exported(self, old: list[Entry]) -> list[Entry]:
        return list(map(Migration(self._pool, old).entry, old))

    def scheme(self, old: Scheme) -> Scheme:
        (writer := Writer()).scheme(old)
        return self._rewriter(writer.digests).scheme(old)

    def dynamic(self, scheme: Scheme, value: Object) -> tuple[Scheme, Object]:
        """The value stays out of the pool."""
        rewriter = self._rewriter([*types.digests(scheme.body), *value.needs])
        return rewriter.scheme(scheme), rewriter.rewritten(value)

    def _rewriter(self, roots: Iterable[bytes]) -> _Rewriter:
        """Return one that has dealt with these objects and all that they need."""
        closure = self._pool.closure(roots)
        ranks = self._declarations.ranks(closure)
        return self._rewriters.setdefault(frozenset(ranks.items()), _Rewriter(ranks)).move(closure, self._pool)


def reordered(linker: Linker, dynamic: Dynamic, expected: Type) -> Dynamic:
    """Give a dynamic's constructors the order that they have in the expected type, if it has types like theirs."""
    pool = linker.pool
    ours, theirs = [_data_types(pool, each) for each in (expected, dynamic.scheme.body)]
    ranks = {
        made_by: rank for old in theirs for made_by, rank in ranks_from(old, ours).items() if made_by.rank is not None
    }
    if all(made_by.rank == rank for made_by, rank in ranks.items()):
        return dynamic
    value = codec.encode(dynamic.value, linker)
    rewriter = _Rewriter(ranks).move(pool.closure([*types.digests(dynamic.scheme.body), *value.needs]), pool)
    scheme = rewriter.scheme(dynamic.scheme)
    return Dynamic(linker.passing(rewriter.rewritten(value), scheme), scheme)


def _data_types(pool: Pool, type_: Type) -> list[definitions.DataType]:
    return [each for group in pool.closure(types.digests(type_)) for each in definitions.decode_types(group)]


class _Rewriter:
    def __init__(self, ranks: Ranks) -> None:
        self.ranks = ranks
        self.moved: dict[bytes, bytes] = {}
        """The new digest of each object."""

    def move(self, closure: list[Object], pool: Pool) -> Self:
        """Add the new form of each object to the pool, after those of the objects that it needs."""
        for digest in TopologicalSorter({each.digest: each.needs for each in closure}).static_order():
            if digest not in self.moved:
                self.moved[digest] = pool.add(self.rewritten(pool.get(digest)))
        return self

    def scheme(self, old: Scheme) -> Scheme:
        (writer := Writer()).scheme(old)
        return self.reader(writer.finish()).scheme()

    def reader(self, payload: bytes | memoryview, own_digest: bytes | None = None) -> Reader:
        return _RankingReader(payload, own_digest, self)

    def rewritten(self, old: Object) -> Object:
        """Most objects do not spell a constructor whose order is new, and so need not be decoded."""
        has_maps = old.kind == objects.VALUE and _spells(old, [map_trees.NODE.name])
        names = {made_by.name for made_by in self.ranks} | (_REORDERED if has_maps else set())
        if old.kind == objects.PYTHON or not (_spells(old, names) or any(self.moved[d] != d for d in old.needs)):
            return old
        source = _Source(SELF, old.data, old.origin, self)
        if old.kind == objects.CODE:
            return encoding.untyped(encoding.decode(source))
        if old.kind == objects.CLASS:
            return definitions.encode_class(definitions.decode_class(source))
        if old.kind == objects.TYPES:
            return definitions.encode_types(map(self._ranked, definitions.decode_types(source)))
        value = codec.decode(source, codec.Unlinked())
        return codec.encode(maps.resorted(value) if has_maps else value, codec.Unlinked())

    def _ranked(self, old: definitions.DataType) -> definitions.DataType:
        made_by = map(old.constructor, old.constructors)
        return replace(old, ranks=old.ranks | {each.name: self.ranks[each] for each in made_by if each in self.ranks})


def _spells(old: Object, names: Iterable[str]) -> bool:
    return any(msgpack.encode(name) in old.data for name in names)


class _RankingReader(Reader):
    def __init__(self, payload: bytes | memoryview, own_digest: bytes | None, rewriter: _Rewriter) -> None:
        super().__init__(payload, own_digest)
        self.digests, self._ranks = [rewriter.moved[digest] for digest in self.digests], rewriter.ranks

    def constructor(self, arity: int | None = None) -> Constructor:
        old = super().constructor(arity)
        return constructor(old.name, old.arity, self._ranks.get(old, old.rank))


class _Source(Object, frozen=True):
    """An object whose tokens are read with new ranks. It calls itself `SELF`, as its new hash is not known."""

    rewriter: _Rewriter | None = None

    def reader(self, kind: str) -> Reader:
        assert self.rewriter is not None
        return self.rewriter.reader(memoryview(self.data)[2:], SELF if kind in (objects.CODE, objects.TYPES) else None)
