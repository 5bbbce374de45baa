"""The small files in a home's `famke` folder. They are private, and are replaced whole, under a lock."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager

from famke.errors import FamkeError


def path_of(home: str, name: str) -> str:
    return os.path.join(home, "famke", name)


def stamp_of(path: str) -> tuple[int, int, int] | None:
    """Return something that changes when the file does."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_ctime_ns


def read_lines(home: str, name: str) -> list[str]:
    """Return the lines that are neither blank nor comments."""
    return [line for line in map(str.strip, _all_lines(home, name)) if line and not line.startswith("#")]


def edit_lines(home: str, name: str, *, without: str, adding: str | None = None) -> bool:
    """Drop the lines that start with a word, perhaps add one, and tell whether any was dropped."""
    with locked(home):
        lines = _all_lines(home, name)
        kept = [line for line in lines if line.split()[:1] != [without]]
        write(home, name, "".join(f"{line}\n" for line in (kept if adding is None else [*kept, adding])))
    return len(kept) < len(lines)


@contextmanager
def locked(home: str) -> Iterator[None]:
    folder = path_of(home, "")
    os.makedirs(folder, 0o700, exist_ok=True)
    descriptor = os.open(path_of(home, ".lock"), os.O_RDWR | os.O_CREAT, 0o600)  # NFS locks only what may be written.
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def write(home: str, name: str, text: str) -> None:
    """The caller holds the lock."""
    path = path_of(home, name)
    with open(os.open(path + ".new", os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    os.replace(path + ".new", path)


def _all_lines(home: str, name: str) -> list[str]:
    try:
        with open(path_of(home, name), encoding="utf-8", errors="replace") as file:
            return [line.rstrip("\n") for line in file]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise FamkeError(f"Cannot read {path_of(home, name)}: {error.strerror}") from None
