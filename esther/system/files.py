"""Whole files and text, on top of any `System`."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from esther.system.interface import System

_CHUNK = 1 << 20


def encode(text: str) -> bytes:
    """Text is UTF-8. Bytes that were not come back as they were read."""
    try:
        return text.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        return text.encode(errors="backslashreplace")


def decode(data: bytes) -> str:
    return data.decode(errors="surrogateescape")


@contextmanager
def opened(system: System, path: str, flags: int, mode: int = 0o666) -> Iterator[int]:
    descriptor = system.open(path, flags, mode)
    try:
        yield descriptor
    finally:
        system.close(descriptor)


def write_all(system: System, descriptor: int, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[system.write(descriptor, rest) :]


def read_file(system: System, path: str) -> bytes:
    with opened(system, path, os.O_RDONLY) as descriptor:
        return b"".join(iter(lambda: system.read(descriptor, _CHUNK), b""))


def write_file(system: System, path: str, chunks: Iterable[bytes]) -> None:
    """Replace a file in one step, keeping its mode and any link to it. A device or a pipe is written in place."""
    try:
        mode: int | None = system.stat(path).st_mode
    except FileNotFoundError:
        mode = None
    if mode is not None and (not stat.S_ISREG(mode) or path.startswith(("/dev/", "/proc/"))):
        with opened(system, path, os.O_WRONLY | os.O_APPEND) as descriptor:
            for chunk in chunks:
                write_all(system, descriptor, chunk)
        return
    target = system.real_path(path)
    if mode is not None:
        system.close(system.open(target, os.O_WRONLY))  # A file that may not be written is not replaced either.
    temporary = os.path.join(os.path.dirname(target), f".esther-{os.urandom(6).hex()}")
    try:
        with opened(system, temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666 if mode is None else 0o600) as new:
            for chunk in chunks:
                write_all(system, new, chunk)
            system.sync(new)
        if mode is not None:
            system.change_mode(temporary, stat.S_IMODE(mode))
        system.rename(temporary, target)
    except BaseException:
        with suppress(OSError):
            system.unlink(temporary)
        raise
