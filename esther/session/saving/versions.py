"""All that a key has ever meant in the store, for finding out which of those a saved name was made with."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

from msgspec import Struct

from store.encoding.entries import Entry, fingerprint
from store.encoding.files import TypedFile
from store.errors import StoreError
from store.names import filenames, revisions
from store.names.directory import HOME, PROGRAMS, Store
from store.names.folders import Name
from store.names.history import Version


class Saved(Struct, frozen=True):
    name: Name
    entry: Entry
    version: Version


class Versions:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._read: dict[Name, list[Saved]] = {}

    @cached_property
    def _folders(self) -> list[str]:
        return [folder for folder, _ in self._store.own_files()]

    def of(self, name: Name) -> list[Saved]:
        """The present version comes first, and then the others from the newest. Those that are damaged are left out."""
        if name not in self._read:
            folder, self._read[name] = self._store.folder_of(name), []
            known = revisions.log(folder, name.key) if filenames.is_storable(name.key) else revisions.Log([], None)
            for version in sorted(known.versions, key=lambda each: (each != known.current, -each.number)):
                with suppress(StoreError):
                    entry = folder.entry(TypedFile.open(version.path), version.fixity(name.key))
                    self._read[name].append(Saved(name, entry, version))
        return self._read[name]

    def with_fingerprint(self, name: Name, noted: bytes) -> Saved | None:
        """Find the version that a link noted. After a renaming it is in the history of another name."""
        folder = self._store.folder_of(name)

        def keys() -> Iterator[str]:
            yield name.key
            yield from sorted(folder.history.names(), key=lambda key: (bool(folder.files(key)), key))

        versions = (each for key in keys() for each in self.of(folder.origin(key)))
        return next((each for each in versions if fingerprint(each.entry) == noted), None)

    def visible(self, folder: str, key: str) -> list[Saved]:
        """Any folder may have been on the search path, so the others come after those that always are."""
        folders = dict.fromkeys([folder, HOME, PROGRAMS, *self._folders])
        return [saved for each in folders for saved in self.of(Name(each, key))]
