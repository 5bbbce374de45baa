"""The store as a whole: its folders, its lock, and the installation of libraries.

Reading names and then their objects, or writing objects and then their names, takes the lock shared.
Removing objects or replacing a library takes it exclusively.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache, partial

from store import disk
from store.encoding import files
from store.encoding.entries import Entry, type_key
from store.encoding.objects import Pool
from store.errors import Unreadable
from store.names import filenames
from store.names.folders import Folder, Library, Migration
from store.names.history import History

HOME, PROGRAMS, OBJECTS, HISTORY, CACHE = "home", "programs", "objects", "history", "cache"
_STAMP, _MANIFEST, _TAKEN = ".stamp", ".manifest", ".taken"


def _refuse_migration(pool: Pool) -> Migration:
    raise Unreadable(f"A name in {os.path.dirname(pool.folder)} has an older format, which only the shell can read")


class Store:
    def __init__(self, path: str, migration: Callable[[Pool], Migration] = _refuse_migration) -> None:
        self.path = os.path.realpath(path)
        self.pool = Pool(os.path.join(self.path, OBJECTS))
        self._migration = cache(partial(migration, self.pool))
        self.home = self.folder(HOME)
        self.programs = self.folder(PROGRAMS)

    def folder(self, *parts: str) -> Folder:
        history = History(os.path.join(self.path, HISTORY, *parts))
        return Folder(os.path.join(self.path, *parts), self.pool, history, self._migration)

    def library(self, name: str) -> Folder:
        folder = self.folder(PROGRAMS, name)
        return Library(folder.path, folder.pool, folder.history, folder.migration)

    def folder_at(self, directory: str) -> Folder | None:
        """Return a working directory as a folder of names, if it is one. Nothing outside the store ever is."""
        return self.inner(os.path.relpath(os.path.realpath(directory), self.path))

    def inner(self, path: str) -> Folder | None:
        """Return the folder of names at a path from the top of the store, if names can be there."""
        parts = os.path.normpath(path).split(os.sep)
        if parts[0] in ("", os.pardir, OBJECTS, HISTORY, CACHE):
            return None
        return self.folder() if parts == [os.curdir] else self.folder(*parts)

    def lock(self, *, shared: bool = True) -> AbstractContextManager[None]:
        return disk.locked(self.path, shared=shared) if os.path.isdir(self.path) else nullcontext()

    def create(self) -> None:
        """Make the store if it is not there. It is private, as saved values may hold anything."""
        if not os.path.isdir(self.path):
            disk.make_folder(os.path.dirname(self.path))
            with disk.reporting("make", self.path):
                os.makedirs(self.path, mode=0o700, exist_ok=True)
        disk.make_folder(self.home.path)

    def stamp(self, library: str) -> str | None:
        """Return the fingerprint of the installed version of a library."""
        return self._library_file(library, _STAMP)

    def manifest(self, library: str) -> list[str]:
        """Return the names of the files that a library was installed with."""
        return (self._library_file(library, _MANIFEST) or "").splitlines()

    def taken(self, library: str) -> set[str]:
        """Return the keys that an upgrade added to a library when the user already had them."""
        return set((self._library_file(library, _TAKEN) or "").splitlines())

    def _library_file(self, library: str, name: str) -> str | None:
        with suppress(OSError), open(os.path.join(self.library(library).path, name), "rb") as file:
            return os.fsdecode(file.read())
        return None

    def type_files(self) -> Iterator[str]:
        """Yield the paths of the user's types, and of their earlier versions."""
        for folder, inner, names in os.walk(self.path):
            left_out = (OBJECTS, CACHE) if folder == self.path else ()
            inner[:] = [
                name for name in inner if name not in left_out and not os.path.exists(f"{folder}/{name}/{_STAMP}")
            ]
            is_history = os.path.basename(folder).startswith(type_key(""))
            yield from [os.path.join(folder, name) for name in names if is_history or name.startswith(type_key(""))]

    def is_in_library(self, folder: Folder) -> bool:
        """Tell whether an upgrade would replace a folder."""
        top, library, *_ = *os.path.relpath(folder.path, self.path).split(os.sep), ""
        return top == PROGRAMS and self.stamp(library) is not None

    def install(self, library: str, named: Mapping[str, Entry], stamp: str, taken: Iterable[str] = ()) -> None:
        """Replace a library. The caller holds the lock exclusively.

        Its files are not synced, as they can be made again; a save syncs those objects that it depends on.
        The folder appears whole, with its stamp, so after a crash it is the old one, the new one, or absent.
        """
        import shutil

        folder = self.library(library)
        new, old = disk.temporary_name(self.programs.path), disk.temporary_name(self.programs.path)
        self.pool.persist(self.pool.closure(folder.shared_roots(named.values())), durable=False)
        contents = {
            filenames.file_name(key, entry.fixity): files.encode(entry, folder.own_objects(entry))
            for key, entry in named.items()
        }
        contents |= {_MANIFEST: [os.fsencode(f"{name}\n") for name in contents], _STAMP: [stamp.encode()]}
        contents[_TAKEN] = [os.fsencode(f"{key}\n") for key in sorted(self.taken(library).union(taken))]
        try:
            with disk.reporting("write", folder.path):
                os.makedirs(new)
                for name, chunks in contents.items():
                    with open(os.path.join(new, name), "xb") as file:
                        file.writelines(chunks)
                if os.path.lexists(folder.path):
                    os.rename(folder.path, old)
                os.rename(new, folder.path)
        finally:
            shutil.rmtree(new, ignore_errors=True)
            shutil.rmtree(old, ignore_errors=True)
