"""Files of the cache. One that is missing, damaged or cannot be written is a cache miss, not an error."""

from __future__ import annotations

import os
import zlib
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256

from store import disk
from store.errors import StoreError

_CHECKSUM_SIZE = 4
_SLOT_SIZE, _SLOTS_PER_BUCKET, _BUCKETS = 32, 4, 4096
_BUCKET_SIZE = _SLOT_SIZE * _SLOTS_PER_BUCKET


def read(path: str) -> bytes | None:
    with suppress(OSError), open(path, "rb") as file:
        checksum, data = file.read(_CHECKSUM_SIZE), file.read()
        if checksum == _checksum(path, data):
            return data
    return None


def write(path: str, data: bytes) -> None:
    with suppress(StoreError):
        disk.make_folder(os.path.dirname(path))
        disk.write_atomically(path, [_checksum(path, data), data], durable=False)


def _checksum(path: str, data: bytes) -> bytes:
    """It covers the file's name, so that one file is never taken for another."""
    return zlib.crc32(data, zlib.crc32(os.fsencode(os.path.basename(path)))).to_bytes(_CHECKSUM_SIZE)


class DigestSet:
    """A set of digests on disk that may forget members, but never invents one.

    It is a hash table of a fixed size, so nothing is loaded and it cannot grow. A slot holds the hash of a digest and
    the `version`. So no lock is needed: a slot that is torn, damaged or of another version matches nothing.
    """

    def __init__(
        self, path: str, version: Callable[[], bytes], write: Callable[[Callable[[], object]], object]
    ) -> None:
        self._path, self._version, self._write = path, version, write

    def __contains__(self, digest: bytes) -> bool:
        key, offset = self._place(digest)
        with suppress(OSError, StoreError):
            return key in disk.OpenFile(self._path).read(_BUCKET_SIZE, offset)
        return False

    def add(self, *digests: bytes) -> None:
        self._write(lambda: self._add(digests))

    def _place(self, digest: bytes) -> tuple[bytes, int]:
        key = sha256(self._version() + digest).digest()
        return key, int.from_bytes(key[:4]) % _BUCKETS * _BUCKET_SIZE

    def _add(self, digests: tuple[bytes, ...]) -> None:
        """The newest member of a bucket goes first, and the oldest drops out."""
        with suppress(OSError):
            os.mkdir(os.path.dirname(self._path))
        with suppress(OSError), open(os.open(self._path, os.O_RDWR | os.O_CREAT, 0o600), "rb", buffering=0) as file:
            for key, offset in map(self._place, digests):
                if key not in (bucket := os.pread(file.fileno(), _BUCKET_SIZE, offset)):
                    os.pwrite(file.fileno(), key + bucket[:-_SLOT_SIZE], offset)
