"""Verifies saved names and all that they need, for `esther store check` and for exports. It relies on no cache."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

from esther.compiler.codegen.examiner import Examiner
from esther.compiler.core import encoding, tree
from esther.stdlib.primitives.signatures import signature
from store.encoding import entries, objects
from store.encoding.entries import Entry
from store.encoding.files import Container
from store.encoding.objects import Object, Ref
from store.errors import StoreError
from store.model.types import Scheme

_OBJECTS_KEPT = 4


class Verification:
    """It is the store's `TypeChecker`. An object is in the container at hand, or else `stored`."""

    def __init__(self, stored: Callable[[bytes], Object]) -> None:
        self._stored, self._get = stored, lru_cache(_OBJECTS_KEPT)(self._find)
        self._examiner, self._container = Examiner(self._get, signature), list[Container]()
        self._sound: set[bytes] = set()
        """The objects that verify, with all that they need."""
        self._is_believed: dict[bytes, bool] = {}

    @property
    def believed(self) -> int:
        """Count the objects that are untyped, coerce or are Python."""
        return sum(self._is_believed.values())

    def read_code(self, group: Object) -> tuple[int, list[Ref]]:
        members = encoding.decode(group)
        return len(members), [node for node in tree.walk(*members) if isinstance(node, Ref)]

    def _find(self, digest: bytes) -> Object:
        holder = next((each for each in self._container if digest in each.places), None)
        return holder.object(digest) if holder else self._stored(digest)

    def container(self, file: Container, held: Sequence[Entry]) -> list[StoreError]:
        self._container = [file]
        self._get.cache_clear()  # Errors name the file in which an object was found.
        return self.faults(file.name, held, list(file.places))

    def faults(self, origin: str, held: Sequence[Entry], more: Sequence[bytes] = ()) -> list[StoreError]:
        """Return what is wrong with the types that these entries claim, and with the objects that they need."""
        errors, reached = list[StoreError](), set[bytes]()
        for ref, scheme in [claim for entry in held for claim in _claims(entry)]:
            try:
                if not self._examiner.verifier.claim(origin, ref, scheme):
                    self._verify(self._get(ref.digest), scheme)
            except StoreError as error:
                errors.append(error)
        pending = [*more, *[digest for entry in held for digest in entries.needs(entry)]]
        while pending:
            if (digest := pending.pop()) not in reached and digest not in self._sound:
                reached.add(digest)
                pending += self._get(digest).needs
                errors += self.faults_of(digest)
        self._sound |= set() if errors else reached
        return errors

    def faults_of(self, digest: bytes) -> list[StoreError]:
        try:
            if digest not in self._is_believed:
                self._verify(self._get(digest))
        except StoreError as error:
            return [error]
        return []

    def _verify(self, found: Object, claimed: Scheme | None = None) -> None:
        verdict = self._examiner.verdict(found, claimed)
        self._is_believed[found.digest] = verdict.is_believed or found.kind == objects.PYTHON


def _claims(entry: Entry) -> Iterator[tuple[Ref, Scheme]]:
    """The copies of unsaved names inside an entry make claims too."""
    yield from entries.claims(entry.meaning)
    for each in entry.definitions or ():
        for copy in *[use.target for use in each.uses], *[helper.entry for helper in each.helpers]:
            yield from _claims(copy) if isinstance(copy, Entry) else ()
