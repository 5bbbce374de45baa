"""The names of folders and their types, remembered for those who ask about all of them again and again.

It is only a cache, and nothing is checked or run by it. A folder is listed again when it has changed. A header is
read when it is first asked for, and again when its file has been replaced.
"""

from __future__ import annotations

import os
import time

from store import filenames
from store.entries import ValueName
from store.errors import StoreError
from store.files import TypedFile
from store.folders import Folder
from store.types import Scheme

_CLOCK_TICK_NANOSECONDS = 20_000_000
"""Two changes as close as this may leave a folder with one time."""


class Listing:
    """One folder's keys. Equal types are one object, so that work on them can be shared by identity."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._stamp: tuple[int, int] | None = None
        self._inodes: dict[str, int] = {}
        self.files: dict[str, str] = {}
        """The name of each key's file."""
        self._known: dict[str, Scheme | None] = {}
        """The types read so far. One is out of date if its file has been written over in place, as `cp` does."""
        self._versions: dict[str, tuple[int, int, int]] = {}
        self._schemes: dict[Scheme, Scheme] = {}

    def refresh(self) -> None:
        try:
            status = os.stat(self._folder.path)
            if (stamp := (status.st_ino, status.st_ctime_ns)) == self._stamp:
                return
            self._stamp = stamp if abs(time.time_ns() - stamp[1]) > _CLOCK_TICK_NANOSECONDS else None
            with os.scandir(self._folder.path) as found:
                inodes = {item.name: item.inode() for item in found if not item.is_dir()}
        except OSError:
            self._stamp, inodes = None, {}
        for name in self._inodes.keys() - inodes.keys():
            self.files.pop(_key(name), None)
        for name in sorted([name for name in inodes if inodes[name] != self._inodes.get(name) and name[0] != "."]):
            self.files[key := _key(name)] = name
            self._known.pop(key, None)
        self._inodes = inodes

    def scheme(self, key: str) -> Scheme | None:
        """Return a value's type as it is now. Anything else has none, and nor has a file that cannot be read."""
        path = f"{self._folder.path}/{self.files[key]}"
        try:
            status = os.stat(path)
            version = status.st_ino, status.st_ctime_ns, status.st_size
            if key not in self._known or self._versions.get(key) != version:
                meaning = TypedFile.open(path).entry.meaning
                scheme = meaning.scheme if isinstance(meaning, ValueName) else None
                self._known[key], self._versions[key] = scheme and self._schemes.setdefault(scheme, scheme), version
        except (OSError, StoreError):
            self._known[key] = None
            self._versions.pop(key, None)
        return self._known[key]

    def unread(self) -> list[str]:
        return [key for key in self.files if key not in self._known]

    def last_known(self, key: str) -> Scheme | None:
        return self._known[key] if key in self._known else self.scheme(key)


def _key(name: str) -> str:
    return filenames.parse(name)[0] if name[0] == "(" or "%" in name else name


class Catalogue:
    def __init__(self) -> None:
        self._listings: dict[str, Listing] = {}

    def listing(self, folder: Folder) -> Listing:
        if folder.path not in self._listings:
            self._listings[folder.path] = Listing(folder)
        self._listings[folder.path].refresh()
        return self._listings[folder.path]
