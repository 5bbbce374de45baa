"""What a name was when the store last agreed with a source outside it.

An installed name has that in its entry, so `undo` keeps it right. A dump changes no name, and so keeps a `Record`.
"""

from __future__ import annotations

import os
from contextlib import suppress
from hashlib import sha256

from msgspec import DecodeError, Struct, msgpack

from store import disk
from store.encoding.entries import Entry, Origin, fingerprint
from store.errors import StoreError
from store.names.directory import HISTORY, Store
from store.names.folders import Name


def text_digest(entry: Entry) -> bytes:
    """Hash what the user wrote, which stays the same when a name only follows a redefinition."""
    sources = sorted([each.source for each in entry.definitions or ()])
    return sha256(ascii((sources or fingerprint(entry), entry.doc)).encode()).digest()[:16]


def file_digest(contents: bytes) -> bytes:
    """git may have changed the line ends."""
    return sha256(contents.replace(b"\r\n", b"\n")).digest()[:16]


def origin_of(name: Name, entry: Entry) -> Origin | None:
    """A name that was renamed is the user's own."""
    return entry.origin if entry.origin and entry.origin.key == name.key else None


class Dumped(Struct, frozen=True, array_like=True):
    """A name's `text_digest` when it was dumped, its origin then, and the digest of the file that it went to."""

    text: bytes
    origin: bytes
    file: bytes


def origin_digest(entry: Entry) -> bytes:
    return os.fsencode(entry.origin.source) + entry.origin.digest if entry.origin else b""


class Record(Struct):
    """What a store knows of a folder. A name is spelt by `label`, and a file by its path from the folder."""

    files: dict[bytes, bytes] = {}
    """The digest of each file as it was last written or installed."""
    holders: dict[bytes, bytes] = {}
    """The file that each name was last installed from."""
    dumped: dict[bytes, Dumped] = {}

    def last_dump(self, name: Name, entry: Entry) -> Dumped | None:
        """Return how a name was dumped, unless it has been installed since."""
        dumped = self.dumped.get(label(name))
        return dumped if dumped and dumped.origin == origin_digest(entry) else None


def label(name: Name) -> bytes:
    return os.fsencode("\0".join(name))


def read_record(store: Store, source: str) -> Record:
    """Without a record more is refused, and nothing is lost."""
    with suppress(OSError, StoreError, DecodeError):
        file = disk.OpenFile(path := _path(store, source))
        return msgpack.decode(file.read(os.path.getsize(path), 0), type=Record)
    return Record()


def write_record(store: Store, source: str, record: Record) -> None:
    disk.make_folder(os.path.dirname(path := _path(store, source)))
    disk.write_atomically(path, [msgpack.encode(record)])


def _path(store: Store, source: str) -> str:
    return os.path.join(store.path, HISTORY, ".sources", sha256(os.fsencode(source)).hexdigest())
