"""The names of folders and their types, remembered for those who ask about all of them again and again.

It is only a cache, and nothing is checked or run by it. A folder is listed again when it has changed. A header is
read when it is first asked for, and again if its file differs after the folder has changed.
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
        self.files: dict[str, str] = {}
        """The name of each key's file."""
        self._current: dict[str, Scheme | None] = {}
        self._read: dict[str, tuple[tuple[int, int, int], Scheme | None]] = {}
        self._schemes: dict[Scheme, Scheme] = {}

    def refresh(self) -> None:
        try:
            status = os.stat(self._folder.path)
            if (stamp := (status.st_ino, status.st_ctime_ns)) == self._stamp:
                return
            self._stamp = stamp if abs(time.time_ns() - stamp[1]) > _CLOCK_TICK_NANOSECONDS else None
            with os.scandir(self._folder.path) as found:
                names = [item.name for item in found if item.name[0] != "." and not item.is_dir()]
        except OSError:
            self._stamp, names = None, []
        self.files = {filenames.parse(name)[0] if name[0] == "(" or "%" in name else name: name for name in names}
        self._current = {}

    def scheme(self, key: str) -> Scheme | None:
        """Return a value's type. Anything else has none, and nor has a file that cannot be read."""
        if key not in self._current:
            try:
                self._current[key] = self._scheme_in(f"{self._folder.path}/{self.files[key]}")
            except (OSError, StoreError):
                self._current[key] = None
        return self._current[key]

    def _scheme_in(self, path: str) -> Scheme | None:
        status = os.stat(path)
        stamp, known = (status.st_ino, status.st_ctime_ns, status.st_size), self._read.get(path)
        if known is None or known[0] != stamp:
            meaning = TypedFile.open(path).entry.meaning
            scheme = (
                self._schemes.setdefault(meaning.scheme, meaning.scheme) if isinstance(meaning, ValueName) else None
            )
            known = self._read[path] = stamp, scheme
        return known[1]


class Catalogue:
    def __init__(self) -> None:
        self._listings: dict[str, Listing] = {}

    def listing(self, folder: Folder) -> Listing:
        if folder.path not in self._listings:
            self._listings[folder.path] = Listing(folder)
        self._listings[folder.path].refresh()
        return self._listings[folder.path]
