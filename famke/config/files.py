"""The small files in a home's `famke` folder. They are private, and are replaced whole, under a lock."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from famke.errors import FamkeError
from store import disk
from store.errors import Inaccessible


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
    return [line for line in map(str.strip, all_lines(home, name)) if line and not line.startswith("#")]


def edit_lines(home: str, name: str, *, without: str, adding: str | None = None) -> bool:
    """Drop the lines that start with a word, perhaps add one, and tell whether any was dropped."""
    with locked(home):
        lines = all_lines(home, name)
        kept = [line for line in lines if line.split()[:1] != [without]]
        write(home, name, "".join(f"{line}\n" for line in (kept if adding is None else [*kept, adding])))
    return len(kept) < len(lines)


@contextmanager
def locked(home: str) -> Iterator[None]:
    folder = path_of(home, "")
    os.makedirs(folder, 0o700, exist_ok=True)
    try:
        with disk.locked(folder, mode=0o600):
            yield
    except Inaccessible as error:
        raise FamkeError(str(error)) from None


def write(home: str, name: str, text: str) -> None:
    """The caller holds the lock."""
    disk.write_atomically(path_of(home, name), [text.encode()], mode=0o600)


def all_lines(home: str, name: str) -> list[str]:
    try:
        with open(path_of(home, name), encoding="utf-8", errors="replace") as file:
            return [line.rstrip("\n") for line in file]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise FamkeError(f"Cannot read {path_of(home, name)}: {error.strerror}") from None
