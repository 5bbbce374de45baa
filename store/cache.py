"""Checksummed cache files. One that is missing, damaged or cannot be written is a cache miss, not an error."""

from __future__ import annotations

import os
import zlib
from contextlib import suppress

from store import disk
from store.errors import StoreError

_CHECKSUM_SIZE = 4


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
