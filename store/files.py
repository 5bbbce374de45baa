"""The typed file: a header, which holds an entry, and then objects.

A name in the store holds its own value, and finds the rest in the store's objects. A `.dyn` file, or a
dynamic on its way to another process, holds everything. The format is the same; see docs/store-format.md.
"""

from __future__ import annotations

import os
import stat
import struct
from collections.abc import Callable, Sequence
from functools import partial
from hashlib import sha256

from store import entries
from store.disk import reporting
from store.entries import Entry
from store.errors import Damaged, Malformed, Unreadable
from store.objects import Object, Pool
from store.tokens import DIGEST_SIZE, Reader, Writer

MAGIC = b"\x89Esther\n"
VERSION = 1
_PREFIX = struct.Struct(">8sHI")  # Magic, version, and the size of the header's tokens.
_SMALL = 1 << 16


def encode(entry: Entry, objects: Sequence[Object]) -> list[bytes]:
    writer = Writer()
    entries.write_entry(writer, entry)
    writer.put(len(objects))
    for held in objects:
        writer.digest(held.digest)
        writer.put(len(held.data))
    tokens = writer.finish()
    header = _PREFIX.pack(MAGIC, VERSION, len(tokens)) + tokens
    return [header, sha256(header).digest(), *[held.data for held in objects]]


def encode_whole(entry: Entry, pool: Pool) -> list[bytes]:
    """Encode a file that needs nothing from any store."""
    return encode(entry, pool.closure(entries.needs(entry)))


class TypedFile:
    """An open typed file. Opening reads and verifies the header; an object is read and verified when asked for."""

    def __init__(self, name: str, size: int, read: Callable[[int, int], bytes]) -> None:
        """`read(count, offset)` gives bytes of the file, and `name` is what errors call it."""
        self.name, self._read = name, read
        self.places: dict[bytes, tuple[int, int]] = {}
        try:
            reader, offset = self._header(size)
            self.entry = entries.read_entry(reader)
            for digest, length in reader.each(lambda: (reader.digest(), reader.below(1 << 62))):
                self.places[digest] = length, offset
                offset += length
            reader.end()
            if offset != size:
                raise Malformed(f"it has {size} bytes, and should have {offset}")
        except Malformed as cause:
            raise Damaged(name, cause) from None
        self.digests = reader.digests

    @staticmethod
    def of_bytes(name: str, data: bytes) -> TypedFile:
        return TypedFile(name, len(data), lambda count, offset: data[offset : offset + count])

    @staticmethod
    def open(path: str) -> TypedFile:
        """A large file stays open, so that what is read later belongs to this header even if the name is replaced."""
        with reporting("read", path):
            handle = _Handle(path)
            status = os.fstat(handle.descriptor)
        if not stat.S_ISREG(status.st_mode):
            raise Unreadable(f"{path} is not a typed file")
        if status.st_size <= _SMALL:
            return TypedFile.of_bytes(path, handle.read(status.st_size, 0))
        return TypedFile(path, status.st_size, handle.read)

    def _header(self, size: int) -> tuple[Reader, int]:
        prefix = self._read(_PREFIX.size, 0)
        if not MAGIC.startswith(prefix[: len(MAGIC)]):
            raise Unreadable(f"{self.name} is not a typed file, or its start is damaged")
        if len(prefix) < _PREFIX.size:
            raise Malformed("it is cut short")
        _, version, length = _PREFIX.unpack(prefix)
        if version > VERSION:
            raise Unreadable(f"{self.name} has format {version}, and this Esther reads up to {VERSION}: upgrade it")
        end = _PREFIX.size + length + DIGEST_SIZE
        if end > size:
            raise Malformed("it is cut short")
        tokens = self._read(length, _PREFIX.size)
        if sha256(prefix + tokens).digest() != self._read(DIGEST_SIZE, end - DIGEST_SIZE):
            raise Malformed("its header does not match its checksum")
        return Reader(tokens), end

    def object(self, digest: bytes) -> Object:
        found = Object.of(self._read(*self.places[digest]))
        if found.digest != digest:
            raise Damaged(self.name, "its contents do not match their checksum")
        return found

    def objects(self) -> list[Object]:
        return [self.object(digest) for digest in self.places]

    def offer_to(self, pool: Pool) -> None:
        for digest in self.places:
            pool.offer(digest, partial(self.object, digest))


class _Handle:
    """A descriptor that is closed with its last user."""

    descriptor = -1

    def __init__(self, path: str) -> None:
        self.path, self.descriptor = path, os.open(path, os.O_RDONLY | os.O_NONBLOCK)

    def read(self, count: int, offset: int) -> bytes:
        chunks = []
        with reporting("read", self.path):
            while count and (chunk := os.pread(self.descriptor, count, offset)):
                chunks.append(chunk)
                count, offset = count - len(chunk), offset + len(chunk)
        return b"".join(chunks)

    def __del__(self) -> None:
        if self.descriptor >= 0:
            os.close(self.descriptor)
