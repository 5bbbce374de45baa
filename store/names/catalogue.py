"""The names of folders and their types, remembered for those who ask about all of them again and again.

It is only a cache, and nothing is checked or run by it. A folder is listed again when it has changed. A header is
read when it is first asked for, and again when its file has been replaced. A listing can be kept in the store's cache,
for a shell that cannot wait for thousands of headers.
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
"""Two changes as close as this may leave a folder with one time."""
_FEWEST_KEPT = 200


class _Kept(Struct, array_like=True):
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
        self._recalled: list[str] = []
        """The keys whose types came from the cache, and have not been compared with their files."""
        self._has_news = False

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
        self._inodes, self._has_news = inodes, True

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
                self._has_news = True
        except (OSError, StoreError):
            self._known[key] = None
            self._versions.pop(key, None)
        return self._known[key]

    def last_known(self, keys: list[str]) -> list[Scheme | None]:
        known = self._known
        return [known[key] if key in known else self.scheme(key) for key in keys]

    def unread(self) -> list[str]:
        return [key for key in self.files if key not in self._known] + self._recalled[::-1]

    def read(self, key: str) -> None:
        """Deal with the next of the `unread`."""
        if key in self.files:
            self.scheme(key)
        if self._recalled[-1:] == [key]:
            self._recalled.pop()

    def keep(self, path: str) -> None:
        """Write what is known, if it is worth a file. A failure costs only time."""
        if not self._has_news or len(self.files) < _FEWEST_KEPT or self.unread():
            return
        keys, names, writer = list(self.files), list(self.files.values()), Writer()
        in_use = {id(scheme): scheme for key in keys if (scheme := self._known[key])}
        positions = {identity: position for position, identity in enumerate(in_use)}
        with suppress(StoreError, UnicodeEncodeError):
            self._has_news = False
            writer.each(list(in_use.values()), writer.scheme)
            inodes, versions = [self._inodes[name] for name in names], [self._versions.get(key, 0) for key in keys]
            types = [positions.get(id(self._known[key]), -1) for key in keys]
            kept = _Kept(self._stamp, names, keys, inodes, versions, types, writer.finish())
            cache.write(path, msgpack.encode(kept))

    def recall(self, path: str) -> None:
        """Start from what was kept, unless that is damaged."""
        with suppress(DecodeError, Malformed):
            kept = msgpack.decode(cache.read(path) or b"", type=_Kept)
            reader = Reader(kept.schemes)
            schemes = reader.each(reader.scheme)
            self._stamp, self._recalled, self._schemes = kept.stamp, kept.keys, {each: each for each in schemes}
            self._inodes = dict(zip(kept.names, kept.inodes, strict=True))
            self.files = dict(zip(kept.keys, kept.names, strict=True))
            self._versions = dict(zip(kept.keys, kept.versions, strict=True))
            self._known = dict(zip(kept.keys, map((*schemes, None).__getitem__, kept.types), strict=True))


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

    def recall(self, folder: Folder) -> None:
        """This is for whoever can bear a `last_known` type that is older than this process."""
        if folder.path not in self._listings:
            self._listings[folder.path] = Listing(folder)
            self._listings[folder.path].recall(self._path(folder))

    def keep(self, folder: Folder) -> None:
        self.listing(folder).keep(self._path(folder))

    def _path(self, folder: Folder) -> str:
        return os.path.join(self._cache_folder, f"names-{VERSION}-{zlib.crc32(os.fsencode(folder.path)):08x}")
