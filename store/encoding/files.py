"""The typed file: a header, which holds an entry, and then objects.

The file of a name holds its own value, and refers to the store's objects for the rest. A `.dyn` file, or a
dynamic on its way to another process, holds everything. The format is the same, and an export differs
only in its magic and in what its header says; see docs/store-format.md.
"""

from __future__ import annotations

import stat
import struct
from collections.abc import Callable, Sequence
from functools import partial
from hashlib import sha256
from typing import ClassVar, Self

from store import disk
from store.encoding import entries
from store.encoding.entries import Entry
from store.encoding.objects import MAX_SIZE, Object, Pool, require_savable
from store.encoding.tokens import DIGEST_SIZE, Reader, Writer
from store.errors import Damaged, Decoding, Malformed, TooNew, Unreadable, Unsavable

MAGIC, EXPORT_MAGIC = b"\x89Esther\n", b"\x8aExport\n"
VERSION = 2
MAX_HEADER = 256 << 20
_PREFIX = struct.Struct(">8sHI")  # Magic, version, and the size of the header's tokens.
_SMALL = 1 << 16
_WRONG_MAGIC = {
    MAGIC: "holds one value, and is not an export\n`load` reads it",
    EXPORT_MAGIC: "is an export, and not a typed file\n`esther store import` reads it",
}


def framed(magic: bytes, header: Writer, objects: Sequence[Object]) -> list[bytes]:
    """Finish a header with the list of the objects, and return the chunks of the whole file."""
    require_savable(objects)
    header.put(len(objects))
    for held in objects:
        header.digest(held.digest)
        header.put(len(held.data))
    tokens = header.finish()
    if len(tokens) > MAX_HEADER:
        raise Unsavable(f"a file whose header takes more than {MAX_HEADER >> 20} MiB")
    start = _PREFIX.pack(magic, VERSION, len(tokens)) + tokens
    return [start, sha256(start).digest(), *[held.data for held in objects]]


def encode(entry: Entry, objects: Sequence[Object]) -> list[bytes]:
    header = Writer()
    entries.write_entry(header, entry)
    return framed(MAGIC, header, objects)


def checksum(chunks: Sequence[bytes]) -> bytes:
    """Return that of the header, which stands for the whole file. The chunks may have been joined, or be none."""
    if len(chunks) == 1:
        return TypedFile.of_bytes("", chunks[0]).checksum
    return chunks[1] if chunks else b""


class Container:
    """An open file of objects. Opening reads and verifies the header; an object is verified when it is asked for."""

    magic: ClassVar[bytes]
    description: ClassVar[str]

    def __init__(self, name: str, size: int, read: Callable[[int, int], bytes]) -> None:
        """`read(count, offset)` gives bytes of the file, and `name` is what errors call it."""
        self.name, self.size, self.read = name, size, read
        self.places: dict[bytes, tuple[int, int]] = {}
        with Decoding(name):
            reader, offset = self._header()
            self.read_contents(reader)
            for digest, length in reader.each(lambda: (reader.object_digest(), reader.below(MAX_SIZE + 1))):
                if digest in self.places:
                    raise Malformed("it holds an object twice")
                self.places[digest] = length, offset
                offset += length
            reader.end()
            if offset != size:
                raise Malformed(f"it has {size} bytes, and should have {offset}")

    def read_contents(self, reader: Reader) -> None:
        """Read the part of the header that comes before the list of objects."""
        raise NotImplementedError

    @classmethod
    def of_bytes(cls, name: str, data: bytes) -> Self:
        return cls(name, len(data), lambda count, offset: data[offset : offset + count])

    @classmethod
    def open(cls, path: str) -> Self:
        """A large file stays open, so that what is read later belongs to this header even if the name is replaced."""
        with disk.reporting("read", path):
            file = disk.OpenFile(path)
        if not stat.S_ISREG(file.status.st_mode):
            raise Unreadable(f"{path} is not {cls.description}")
        size = file.status.st_size
        return cls.of_bytes(path, file.read(size, 0)) if size <= _SMALL else cls(path, size, file.read)

    def _header(self) -> tuple[Reader, int]:
        """Every format has this frame, so a damaged version number is never taken for a newer one."""
        prefix = self.read(_PREFIX.size, 0)
        if not self.magic.startswith(prefix[: len(MAGIC)]):
            raise Unreadable(f"{self.name} {self._wrong_magic()}")
        if len(prefix) < _PREFIX.size:
            raise Malformed("it is cut short")
        _, version, length = _PREFIX.unpack(prefix)
        end = _PREFIX.size + length + DIGEST_SIZE
        if end > self.size or length > MAX_HEADER:
            raise Malformed("it is cut short" if end > self.size else "its header is too large")
        tokens = self.read(length, _PREFIX.size)
        self.checksum = sha256(prefix + tokens).digest()
        if self.checksum != self.read(DIGEST_SIZE, end - DIGEST_SIZE):
            hint = f"\nunless it has the newer format {version}, and Esther needs an upgrade"
            raise Malformed("its header does not match its checksum" + (hint if version > VERSION else ""))
        if version > VERSION:
            raise TooNew(self.name, version, VERSION)
        if not version:
            raise Malformed("it has no version")
        self.version: int = version
        return Reader(tokens), end

    def _wrong_magic(self) -> str:
        """Say what a file that does not start with our magic is instead."""
        start = self.read(64, 0)
        if start[: len(MAGIC)] in _WRONG_MAGIC:
            return _WRONG_MAGIC[start[: len(MAGIC)]]
        if self.magic[1:-1] in start.replace(b"\0", b""):
            return "is damaged at its start\nwas it copied or saved as text, which changes line ends and encodings?"
        return f"is not {self.description}, or its start is damaged"

    def object(self, digest: bytes) -> Object:
        found = Object.of(self.read(*self.places[digest]), self.name)
        if found.digest != digest:
            raise Damaged(self.name, "its contents do not match their checksum")
        return found

    def objects(self) -> list[Object]:
        return [self.object(digest) for digest in self.places]

    def offer_to(self, pool: Pool) -> None:
        for digest in self.places:
            pool.offer(digest, partial(self.object, digest))


class TypedFile(Container):
    magic, description = MAGIC, "a typed file"

    def read_contents(self, reader: Reader) -> None:
        self.entry = entries.read_entry(reader, self.version)
