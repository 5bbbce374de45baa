"""The store as a whole: its folders, its lock, and the installation of libraries.

Reading names and then their objects takes the store's lock shared. Removing objects, replacing a library or changing
several files at once takes it exclusively. Before either, whoever changes names takes the writers' lock.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial

from store import disk
from store.encoding import files
from store.encoding.entries import Entry, type_key
from store.encoding.objects import Pool
from store.errors import Inaccessible, StoreError, Unreadable
from store.names import filenames, journal
from store.names.folders import Folder, Library, Migration, Name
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

    def folder(self, *parts: str, kind: type[Folder] = Folder) -> Folder:
        history = History(os.path.join(self.path, HISTORY, *parts))
        return kind(self.path, os.sep.join(parts) or os.curdir, self.pool, history, self._migration)

    def library(self, name: str) -> Folder:
        return self.folder(PROGRAMS, name, kind=Library)

    def folder_of(self, name: Name) -> Folder:
        if (folder := self.inner(name.folder)) is None:
            raise StoreError(f"{name.folder} is no folder of names in {self.path}")
        return folder

    def folder_at(self, directory: str) -> Folder | None:
        """Return a working directory as a folder of names, if it is one. Nothing outside the store ever is."""
        return self.inner(os.path.relpath(os.path.realpath(directory), self.path))

    def inner(self, path: str) -> Folder | None:
        """Return the folder of names at a path from the top of the store, if names can be there."""
        parts = os.path.normpath(path).split(os.sep)
        if parts[0] in ("", os.pardir, OBJECTS, HISTORY, CACHE):
            return None
        return self.folder() if parts == [os.curdir] else self.folder(*parts)

    @contextmanager
    def lock(self, *, shared: bool = True) -> Iterator[None]:
        """Hold the store's lock, after finishing any step that a crash cut short, if the store can be written."""
        if not os.path.isdir(self.path):
            yield
            return
        with ExitStack() as held:
            held.enter_context(disk.locked(self.path, shared=shared))
            if journal.is_pending(self.path):
                held.close()
                with suppress(*[Inaccessible] * shared), disk.locked(self.path):
                    journal.finish(self.path)
                held.enter_context(disk.locked(self.path, shared=shared))
            yield

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the writers' lock. Meanwhile no one else changes a name or collects an object; readers go on."""
        if not os.path.isdir(self.path):
            yield
            return
        disk.make_folder(history := os.path.join(self.path, HISTORY))
        with disk.locked(history):
            with self.lock(shared=not journal.is_pending(self.path)):
                pass  # A step that was cut short is finished first.
            yield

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

    def own_files(self, *, with_history: bool = False) -> Iterator[tuple[str, list[str]]]:
        """Yield each folder in which the user may have names, by its path from the top, with the files in it."""
        left_out = (OBJECTS, CACHE) if with_history else (OBJECTS, CACHE, HISTORY)
        pending = [os.curdir]
        for folder in pending:
            path, found = os.path.join(self.path, folder), []
            with suppress(Inaccessible):
                found = [item for item in disk.listing(path) if item.name[0] != "."]
            inner = [item for item in found if item.is_dir() and (folder == os.curdir or not item.is_symlink())]
            paths = [os.path.relpath(item.path, self.path) for item in inner]
            pending += [
                each for each in paths if each not in left_out and not os.path.exists(f"{self.path}/{each}/{_STAMP}")
            ]
            yield folder, [item.name for item in found if item.is_file()]

    def type_files(self) -> Iterator[str]:
        """Yield the paths of the user's types, and of their earlier versions."""
        for folder, names in self.own_files(with_history=True):
            is_history = os.path.basename(folder).startswith(type_key(""))
            yield from [f"{self.path}/{folder}/{name}" for name in names if is_history or name.startswith(type_key(""))]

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
