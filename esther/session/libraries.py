"""What a store gets from this version of Esther: its libraries and the parser's tables, each made on first need.

In a dry run or a read-only store they stay in memory. The store also keeps the hashes of what this version verified.
"""

from __future__ import annotations

import marshal
import os
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from hashlib import sha256

from esther.compiler.resolve.environment import Layer
from esther.compiler.syntax import tables
from esther.compiler.verifier.objects import Verifier
from esther.stdlib import sources
from store import cache
from store.encoding.entries import Entry
from store.errors import Inaccessible, StoreError
from store.names import directory
from store.names.folders import Folder, Name

_ROOT = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
_VERIFIER = "esther/compiler/verifier"
_READ_BY_VERIFIER = (
    "esther/stdlib/primitives/table.txt", "esther/stdlib/primitives/signatures.py", "esther/compiler/core/encoding.py",
    "store/encoding/tokens.py", "store/encoding/typings.py", "store/encoding/definitions.py",
)  # fmt: skip


@lru_cache(1)
def _verifier_version() -> bytes:
    """Change with the rules, the types of the primitives, and the format."""
    version, rules = sha256(), sorted(os.listdir(os.path.join(_ROOT, _VERIFIER)))
    for path in *[f"{_VERIFIER}/{name}" for name in rules if name.endswith(".py")], *_READ_BY_VERIFIER:
        with open(os.path.join(_ROOT, path), "rb", buffering=0) as file:
            version.update(file.read())
    return version.digest()


class Libraries:
    def __init__(
        self, store: directory.Store, verifier: Verifier, write_store: Callable[[Callable[[], object]], bool]
    ) -> None:
        self._store, self._verifier, self._write_store = store, verifier, write_store
        self._in_memory: dict[str, dict[str, Entry]] = {}
        path = os.path.join(store.path, directory.CACHE, "verified")
        verifier.verified = self._verified = cache.DigestSet(path, _verifier_version, write_store)

    @cached_property
    def standard(self) -> Layer:
        return self.installed(sources.NAME)

    def installed(self, name: str) -> Layer:
        """Return a library's names, after installing it if the store has another version or none."""
        store, fingerprint = self._store, sources.fingerprint(name)
        if store.stamp(name) == fingerprint:
            return store.library(name)
        standard = None if name == sources.NAME else self.standard  # Installing it takes the lock too.

        def install() -> None:
            store.create()
            with store.lock(shared=False):
                if store.stamp(name) != fingerprint:
                    self._install(name, standard)

        with suppress(Inaccessible):
            if self._write_store(install):
                return store.library(name)
        return self._compiled(name, standard)

    def reinstall(self) -> list[str]:
        """Make anew the standard library and any other that the store has, and return their names."""
        store, standard = self._store, self._compiled(sources.NAME)
        store.create()
        with store.lock(shared=False):
            self._install(sources.NAME, None)
            optional = [name for name in sources.OPTIONAL if store.stamp(name) is not None]
            for name in optional:
                self._install(name, standard)
        return [sources.NAME, *optional]

    def preexisting_names(self, own: Sequence[Layer]) -> list[Layer]:
        """A name that the user had before the library did keeps its meaning, or an upgrade would break scripts."""
        taken = self._store.taken(sources.NAME) | (set() if isinstance(self.standard, Folder) else self._clashes)
        return [_Part(layer, taken) for layer in own if taken]

    def _install(self, name: str, standard: Layer | None) -> None:
        taken = self._clashes if standard is None else ()
        self._store.install(name, self._compiled(name, standard), sources.fingerprint(name), taken)
        self._verified.add(*self._verifier.made)

    def _compiled(self, name: str, standard: Layer | None = None) -> dict[str, Entry]:
        if name not in self._in_memory:
            self._in_memory[name] = sources.compile_library(self.tables, self._verifier, name, standard)
        return self._in_memory[name]

    @cached_property
    def _clashes(self) -> set[str]:
        from store.upkeep.inventory import clashes

        return clashes(self._store, sources.NAME, self._compiled(sources.NAME))

    @cached_property
    def tables(self) -> tables.Tables:
        """Read the parser's tables from the store's cache, or make them and try to leave them there."""
        with open(tables.GRAMMAR, "rb") as file:
            version = f"{tables.FORMAT}-{marshal.version}-{zlib.crc32(file.read()):08x}"
        path = os.path.join(self._store.path, directory.CACHE, f"tables-{version}")
        if data := cache.read(path):
            cached: tables.Tables = marshal.loads(data)
            return cached
        made = tables.make_tables()

        def keep() -> None:
            self._store.create()
            cache.write(path, marshal.dumps(made))

        with suppress(StoreError):
            self._write_store(keep)
        return made


def origin(layer: Layer, key: str) -> Name | None:
    """Return the name in the store that a layer's key stands for. Only a layer with the method `origin` has any."""
    found: Name | None = layer.origin(key) if hasattr(layer, "origin") else None
    return found


class _Part:
    """A layer of which only some names are seen."""

    def __init__(self, whole: Layer, keys: set[str]) -> None:
        self.whole, self.keys = whole, keys

    def get(self, key: str, /) -> Entry | None:
        return self.whole.get(key) if key in self.keys else None

    def origin(self, key: str) -> Name | None:
        return origin(self.whole, key)

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys.intersection(self.whole))
