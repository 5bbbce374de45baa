"""A folder of names, one typed file each. No index has to be kept right, so `cp`, `mv` and `rm` are safe."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple, Protocol

from msgspec.structs import replace

from store import disk
from store.encoding import entries, files
from store.encoding.entries import Entry, Fixity, ValueName
from store.encoding.files import TypedFile
from store.encoding.objects import Object, Pool
from store.errors import REPAIR_ADVICE, Damaged, Inaccessible, Missing, Unreadable, Unsavable
from store.model.types import Scheme
from store.names import filenames
from store.names.history import History


class Migration(Protocol):
    """Upgrades what was read from a file of an older format. That takes rewriting Core, so the shell supplies it."""

    def entry(self, old: Entry) -> Entry: ...

    def exported(self, old: list[Entry]) -> list[Entry]:
        """Migrate names from another store, which bring their own declarations."""

    def scheme(self, old: Scheme) -> Scheme: ...


class Name(NamedTuple):
    """A key, and the path of its folder from the top of the store."""

    folder: str
    key: str


class Folder:
    def __init__(self, top: str, name: str, pool: Pool, history: History, migration: Callable[[], Migration]) -> None:
        self.name, self.pool, self.history, self.migration = name, pool, history, migration
        self.path = top if name == os.curdir else os.path.join(top, name)

    def origin(self, key: str) -> Name:
        return Name(self.name, key)

    def files(self, key: str) -> list[tuple[str, Fixity | None]]:
        """Return a key's files, newest first. The newest is the one that counts."""
        prefix = self.path + os.sep
        found = [(prefix + name, fixity) for name, fixity in filenames.candidates(key) if os.access(prefix + name, 0)]
        if len(found) > 1:
            found.sort(key=lambda file: -_modified(file[0]))
        return [file for file in found if not os.path.isdir(file[0])]

    def get(self, key: str, /) -> Entry | None:
        """Read a name's header. Its value is read when the pool is asked for it, unless it has to be migrated."""
        found = self.find(key)
        return found and self.entry(*found)

    def find(self, key: str) -> tuple[TypedFile, Fixity | None] | None:
        """Open a name's file. One that has been removed since it was seen is not there."""
        for path, fixity in self.files(key):
            try:
                return self.open(path), fixity
            except Inaccessible:
                if os.path.lexists(path):
                    raise
        return None

    def entry(self, file: TypedFile, fixity: Fixity | None) -> Entry:
        file.offer_to(self.pool)
        entry = replace(file.entry, fixity=fixity)
        with suppress(Damaged, Missing):  # Using the name raises the error again, with more context.
            return entry if file.version == files.VERSION else self.migration().entry(entry)
        return entry

    def open(self, path: str) -> TypedFile:
        return TypedFile.open(path)

    def names(self) -> list[str]:
        """Return the keys, in order. Unlike iteration, this fails if the folder cannot be read."""
        found = [item.name for item in disk.listing(self.path) if not item.name.startswith(".") and not item.is_dir()]
        return sorted({filenames.parse(name)[0] for name in found})

    def __iter__(self) -> Iterator[str]:
        try:
            return iter(self.names())
        except (Inaccessible, OSError):
            return iter(())

    def own_objects(self, entry: Entry) -> list[Object]:
        """Return what goes inside an entry's file."""
        return [self.pool.get(entry.meaning.ref.digest)] if isinstance(entry.meaning, ValueName) else []

    def shared_roots(self, saved: Iterable[Entry]) -> list[bytes]:
        """Return what the entries' files will need directly from the store's objects."""
        roots: list[bytes] = []
        for entry in saved:
            own = self.own_objects(entry)
            roots += [digest for held in own for digest in held.needs]
            roots += set(entries.needs(entry)) - {held.digest for held in own}
        return roots


class Library(Folder):
    """A folder that can be rebuilt from source, so its errors advise a repair."""

    def open(self, path: str) -> TypedFile:
        try:
            file = super().open(path)
            file.objects()
        except (Damaged, Unreadable) as error:
            raise Unreadable(f"{error}\n{REPAIR_ADVICE}") from None
        return file


def require_storable(key: str, fixity: Fixity | None) -> None:
    if len(filenames.escape(key).encode(errors="replace")) > filenames.MAX_KEY_BYTES:
        raise Unsavable(f"a name of more than {filenames.MAX_KEY_BYTES} bytes")
    if not filenames.is_storable(key, fixity):
        raise Unsavable(f"the name {key!r}")


def _modified(path: str) -> int:
    try:
        return os.stat(path).st_mtime_ns
    except OSError:
        return 0
