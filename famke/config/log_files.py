"""The record on disk: JSON Lines in numbered files under `famke/log`, the newest with the highest number.

A full file is left for the next number and nothing is renamed, so kernels and readers share the folder with no lock.
An entry is appended by one write, and holds no character that a terminal would act on.
"""

import json
import os
import re
import stat
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from typing import Annotated

import msgspec

from famke.config import files

FILE_BYTES, KEPT_FILES = 10 * 10**6, 10
_FOLLOW_SECONDS = 0.2


class Entry(msgspec.Struct, frozen=True, omit_defaults=True, kw_only=True):
    """docs/rights.md describes the fields. One that is `claimed` is the caller's word."""

    time: Annotated[datetime, msgspec.Meta(tz=True)]
    id: str
    name: str
    key: str = ""
    address: str = ""
    event: str
    outcome: str = ""
    text: str = ""
    process: str = ""
    parent: str = ""
    claimed_host: str = ""
    claimed_line: str = ""


_encode, _decode = msgspec.json.Encoder().encode, msgspec.json.Decoder(Entry).decode


def folder_of(home: str) -> str:
    return files.path_of(home, "log")


def line_of(entry: Entry) -> bytes:
    text = _encode(entry).decode()
    if not text.isprintable():
        text = "".join(c if c.isprintable() else json.dumps(c)[1:-1] for c in text)
    return f"{text}\n".encode()


class Writer:
    def __init__(self, home: str) -> None:
        self.folder = folder_of(home)
        self._path = ""

    def append(self, line: bytes) -> None:
        """The file is opened each time, as it may have been filled by another kernel, or removed."""
        try:
            descriptor = os.open(self._path, os.O_RDWR | os.O_APPEND)
        except OSError:
            descriptor = self._open_newest()
        try:
            status = os.fstat(descriptor)
            if stat.S_IMODE(status.st_mode) != 0o600:
                os.fchmod(descriptor, 0o600)
            if status.st_size >= FILE_BYTES:
                self._path = ""
                return self.append(line)
            if status.st_size and os.pread(descriptor, 1, status.st_size - 1) != b"\n":
                line = b"\n" + line  # A crash or a full disk has torn the last one.
            while line:
                line = line[os.write(descriptor, line) :]
        finally:
            os.close(descriptor)

    def _open_newest(self) -> int:
        for folder in os.path.dirname(self.folder), self.folder:  # A home that was removed is not made again.
            with suppress(FileExistsError):
                os.mkdir(folder, 0o700)
        numbers = _numbers(self.folder)
        newest = numbers[-1] if numbers else 0
        if not numbers or os.path.getsize(_path(self.folder, newest)) >= FILE_BYTES:
            newest += 1
        self._path = _path(self.folder, newest)
        for number in numbers:
            if number <= newest - KEPT_FILES:
                with suppress(FileNotFoundError):
                    os.unlink(_path(self.folder, number))
        return os.open(self._path, os.O_RDWR | os.O_APPEND | os.O_CREAT, 0o600)


class Reader:
    """Gives each entry once, oldest first. A damaged line is counted, and an unfinished last line is left for later."""

    def __init__(self, home: str) -> None:
        self.damaged = 0
        self._folder = folder_of(home)
        self._positions: dict[int, int] = {}

    def read(self) -> Iterator[Entry]:
        """Yield what has been written since the last call."""
        self._positions = {number: self._positions.get(number, 0) for number in _numbers(self._folder)}
        for number, position in list(self._positions.items()):
            with suppress(FileNotFoundError), open(_path(self._folder, number), "rb") as file:
                self._positions[number] = file.seek(position if position <= os.fstat(file.fileno()).st_size else 0)
                for line in file:
                    try:
                        yield _decode(line)
                    except (msgspec.DecodeError, UnicodeError):
                        if not line.endswith(b"\n"):
                            break
                        self.damaged += not line.isspace()
                    self._positions[number] += len(line)

    def follow(self) -> Iterator[Entry]:
        while True:
            time.sleep(_FOLLOW_SECONDS)
            yield from self.read()


def _numbers(folder: str) -> list[int]:
    with suppress(FileNotFoundError):
        return sorted(int(name[:8]) for name in os.listdir(folder) if re.fullmatch(r"[0-9]{8}\.jsonl", name))
    return []


def _path(folder: str, number: int) -> str:
    return os.path.join(folder, f"{number:08}.jsonl")
