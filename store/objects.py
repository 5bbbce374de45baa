"""Objects: immutable code, definitions and values, each named by the SHA-256 of its bytes."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from hashlib import sha256

from msgspec import Struct

from store import disk
from store.errors import Damaged, Inaccessible, Malformed, Missing, Unreadable
from store.tokens import Reader, Writer, digest_table

VERSION = 1
CODE, TYPES, CLASS, VALUE, PYTHON = "code", "types", "class", "value", "python"
_KINDS = (CODE, TYPES, CLASS, VALUE, PYTHON)


class Ref(Struct, frozen=True):
    """A member of a recursive group of code, or, as member 0, a stored value."""

    digest: bytes
    member: int = 0


class Object(Struct, frozen=True):
    """`data` is a version, a kind, and tokens."""

    digest: bytes
    data: bytes

    @staticmethod
    def of(data: bytes) -> Object:
        return Object(sha256(data).digest(), data)

    @staticmethod
    def written(kind: str, writer: Writer) -> Object:
        return Object.of(bytes([VERSION, _KINDS.index(kind)]) + writer.finish())

    @property
    def kind(self) -> str:
        if self.data[:1] > bytes([VERSION]):
            raise Unreadable(f"The object {self.digest.hex()} has a newer format ({self.data[0]}): upgrade Esther")
        if len(self.data) < 2 or self.data[1] >= len(_KINDS):
            raise Damaged(f"The object {self.digest.hex()}", "it is of no known kind")
        return _KINDS[self.data[1]]

    @property
    def needs(self) -> list[bytes]:
        with self._blamed(self.kind):
            return digest_table(memoryview(self.data)[2:])

    @contextmanager
    def reading(self, kind: str) -> Iterator[Reader]:
        """Give a reader of the tokens, all of which the block must read."""
        with self._blamed(kind):
            reader = Reader(memoryview(self.data)[2:], self.digest)
            yield reader
            reader.end()

    @contextmanager
    def _blamed(self, kind: str) -> Iterator[None]:
        try:
            if self.kind != kind:
                raise Malformed(f"it holds {self.kind} where {kind} is expected")
            yield
        except Malformed as cause:
            raise Damaged(f"The object {self.digest.hex()}", cause) from None


class Pool:
    """The objects that a process can reach: those in memory, those inside files it opened, and a folder of them."""

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self._loaded: dict[bytes, Object] = {}
        self._offered: dict[bytes, Callable[[], Object]] = {}
        self._durable: set[bytes] = set()

    def path(self, digest: bytes) -> str:
        return os.path.join(self.folder, digest.hex())

    def add(self, new: Object) -> bytes:
        self._loaded.setdefault(new.digest, new)
        return new.digest

    def offer(self, digest: bytes, read: Callable[[], Object]) -> None:
        """Say where an object can be read, should it be needed."""
        if digest not in self._loaded:
            self._offered[digest] = read

    def withdraw_offers(self) -> None:
        self._offered.clear()

    def get(self, digest: bytes) -> Object:
        if digest not in self._loaded:
            read = self._offered.get(digest)
            self._loaded[digest] = read() if read else self.read(digest)
        return self._loaded[digest]

    def read(self, digest: bytes) -> Object:
        """Read an object from the folder, and verify it."""
        path = self.path(digest)
        try:
            with open(path, "rb", buffering=0) as file:
                found = Object.of(file.read())
        except FileNotFoundError:
            raise Missing(path) from None
        except OSError as error:
            raise Inaccessible("read", path, error) from None
        if found.digest != digest:
            raise Damaged(path, "its contents do not match its name")
        return found

    def closure(self, roots: Iterable[bytes]) -> list[Object]:
        """Load the given objects and all that they need."""
        found: dict[bytes, Object] = {}
        pending = list(roots)
        while pending:
            if (digest := pending.pop()) not in found:
                found[digest] = self.get(digest)
                pending += found[digest].needs
        return list(found.values())

    def persist(self, objects: Iterable[Object], *, durable: bool = True) -> None:
        """Put objects in the folder, mending any that are damaged there. The caller holds the store's lock."""
        disk.make_folder(self.folder)
        for new in objects:
            path = self.path(new.digest)
            if not _holds(path, new.data):
                disk.write_atomically(path, [new.data], durable=durable)
            elif durable and new.digest not in self._durable:
                disk.sync(path)
            if durable:
                self._durable.add(new.digest)
        if durable:
            disk.sync(self.folder)


def _holds(path: str, data: bytes) -> bool:
    try:
        with open(path, "rb", buffering=0) as file:
            return file.read() == data
    except OSError:
        return False
