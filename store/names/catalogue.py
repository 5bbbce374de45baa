"""A cache of the names in folders and their types, for completion and search.

The type checker never uses it. A folder is listed again when it has changed. A header is read on first request, and
again when its file has been replaced. A large listing is also saved on disk, so that a new shell need not read
thousands of headers.
"""

from __future__ import annotations

import os
import time
import zlib
from contextlib import suppress

from msgspec import DecodeError, Struct, msgpack

from store import cache
from store.encoding.entries import ValueName
from store.encoding.files import VERSION, TypedFile
from store.encoding.tokens import Reader, Writer
from store.errors import Malformed, StoreError
from store.model.types import Scheme
from store.names import filenames
from store.names.folders import Folder

_CLOCK_TICK_NANOSECONDS = 20_000_000
"""Two changes this close together may give a folder the same ctime."""
_MIN_SAVED_NAMES = 200


class _Saved(Struct, array_like=True):
    """A listing on disk. Each list has an item for each file, and `types` are positions in `schemes`, or -1."""

    stamp: tuple[int, int] | None
    names: list[str]
    keys: list[str]
    inodes: list[int]
    versions: list[int]
    types: list[int]
    schemes: bytes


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
        self._versions: dict[str, int] = {}
        self._schemes: dict[Scheme, Scheme] = {}
        self._unverified: list[str] = []
        """The keys whose types came from the cache, and have not been compared with their files."""
        self._is_dirty = False

    def refresh(self) -> None:
        try:
            status = os.stat(self._folder.path)
            if (stamp := (status.st_ino, status.st_ctime_ns)) == self._stamp:
                return
            self._stamp = stamp if abs(time.time_ns() - stamp[1]) > _CLOCK_TICK_NANOSECONDS else None
            with os.scandir(self._folder.path) as found:
                inodes = {item.name: item.inode() for item in found if not item.is_dir() and item.name[0] != "."}
        except OSError:
            self._stamp, inodes = None, {}
        for name in self._inodes.keys() - inodes.keys():
            self.files.pop(_key(name), None)
        for name, _ in sorted(inodes.items() - self._inodes.items()):
            self.files[key := _key(name)] = name
            self._known.pop(key, None)
        self._inodes, self._is_dirty = inodes, True

    def scheme(self, key: str) -> Scheme | None:
        """Return a value's type as it is now. Anything else has none, and nor has a file that cannot be read."""
        path = f"{self._folder.path}/{self.files[key]}"
        try:
            status = os.stat(path)
            version = hash((status.st_ino, status.st_ctime_ns, status.st_size))
            if key not in self._known or self._versions.get(key) != version:
                file = TypedFile.open(path)
                scheme = file.entry.meaning.scheme if isinstance(file.entry.meaning, ValueName) else None
                if scheme and file.version < VERSION:
                    scheme = self._folder.migration().scheme(scheme)
                self._known[key], self._versions[key] = scheme and self._schemes.setdefault(scheme, scheme), version
                self._is_dirty = True
        except (OSError, StoreError):
            self._known[key] = None
            self._versions.pop(key, None)
        return self._known[key]

    def last_known(self, keys: list[str]) -> list[Scheme | None]:
        known = self._known
        return [known[key] if key in known else self.scheme(key) for key in keys]

    def unread(self) -> list[str]:
        return [key for key in self.files if key not in self._known] + self._unverified[::-1]

    def read(self, key: str) -> None:
        """Read the header of a key that `unread` returned."""
        if key in self.files:
            self.scheme(key)
        if self._unverified[-1:] == [key]:
            self._unverified.pop()

    def save(self, path: str) -> None:
        """Save the listing if it is large and has changed. A failure is ignored."""
        if not self._is_dirty or len(self.files) < _MIN_SAVED_NAMES or self.unread():
            return
        keys, names, writer = list(self.files), list(self.files.values()), Writer()
        in_use = {id(scheme): scheme for key in keys if (scheme := self._known[key])}
        positions = {identity: position for position, identity in enumerate(in_use)}
        with suppress(StoreError, UnicodeEncodeError):
            self._is_dirty = False
            writer.each(list(in_use.values()), writer.scheme)
            inodes, versions = [self._inodes[name] for name in names], [self._versions.get(key, 0) for key in keys]
            types = [positions.get(id(self._known[key]), -1) for key in keys]
            saved = _Saved(self._stamp, names, keys, inodes, versions, types, writer.finish())
            cache.write(path, msgpack.encode(saved))

    def load(self, path: str) -> None:
        """Load the saved listing, unless it is damaged."""
        with suppress(DecodeError, Malformed):
            saved = msgpack.decode(cache.read(path) or b"", type=_Saved)
            reader = Reader(saved.schemes)
            schemes = reader.each(reader.scheme)
            self._stamp, self._unverified, self._schemes = saved.stamp, saved.keys, {each: each for each in schemes}
            self._inodes = dict(zip(saved.names, saved.inodes, strict=True))
            self.files = dict(zip(saved.keys, saved.names, strict=True))
            self._versions = dict(zip(saved.keys, saved.versions, strict=True))
            self._known = dict(zip(saved.keys, map((*schemes, None).__getitem__, saved.types), strict=True))


def _key(name: str) -> str:
    return filenames.parse(name)[0] if name[0] == "(" or "%" in name else name


class Catalogue:
    def __init__(self, cache_folder: str) -> None:
        self._cache_folder = cache_folder
        self._listings: dict[str, Listing] = {}

    def listing(self, folder: Folder) -> Listing:
        if folder.path not in self._listings:
            self._listings[folder.path] = Listing(folder)
        self._listings[folder.path].refresh()
        return self._listings[folder.path]

    def load(self, folder: Folder) -> None:
        """Load a folder's saved listing. Afterwards `last_known` may give types that are out of date."""
        if folder.path not in self._listings:
            self._listings[folder.path] = Listing(folder)
            self._listings[folder.path].load(self._path(folder))

    def save(self, folder: Folder) -> None:
        self.listing(folder).save(self._path(folder))

    def _path(self, folder: Folder) -> str:
        return os.path.join(self._cache_folder, f"names-{VERSION}-{zlib.crc32(os.fsencode(folder.path)):08x}")
