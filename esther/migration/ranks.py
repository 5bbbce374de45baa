"""The ranks that the constructors of format 1 get.

That format sorted a type's constructors by name, so their order is taken from the source that was saved with the type's
name, or else from a type of format 2 with the same name and constructors. Its code does not say which type a
constructor belongs to, so types that share a constructor must agree on its rank.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from math import inf

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.syntax.lexer import plain_tokens
from esther.runtime import library_types, order
from store.encoding import objects
from store.encoding.definitions import DataType, data_type, decode_types
from store.encoding.entries import Entry, TypeName
from store.encoding.files import TypedFile
from store.encoding.objects import Object, Pool
from store.errors import StoreError
from store.model.types import Con
from store.model.values import CONS, Constructor, constructor
from store.names.directory import Store

Ranks = dict[Constructor, float]
_LIBRARY = {group.digest for group in library_types.DEFINITIONS}
_KNOWN_TO_PRIMITIVES = {CONS, constructor("Custom", 1), constructor("Parts", 1)} | {
    each.constructor(name)
    for group in library_types.DEFINITIONS
    for each in decode_types(group)
    for name in each.constructors
}
"""Primitives make or match these, so in code they stay as they are, even where a user's type has them too."""


class Declarations:
    """The types that the pool's store declares, now or in its history, and those of the `named` entries of format 1."""

    def __init__(self, pool: Pool, named: Iterable[Entry] = ()) -> None:
        self._pool, self._ranks = pool, Ranks()
        self._declared: set[bytes] = set()
        self._ranked: list[DataType] = []
        for version, entry in [*[(1, entry) for entry in named], *_saved_types(pool)]:
            if isinstance(entry.meaning, TypeName) and isinstance(con := entry.meaning.body, Con) and con.digest:
                with suppress(StoreError, Problem):
                    self._add(con, entry.source if version == 1 else None)

    def _add(self, con: Con, source: str | None) -> None:
        definition = data_type(self._pool, con)
        if source is None:
            self._ranked.append(definition)
        elif sorted(names := _variants(source)) == sorted(definition.constructors):
            self._declared.add(con.digest)
            _rank_in_order([definition.constructor(name) for name in names], self._ranks)

    def ranks(self, closure: Sequence[Object]) -> Ranks:
        """Return the ranks for some objects and all that they need.

        A type that nothing declares, such as a library's, keeps its constructors as they are.
        """
        groups = [each for each in closure if each.kind == objects.TYPES]
        has_code = any(each.kind == objects.CODE for each in closure)
        ranks, own = dict(self._ranks), Ranks()
        kept = set(_KNOWN_TO_PRIMITIVES if has_code else [CONS])
        for group in groups:
            for definition in decode_types(group):
                made_by = list(map(definition.constructor, definition.constructors))
                if group.digest in self._declared:
                    own |= {each: self._ranks[each] for each in made_by if each in self._ranks}
                elif group.digest not in _LIBRARY and (found := ranks_from(definition, self._candidates())):
                    ranks |= found
                else:
                    kept.update(made_by)
        return {made_by: rank for made_by, rank in ranks.items() if made_by not in kept} | own

    def _candidates(self) -> Iterator[DataType]:
        """What was declared last, as by a running script, comes first."""
        for group in reversed(self._pool.loaded(objects.TYPES)):
            yield from decode_types(group)
        yield from self._ranked


def ranks_from(old: DataType, candidates: Iterable[DataType]) -> Ranks:
    """Return the ranks of the first candidate that has any, and has the name and the constructors of `old`."""
    for each in candidates:
        if each.ranks and each.name == old.name and each.constructors.keys() == old.constructors.keys():
            return {old.constructor(name): rank for name, rank in each.ranks.items()}
    return {}


def _saved_types(pool: Pool) -> Iterator[tuple[int, Entry]]:
    """Yield the format and the entry of each type's file in the pool's store, newest first."""
    found = []
    for path in Store(os.path.dirname(pool.folder)).type_files() if os.path.isdir(pool.folder) else ():
        with suppress(StoreError, OSError):
            found.append((os.stat(path).st_mtime_ns, TypedFile.open(path)))
    for _, file in sorted(found, key=lambda each: (-each[0], each[1].name)):
        yield file.version, file.entry


def _variants(text: str) -> list[str]:
    """Return the names of the constructors in the source of a type."""
    tokens = [token for token in plain_tokens(text) if token.kind != "_LPAR"]
    heads = [token for before, token in pairwise(tokens) if before.kind in ("_EQUALS", "_ALIAS", "_BAR")]
    return [text[token.start : token.end] for token in heads]


def _rank_in_order(declared: list[Constructor], ranks: Ranks) -> None:
    """Give each constructor that has no rank its position, or else a rank between those of its neighbours."""
    fixed = [order.rank(each)[0] if each in _KNOWN_TO_PRIMITIVES else ranks.get(each) for each in declared]
    low = -inf
    for position, (made_by, rank) in enumerate(zip(declared, fixed, strict=True)):
        if rank is None:
            high = next((each for each in fixed[position:] if each is not None), inf)
            rank = position if low < position < high else _between(low, high)
            ranks[made_by] = rank
        low = rank


def _between(low: float, high: float) -> float:
    return high - 1 if low == -inf else low + 1 if high == inf else (low + high) / 2
