"""A name's versions, and which of them an undo goes back to. Whatever changes them holds `Store.writing`."""

from __future__ import annotations

import os
from contextlib import suppress

from msgspec import Struct

from store import disk
from store.encoding import entries
from store.encoding.entries import Entry
from store.encoding.files import TypedFile
from store.encoding.objects import Pool
from store.errors import StoreError
from store.names import steps
from store.names.directory import Store
from store.names.folders import Folder, Name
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


def before_last_step(store: Store, name: Name) -> dict[Name, Version | None]:
    """Return what a name was before its last change, and so for all that changed with it and has not changed since."""
    for _, members in steps.recorded(store):
        if any(member.name == name and _is_last(store, member) for member in members):
            last = [member for member in members if _is_last(store, member)]
            if any(member.before for member in last):
                return {each.name: _log(store, each.name).previous() if each.before else None for each in last}
    if previous := _log(store, name).previous():
        return {name: previous}
    raise StoreError(f"`{name.key}` has no earlier version\n`esther store log` lists its versions")


def numbered(store: Store, name: Name, number: int) -> Version:
    for version in _log(store, name).versions:
        if version.number == number:
            return version
    raise StoreError(f"`{name.key}` has no version {number}\n`esther store log` lists its versions")


def _log(store: Store, name: Name) -> Log:
    return log(store.folder_of(name), name.key)


def _is_last(store: Store, member: steps.Member) -> bool:
    with suppress(StoreError):
        known = _log(store, member.name)
        previous, checksum = known.previous(), TypedFile.open(known.current.path).checksum if known.current else b""
        return checksum == member.after and member.before in (0, previous and previous.number)
    return False


def verified(folder: Folder, key: str, version: Version) -> Entry:
    """Return a version's entry, after checking that it and all its objects can be read."""
    try:
        file, pool = TypedFile.open(version.path), Pool(folder.pool.folder)
        file.offer_to(pool)
        for found in pool.closure([*file.places, *entries.needs(file.entry)]):
            folder.pool.add(found)
        return folder.entry(file, version.fixity(key))
    except StoreError as error:
        raise StoreError(f"{error}\nso `{key}` stays as it is; `--to` chooses another version") from None


def forget(versions: list[Version]) -> None:
    """Delete earlier versions for good, so that not even a power cut brings them back without their objects."""
    for version in versions:
        disk.remove(version.path)
    for folder in {os.path.dirname(version.path) for version in versions}:
        disk.sync(folder)
        with suppress(OSError):
            os.rmdir(folder)


def purge(folder: Folder, key: str) -> None:
    """Remove a name with all its versions. Nothing is written, so it works on a full disk."""
    for path, _ in reversed(folder.files(key)):
        disk.remove(path)
        disk.sync(folder.path)
    forget(folder.history.versions(key))
