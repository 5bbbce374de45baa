"""Temporary files, without a name or in a private folder. Nobody else can see one, so even a dry run uses real ones."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

_CHUNK = 1 << 20


def nameless_file() -> int:
    """Open an empty temporary file. Where the system allows, it has no name even for a moment."""
    if hasattr(os, "O_TMPFILE"):
        for directory in (os.environ.get("TMPDIR", ""), "/var/tmp", "/tmp"):
            with suppress(OSError):
                return os.open(directory, os.O_TMPFILE | os.O_RDWR | os.O_EXCL, 0o600)
    import tempfile

    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


def write_at(descriptor: int, offset: int, data: bytes | memoryview) -> None:
    done = 0
    while done < len(data):
        done += os.pwrite(descriptor, data[done:], offset + done)


def read_and_close(descriptor: int) -> bytes:
    """Return all that a file holds, such as the result that a fork has left in it."""
    try:  # Forks share the file's position, so that is not used.
        starts = range(0, os.fstat(descriptor).st_size, _CHUNK)
        return b"".join([os.pread(descriptor, _CHUNK, start) for start in starts])
    finally:
        os.close(descriptor)


@contextmanager
def private_folder() -> Iterator[str]:
    """Give a folder that lasts for the block, for a library that needs its files to have names."""
    import shutil
    import tempfile

    from store.model.values import Moved

    usable = [each for each in (os.environ.get("TMPDIR", ""), "/var/tmp") if os.access(each, os.W_OK)]
    folder = tempfile.mkdtemp(prefix="esther-", dir=next(iter(usable), None))
    try:
        yield folder
    finally:
        if not Moved.is_under_way:
            shutil.rmtree(folder, ignore_errors=True)


def fill(private: str, chunks: Iterable[bytes]) -> None:
    with open(private, "xb") as file:
        file.writelines(chunks)


def contents(private: str) -> Iterator[bytes]:
    with open(private, "rb") as file:
        while chunk := file.read(_CHUNK):
            yield chunk
