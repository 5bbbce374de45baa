"""Objects: immutable code, definitions and values, each named by the SHA-256 of its bytes."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from hashlib import sha256

from msgspec import Struct

from store import disk
from store.encoding.tokens import Reader, Writer, digest_table
from store.errors import (
    REPAIR_ADVICE,
    Damaged,
    Decoding,
    HoldsSecret,
    Inaccessible,
    Malformed,
    Missing,
    TooNew,
    Unsavable,
)
from store.model.values import SECRETS

VERSION = 1
"""The version of an object's layout. It is hashed, so it must not change while the layout stays readable."""
MAX_SIZE = 4 << 30
CODE, TYPES, CLASS, VALUE, PYTHON, SECRET = "code", "types", "class", "value", "python", "secret"
_KINDS = (CODE, TYPES, CLASS, VALUE, PYTHON, SECRET)


def header(kind: str) -> bytes:
    return bytes([VERSION, _KINDS.index(kind)])


class Ref(Struct, frozen=True, forbid_unknown_fields=True):
    """A member of a recursive group of code, or, as member 0, a stored value."""

    digest: bytes
    member: int = 0


class Object(Struct, frozen=True):
    """`data` is a version, a kind, and tokens. `file` is where it was read, if it was."""

    digest: bytes
    data: bytes
    file: str = ""

    @staticmethod
    def of(data: bytes, file: str = "") -> Object:
        return Object(sha256(data).digest(), data, file)

    @staticmethod
    def written(kind: str, writer: Writer) -> Object:
        data = writer.finish(header(kind))
        if len(data) > MAX_SIZE:
            raise Unsavable(f"a value that takes more than {MAX_SIZE >> 30} GiB")
        return Object.of(data)

    @property
    def origin(self) -> str:
        """Its name in error messages."""
        return self.file or f"The object {self.digest.hex()}"

    @property
    def kind(self) -> str:
        if self.data[:1] > bytes([VERSION]):
            raise TooNew(self.origin, self.data[0], VERSION)
        if len(self.data) < 2 or not self.data[0] or self.data[1] >= len(_KINDS):
            raise Damaged(self.origin, "it holds an object of no known kind")
        return _KINDS[self.data[1]]

    @property
    def needs(self) -> list[bytes]:
        with Decoding(self.origin):
            return digest_table(self._payload(self.kind))

    @contextmanager
    def reading(self, kind: str) -> Iterator[Reader]:
        """Give a reader of the tokens, all of which the block must read."""
        with Decoding(self.origin):
            yield (reader := self.reader(kind))
            reader.end()

    def reader(self, kind: str) -> Reader:
        return Reader(self._payload(kind), self.digest if kind in (CODE, TYPES) else None)

    def _payload(self, kind: str) -> memoryview:
        if self.kind != kind:
            raise Malformed(f"it holds {self.kind} where {kind} is expected")
        return memoryview(self.data)[2:]


def require_savable(objects: Iterable[Object]) -> None:
    """The placeholder of a secret means nothing to a later process."""
    if SECRETS and any(each.digest in SECRETS for each in objects):
        raise HoldsSecret


class Pool:
    """The objects that a process can reach: those in memory, those inside files it opened, and a folder of them."""

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self._loaded: dict[bytes, Object] = {}
        self._offered: dict[bytes, Callable[[], Object]] = {}
        self._synced: dict[bytes, int] = {}  # Each file's ctime when it was last synced.
        self._complete: set[bytes] = set()  # Those that were persisted with all that they need.
        self._folder_ctime = 0

    def path(self, digest: bytes) -> str:
        return os.path.join(self.folder, digest.hex())

    def add(self, new: Object) -> bytes:
        self._loaded.setdefault(new.digest, new)
        return new.digest

    def offer(self, digest: bytes, read: Callable[[], Object]) -> None:
        """Register a way to load an object on demand."""
        if digest not in self._loaded:
            self._offered[digest] = read

    def withdraw_offers(self) -> None:
        self._offered.clear()

    def get(self, digest: bytes) -> Object:
        if digest not in self._loaded:
            if digest in SECRETS:
                return Object(digest, SECRETS[digest].placeholder)
            read = self._offered.get(digest)
            self._loaded[digest] = read() if read else self.read(digest)
        return self._loaded[digest]

    def read(self, digest: bytes) -> Object:
        """Read an object from the folder, and verify it."""
        path = self.path(digest)
        try:
            data = _contents(path, MAX_SIZE)
        except FileNotFoundError:
            raise Missing(path) from None
        except OSError as error:
            raise Inaccessible("read", path, error) from None
        if (found := Object.of(data, path)).digest != digest:
            raise Damaged(path, f"its contents do not match its name\n{REPAIR_ADVICE}")
        return found

    def loaded(self, kind: str) -> list[Object]:
        """Return the objects of a kind that are in memory, in the order in which they came."""
        return [each for each in self._loaded.values() if each.data.startswith(header(kind))]

    def closure(self, roots: Iterable[bytes], skips: Callable[[bytes], bool] = lambda _: False) -> list[Object]:
        """Load the given objects and all that they need."""
        found: dict[bytes, Object] = {}
        pending = list(roots)
        while pending:
            if (digest := pending.pop()) not in found and not skips(digest):
                found[digest] = self.get(digest)
                pending += found[digest].needs
        return list(found.values())

    def persist_closure(self, roots: Iterable[bytes]) -> None:
        """Persist objects with all that they need, but skip what an earlier call did if the folder is as it left it."""

        def is_complete(digest: bytes) -> bool:
            return digest in self._complete and _has_contents(self.path(digest), self.get(digest).data)

        disk.make_folder(self.folder)
        if _ctime(self.folder) != self._folder_ctime:
            self._complete.clear()
        self.persist(objects := self.closure(roots, is_complete))
        self._complete.update([each.digest for each in objects])
        self._folder_ctime = _ctime(self.folder)

    def persist(self, objects: Collection[Object], *, durable: bool = True) -> None:
        """Put objects in the folder, replacing any that are damaged there. The caller holds the store's lock."""
        require_savable(objects)
        disk.make_folder(self.folder)
        for new in objects:
            path = self.path(new.digest)
            if not _has_contents(path, new.data):
                disk.write_atomically(path, [new.data], durable=durable)
            elif durable and self._synced.get(new.digest) != _ctime(path):
                disk.sync(path)
            if durable:
                self._synced[new.digest] = _ctime(path)
        if durable:
            disk.sync(self.folder)


def _contents(path: str, limit: int) -> bytes:
    """Read a file, or nothing if it is larger than the limit."""
    file = disk.OpenFile(path)
    return file.read(file.status.st_size, 0) if file.status.st_size <= limit else b""


def _has_contents(path: str, data: bytes) -> bool:
    try:
        return _contents(path, len(data)) == data
    except (OSError, Inaccessible):
        return False


def _ctime(path: str) -> int:
    with disk.reporting("read", path):
        return os.stat(path).st_ctime_ns
