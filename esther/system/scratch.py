"""Temporary files without a name. Nobody else can see one, so even a dry run uses real ones."""

from __future__ import annotations

import os
from contextlib import suppress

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
