"""Walks a store and classifies its files, reading only their magic numbers.

In the store's own folders any foreign file is a fault. In another folder, such as the kernel's, it is one
only if that folder holds names.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable

from store import disk
from store.encoding.files import EXPORT_MAGIC, MAGIC
from store.errors import StoreError
from store.names import filenames
from store.names.directory import CACHE, HISTORY, HOME, OBJECTS, PROGRAMS, Store

_OWN_FOLDERS = (HOME, PROGRAMS, HISTORY, OBJECTS)
_DIGEST = re.compile("[0-9a-f]{64}")


class Inventory:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.typed: list[str] = []
        """The files that are typed files, or ought to be: names, their earlier versions, and strays."""
        self.objects: list[bytes] = []
        self.temporaries: list[str] = []
        self.caches: list[str] = []
        self.folders: list[tuple[str, ...]] = []
        """Each folder of names, by its path within the store."""
        self.faults: list[StoreError] = []
        pending: list[tuple[str, ...]] = [()]
        while pending:
            try:
                pending += reversed(self._visit(pending.pop()))
            except StoreError as error:
                self.faults.append(error)

    def _visit(self, parts: tuple[str, ...]) -> list[tuple[str, ...]]:
        """Classify one folder's files, and return its subfolders."""
        inner: list[tuple[str, ...]] = []
        found = []
        for item in disk.listing(os.path.join(self.store.path, *parts)):
            if item.name.startswith(disk.TEMPORARY):
                self.temporaries.append(item.path)
            elif not parts and item.name in _OWN_FOLDERS:  # Even if it is a link to another disk.
                inner.append((item.name,))
            elif parts == (OBJECTS,) and _DIGEST.fullmatch(item.name):
                self.objects.append(bytes.fromhex(item.name))
            elif os.path.isdir(item.path):
                inner += [] if item.is_symlink() else [(*parts, item.name)]
            elif parts[:1] == (CACHE,):
                self.caches.append(item.path)
            else:
                found.append(item)
        self._classify(parts, found)
        return inner

    def _classify(self, parts: tuple[str, ...], found: list[os.DirEntry[str]]) -> None:
        starts = {item.path: _magic(item.path) for item in found}
        typed = {path for path, start in starts.items() if start is None or _resembles(MAGIC, start)}
        is_hidden = any(part.startswith(".") for part in parts)
        has_names = bool(typed or self.store.folder(*parts).history.names()) and not is_hidden
        is_strict = bool(parts) and not is_hidden and (parts[0] in _OWN_FOLDERS or has_names)
        for item in found:
            if item.path in typed or (is_strict and item.name[0] != "." and starts[item.path] != EXPORT_MAGIC):
                self.typed.append(item.path)
        if has_names and parts[:1] not in ((HISTORY,), (OBJECTS,)):
            self.folders.append(parts)


def clashes(store: Store, library: str, keys: Iterable[str]) -> set[str]:
    """Return the keys that are new to an installed library, and that the user has already. Instances never clash."""
    if not (installed := {filenames.parse(name)[0] for name in store.manifest(library)}):
        return set()
    new = {key for key in keys if key not in installed and not key.startswith("instance ")}
    own = [store.folder(*parts) for parts in Inventory(store).folders if parts[:1] != (PROGRAMS,)]
    return {key for folder in own for key in new.intersection(folder)}


def _magic(path: str) -> bytes | None:
    """Return a file's first bytes, or None if it cannot be read."""
    if not os.path.isfile(path):
        return b""
    try:
        with open(path, "rb", buffering=0) as file:
            return file.read(len(MAGIC))
    except FileNotFoundError:
        return b""
    except OSError:
        return None


def _resembles(magic: bytes, start: bytes) -> bool:
    if len(start) < len(magic):
        return bool(start) and magic.startswith(start)
    return sum([ours != theirs for ours, theirs in zip(magic, start, strict=True)]) <= 1
