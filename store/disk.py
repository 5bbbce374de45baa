"""Atomic, durable file writes, and locks between processes."""

from __future__ import annotations

import fcntl
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from store.errors import Inaccessible

TEMPORARY = ".tmp-"
"""The prefix of a file that is being written. Readers ignore such files."""
LOCK = ".lock"


def temporary_name(folder: str) -> str:
    return os.path.join(folder, f"{TEMPORARY}{os.getpid()}-{os.urandom(6).hex()}")


@contextmanager
def reporting(verb: str, path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Inaccessible(verb, path, error) from None


@contextmanager
def staged(path: str, chunks: Iterable[bytes], *, durable: bool = True, mode: int = 0o666) -> Iterator[str]:
    """Write a temporary file beside `path` and yield its name. Rename it to `path` unless the block raises."""
    temporary = write_beside(path, chunks, durable=durable, mode=mode)
    with reporting("write", path), _removed_on_failure(temporary):
        yield temporary
        os.replace(temporary, path)


def write_beside(path: str, chunks: Iterable[bytes], *, durable: bool = True, mode: int = 0o666) -> str:
    """Write the temporary file that is to become `path`, and return its name."""
    temporary = temporary_name(os.path.dirname(path))
    with (
        reporting("write", path),
        _removed_on_failure(temporary),
        open(os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file,
    ):
        file.writelines(chunks)
        if durable:
            file.flush()
            os.fsync(file.fileno())
    return temporary


@contextmanager
def _removed_on_failure(path: str) -> Iterator[None]:
    try:
        yield
    except BaseException:
        with suppress(OSError):
            os.unlink(path)
        raise


def write_atomically(path: str, chunks: Iterable[bytes], *, durable: bool = True, mode: int = 0o666) -> None:
    """Replace a file in one step. The caller syncs the folder, once for all that it wrote there."""
    with staged(path, chunks, durable=durable, mode=mode):
        pass


class OpenFile:
    """A file that is read by offset, and closed with its last reference. Opening does not block on a FIFO."""

    _descriptor = -1

    def __init__(self, path: str) -> None:
        self.path, self._descriptor = path, os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        self.status = os.fstat(self._descriptor)

    def read(self, count: int, offset: int) -> bytes:
        """Read `count` bytes, or as many as there are."""
        chunks = []
        with reporting("read", self.path):
            while count and (chunk := os.pread(self._descriptor, count, offset)):
                chunks.append(chunk)
                count, offset = count - len(chunk), offset + len(chunk)
        return b"".join(chunks)

    def __del__(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)


def listing(folder: str) -> list[os.DirEntry[str]]:
    """Return a folder's entries, sorted by name. A missing folder has none; an unreadable one is an error."""
    with reporting("read", folder):
        try:
            with os.scandir(folder) as found:
                return sorted(found, key=lambda item: item.name)
        except FileNotFoundError:
            if os.path.islink(folder):
                raise
            return []


def remove(path: str) -> None:
    with reporting("remove", path), suppress(FileNotFoundError):
        os.unlink(path)


def sync(path: str) -> None:
    """Make a file's contents, or a folder's list of names, survive a power cut."""
    with reporting("write", path):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def make_folder(path: str) -> None:
    """Make a folder and those above it, durably."""
    if not os.path.isdir(path):
        parent = os.path.dirname(path)
        make_folder(parent)
        with reporting("make", path):
            os.makedirs(path, exist_ok=True)
        sync(parent)


@contextmanager
def locked(folder: str, *, shared: bool = False, mode: int = 0o666) -> Iterator[None]:
    """Hold a folder's lock, which the kernel drops if we die.

    The lock is on a file, as NFS grants an exclusive lock only on what is open for writing. A reader that may not
    create that file goes without the lock.
    """
    with ExitStack() as stack:
        with reporting("lock", folder):
            if (descriptor := _open_lock(os.path.join(folder, LOCK), shared, mode)) is not None:
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_SH if shared else fcntl.LOCK_EX)
        yield


def _open_lock(path: str, shared: bool, mode: int) -> int | None:
    try:
        return os.open(path, os.O_RDWR | os.O_CREAT, mode)
    except OSError:
        if os.path.exists(path):
            return os.open(path, os.O_RDONLY)
        if shared:
            return None
        raise
