"""Listing a name's versions, undoing a save, and removing a name. The caller holds the store's lock, shared."""

from __future__ import annotations

import os
from contextlib import suppress

from msgspec import Struct

from store import disk
from store.encoding import entries
from store.encoding.files import TypedFile
from store.encoding.objects import Pool
from store.errors import StoreError
from store.names import filenames
from store.names.folders import Folder
from store.names.history import Version, next_number, version_of


class Log(Struct, frozen=True):
    """All the versions of a name, oldest first. None is current if the name was removed."""

    versions: list[Version]
    current: Version | None

    def previous(self) -> Version | None:
        """Return the version that an undo goes back to."""
        earlier = [version for version in self.versions if not version.undone and version != self.current]
        return earlier[-1] if earlier else None


def log(folder: Folder, key: str) -> Log:
    versions = folder.history.versions(key)
    for path, _ in folder.files(key):
        if current := version_of(path, versions):
            return Log(versions, current)
        current = Version(next_number(versions), False, os.path.basename(path), path)
        return Log([*versions, current], current)
    return Log(versions, None)


def undo(folder: Folder, key: str, number: int | None = None) -> Version:
    """Go back one version, or else save the one with this number anew. Return the version that was restored."""
    with folder.lock():
        known = log(folder, key)
        target = known.previous() if number is None else {each.number: each for each in known.versions}.get(number)
        if target is None:
            which = "earlier version" if number is None else f"version {number}"
            raise StoreError(f"`{key}` has no {which}\n`esther store log` lists its versions")
        if target != known.current:
            fixity = None if " " in key else filenames.parse(target.file_name)[1]
            folder.publish(key, fixity, [_verified(folder, key, target)], undoing=number is None)
        return target


def _verified(folder: Folder, key: str, version: Version) -> bytes:
    """Return a version's bytes, after checking that it and all its objects can be read."""
    try:
        file, pool = TypedFile.open(version.path), Pool(folder.pool.folder)
        file.offer_to(pool)
        pool.closure([*file.places, *entries.needs(file.entry)])
        return file.read(file.size, 0)
    except StoreError as error:
        raise StoreError(f"{error}\nso `{key}` stays as it is; `--to` chooses another version") from None


def remove(folder: Folder, key: str, *, purge: bool = False) -> None:
    """Remove a name. Its last version is kept, unless it is purged, with all the others."""
    with folder.lock():
        for path, _ in reversed(folder.files(key)):
            if not purge:
                folder.history.keep(key, path)
            disk.remove(path)
        disk.sync(folder.path)
        if purge:
            forget(folder.history.versions(key))


def forget(versions: list[Version]) -> None:
    """Delete earlier versions for good, so that not even a power cut brings them back without their objects."""
    for version in versions:
        disk.remove(version.path)
    for folder in {os.path.dirname(version.path) for version in versions}:
        disk.sync(folder)
        with suppress(OSError):
            os.rmdir(folder)
