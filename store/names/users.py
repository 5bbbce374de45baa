"""An index from a key to the names that may use it, so that a save need not read the whole store.

It is a cache: a line that lists the folders that it covers, and then a line for each use, appended as names are saved.
No line is ever taken out, so it only gives candidates. It is made anew if a folder has changed since it was last
written, as by `cp`.
"""

from __future__ import annotations

import os
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property

from msgspec import DecodeError, json

from store import disk
from store.encoding.entries import Entry, Link, ValueName, is_instance_key, mentions
from store.encoding.files import VERSION, TypedFile
from store.errors import StoreError
from store.model.types import Row, records
from store.names import filenames
from store.names.directory import CACHE, Store
from store.names.folders import Name

_WORD = re.compile(r"[\w`]+")
_NO_WORD = "()"
"""Format 1 recorded no uses. Its names are listed under the words of their source and type, and else under this."""


class Users:
    def __init__(self, store: Store, changing: Iterable[Name] = ()) -> None:
        self._store, self._path = store, os.path.join(store.path, CACHE, f"users-{VERSION}")
        folders = {name.folder for name in changing}
        self._is_saved = self._covers(folders)
        self._made = None if self._is_saved else self._scan(folders)

    def of(self, key: str) -> list[Name]:
        word = key.rpartition(" ")[2]
        terms = {key, word if _WORD.fullmatch(word) and not is_instance_key(key) else _NO_WORD}
        if "_table" not in vars(self) and not any(b"\n%s\t" % os.fsencode(term) in self._text for term in terms):
            return []
        lines = {line for term in terms for line in self._table.get(os.fsencode(term), ())}
        return sorted([Name(*map(os.fsdecode, line.split(b"\0"))) for line in lines if line.count(b"\0") == 1])

    def add(self, changed: Mapping[Name, Entry]) -> None:
        """Take in names that have just been saved. After a failure there is no index, and the next save makes one."""
        lines = [line for name, entry in changed.items() for line in _lines(name, entry)]
        try:
            if self._made is not None and not self._is_saved:
                disk.make_folder(os.path.dirname(self._path))
                disk.write_atomically(self._path, [self._made], durable=False)
            with open(self._path, "ab") as file:
                file.write(b"".join(lines))
            os.utime(self._path)
        except (OSError, StoreError):
            with suppress(OSError):
                os.unlink(self._path)

    def _covers(self, folders: set[str]) -> bool:
        with suppress(OSError, DecodeError), open(self._path, "rb") as file:
            listed = set(map(os.fsdecode, json.decode(file.readline(), type=list[bytes])))
            times = [os.stat(os.path.join(self._store.path, folder)).st_ctime_ns for folder in listed]
            return folders <= listed and max(times, default=0) <= os.fstat(file.fileno()).st_mtime_ns
        return False

    def _scan(self, folders: set[str]) -> bytes:
        lines: list[bytes] = []
        for folder, found in self._store.own_files():
            for file_name in found:
                with suppress(StoreError):
                    entry = TypedFile.open(os.path.join(self._store.path, folder, file_name)).entry
                    lines += _lines(Name(folder, filenames.parse(file_name)[0]), entry)
                    folders.add(folder)
        return json.encode(sorted(map(os.fsencode, folders))) + b"".join(lines)

    @cached_property
    def _text(self) -> bytes:
        if self._made is not None:
            return self._made
        with disk.reporting("read", self._path), open(self._path, "rb") as file:
            return file.read()

    @cached_property
    def _table(self) -> dict[bytes, list[bytes]]:
        table: dict[bytes, list[bytes]] = {}
        for line in self._text.split(b"\n")[1:]:
            term, _, user = line.partition(b"\t")
            table.setdefault(term, []).append(user)
        return table


def _lines(name: Name, entry: Entry) -> list[bytes]:
    return [os.fsencode(f"\n{term}\t{name.folder}\0{name.key}") for term in set(_terms(entry)) if term.isprintable()]


def shape_term(row: Row) -> str:
    """Return the word under which the snapshots are listed that have records with these fields."""
    return f"fields_{zlib.crc32(ascii(sorted(dict(row.fields))).encode()):x}"


def _terms(entry: Entry) -> Iterator[str]:
    if not entry.definitions and isinstance(entry.meaning, ValueName):
        yield from [*[each.key for each in entry.follows], *map(shape_term, records(entry.meaning.scheme.body))]
    if entry.definitions is None:
        yield from [_NO_WORD, *_WORD.findall(entry.source), *[con.name for con in mentions(entry.meaning)]]
    for definition in entry.definitions or ():
        yield from [use.target.key for use in definition.uses if isinstance(use.target, Link)]
