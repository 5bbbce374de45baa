"""A folder of names, one typed file each. There is no index, so `cp`, `mv` and `rm` are safe."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Protocol

from msgspec.structs import replace

from store import disk
from store.encoding import entries, files
from store.encoding.entries import Entry, Fixity, Instances, ValueName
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


class Folder:
    def __init__(self, path: str, pool: Pool, history: History, migration: Callable[[], Migration]) -> None:
        self.path, self.pool, self.history, self.migration = path, pool, history, migration

    def lock(self) -> AbstractContextManager[None]:
        """Lock the names for writing. The lock file is in the history, as the top folder's own is the store's lock."""
        disk.make_folder(self.path)
        disk.make_folder(self.history.path)
        return disk.locked(self.history.path)

    def files(self, key: str) -> list[tuple[str, Fixity | None]]:
        """Return a key's files, newest first. The newest is the one that counts."""
        prefix = self.path + os.sep
        found = [(prefix + name, fixity) for name, fixity in filenames.candidates(key) if os.access(prefix + name, 0)]
        if len(found) > 1:
            found.sort(key=lambda file: -_modified(file[0]))
        return [file for file in found if not os.path.isdir(file[0])]

    def get(self, key: str, /) -> Entry | None:
        """Read a name's header. Its value is read when the pool is asked for it, unless it has to be migrated."""
        return self._entry(self.find(key))

    def find(self, key: str) -> tuple[TypedFile, Fixity | None] | None:
        """Open a name's file.

        A change of fixity moves a name to another file, and a reader may look for each at the wrong moment.
        But then the name has a history, so only such a name need be looked for again, between saves.
        """
        with suppress(Inaccessible):
            if (found := self._open_first(key)) or not os.access(self.history.folder(key), os.F_OK):
                return found
        with disk.locked(self.history.path, shared=True) if os.path.isdir(self.history.path) else nullcontext():
            return self._open_first(key)

    def _open_first(self, key: str) -> tuple[TypedFile, Fixity | None] | None:
        return next(((self.open(path), fixity) for path, fixity in self.files(key)), None)

    def _entry(self, found: tuple[TypedFile, Fixity | None] | None) -> Entry | None:
        if found is None:
            return None
        file, fixity = found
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

    def save(self, named: Mapping[str, Entry]) -> None:
        """Save names, each atomically, after all that they need. The caller holds the store's lock, shared."""
        for key, entry in named.items():
            require_storable(key, entry.fixity)
        with self.lock():
            merged = {key: self._merged(key, entry) for key, entry in named.items()}
            self.pool.persist_closure(self.shared_roots(merged.values()))
            for key, entry in merged.items():
                self.publish(key, entry.fixity, files.encode(entry, self.own_objects(entry)))

    def publish(self, key: str, fixity: Fixity | None, chunks: list[bytes], *, undoing: bool = False) -> None:
        """Make a file the key's only one, moving the others to the history. The caller holds this folder's lock."""
        path = os.path.join(self.path, filenames.file_name(key, fixity))
        replaced = [old for old, _ in self.files(key)]
        with disk.staged(path, chunks):
            for old in reversed(replaced):
                self.history.keep(key, old, undone=undoing)
        for old in replaced:
            if old != path:
                disk.remove(old)
        disk.sync(self.path)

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

    def _merged(self, key: str, entry: Entry) -> Entry:
        try:
            found = self._open_first(key) if isinstance(entry.meaning, Instances) else None
            return entries.superseding(entry, self._entry(found))
        except (Damaged, Unreadable):
            return entry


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
