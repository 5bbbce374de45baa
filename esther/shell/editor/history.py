"""The entries that were typed, kept in one file that every open shell adds to.

Each is a JSON string on a line of its own, so corruption loses only the lines that it touches. Writers lock the
file with `flock`. Readers take no lock, and leave an incomplete last line for the next read.
"""

from __future__ import annotations

import fcntl
import json
import os
import stat
from collections.abc import AsyncGenerator, Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from operator import call
from typing import BinaryIO

from prompt_toolkit.auto_suggest import AutoSuggest, Suggestion
from prompt_toolkit.buffer import Buffer
from prompt_toolkit.document import Document
from prompt_toolkit.history import History

from store import disk
from store.errors import StoreError

FILE = ".prompt-history"
KEPT = 10_000
_LARGEST_BYTES = 2 << 20


class SharedHistory(History, AutoSuggest):
    """This shell's own entries come first, so that Up is not disturbed by other shells. Each entry appears once."""

    def __init__(self, path: str, write_store: Callable[[Callable[[], object]], object] = call) -> None:
        super().__init__()
        self._path, self._write_store, self._is_saved = path, write_store, True
        self._own: dict[str, None] = {}
        self._all: dict[str, None] = {}
        self._inode = self._offset = 0

    def refresh(self) -> None:
        """Read what has been added since the last time."""
        with suppress(OSError), self._opened(os.O_RDONLY) as file:
            status = os.fstat(file.fileno())
            if status.st_ino != self._inode or status.st_size < self._offset:
                self._inode, self._offset = status.st_ino, 0
            file.seek(self._offset)
            data = file.read()
            whole = data[: data.rfind(b"\n") + 1]
            self._offset += len(whole)
            _move_to_end(self._all, _entries(whole))

    def add(self, entry: str) -> str | None:
        """Return why the entry could not be saved, the first time that happens."""
        _move_to_end(self._own, [entry])
        if self._is_saved and not entry.startswith(" "):
            try:
                self._write_store(lambda: self.store_string(entry))
            except (OSError, StoreError) as error:
                self._is_saved = False
                return f"history is not saved in {self._path}: {getattr(error, 'strerror', None) or error}"
        return None

    def append_string(self, string: str) -> None:
        """prompt_toolkit would save every entry. `add` decides instead."""

    def store_string(self, string: str) -> None:
        with self._locked() as file:
            size = file.seek(0, os.SEEK_END)
            is_torn = size > 0 and os.pread(file.fileno(), 1, size - 1) != b"\n"
            file.write(b"\n" * is_torn + _line(string))
            file.flush()
            if size > _LARGEST_BYTES:
                file.seek(0)
                self._shorten(file.read())

    def load_history_strings(self) -> Iterator[str]:
        yield from reversed(self._own)
        yield from (entry for entry in reversed(self._all) if entry not in self._own)

    def get_strings(self) -> list[str]:
        """Alt-. takes the last word of these."""
        return list(self.load_history_strings())[::-1]

    async def load(self) -> AsyncGenerator[str, None]:
        for entry in list(self.load_history_strings()):
            yield entry

    def get_suggestion(self, buffer: Buffer, document: Document) -> Suggestion | None:
        typed = document.text
        if not typed.strip():
            return None
        longer = (entry for entry in self.load_history_strings() if entry.startswith(typed))
        return next((Suggestion(rest) for entry in longer if "\n" not in (rest := entry[len(typed) :])), None)

    def _shorten(self, data: bytes) -> None:
        lines: list[bytes] = []
        room = _LARGEST_BYTES // 2
        for entry in list(dict.fromkeys(reversed(_entries(data))))[:KEPT]:
            if len(line := _line(entry)) <= room:
                lines.append(line)
                room -= len(line)
        mask = os.umask(0o077)
        try:
            disk.write_atomically(os.path.realpath(self._path), lines[::-1])
        finally:
            os.umask(mask)

    @contextmanager
    def _opened(self, flags: int) -> Iterator[BinaryIO]:
        descriptor = os.open(self._path, flags | os.O_NONBLOCK, 0o600)
        try:
            if not stat.S_ISREG(os.fstat(descriptor).st_mode):
                raise OSError("it is not a regular file")
            with open(descriptor, "r+b" if flags & os.O_RDWR else "rb", closefd=False) as file:
                yield file
        finally:
            os.close(descriptor)

    @contextmanager
    def _locked(self) -> Iterator[BinaryIO]:
        while True:
            with self._opened(os.O_RDWR | os.O_CREAT | os.O_APPEND) as file:
                fcntl.flock(file, fcntl.LOCK_EX)
                status = os.fstat(file.fileno())
                if os.path.samestat(status, os.stat(self._path)):  # Or it was shortened while we waited.
                    if status.st_mode & 0o077:
                        os.fchmod(file.fileno(), 0o600)
                    yield file
                    return


def _line(entry: str) -> bytes:
    return json.dumps(entry, ensure_ascii=False).encode(errors="backslashreplace") + b"\n"


def _entries(data: bytes) -> list[str]:
    entries = []
    for line in data.split(b"\n"):
        if line.startswith(b'"'):
            try:  # noqa: SIM105  # This runs for each line, before the first prompt.
                entries.append(json.loads(line.decode()))
            except ValueError:
                pass
    return entries


def _move_to_end(ordered: dict[str, None], entries: Iterable[str]) -> None:
    for entry in entries:
        ordered.pop(entry, None)
        ordered[entry] = None
