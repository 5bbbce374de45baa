"""Exports: any number of names in one file, with all the objects that they need.

An export may come from anyone. Nothing is written until all of it has been verified.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence

from msgspec import Struct
from msgspec.structs import replace

from store.encoding import entries, files, objects
from store.encoding.entries import Entry, Link, Use
from store.encoding.objects import Object, Pool
from store.encoding.tokens import Reader, Writer
from store.errors import Damaged, Malformed, StoreError, Unreadable, Unsavable
from store.names import filenames
from store.names.directory import Store
from store.names.folders import Folder, Name, require_storable
from store.upkeep.audit import Audit, TypeChecker

MAX_FOLDER_DEPTH = 32
INSIDE = "./"
"""Starts the folder of a link between two folders of an export. The rest is its path from the top of the export."""


class Member(Struct, frozen=True):
    """A name, and its folder as a path from the one that was exported."""

    folder: tuple[str, ...]
    key: str
    entry: Entry

    @property
    def title(self) -> str:
        return "/".join([*self.folder, self.key])


def encode(members: Sequence[Member], pool: Pool) -> list[bytes]:
    header = Writer()
    header.put(len(members))
    for member in members:
        require_storable(member.key, member.entry.fixity)
        if not (_is_plain_path(member.folder) and entries.is_key_for(member.key, member.entry.meaning)):
            raise Unsavable(f"`{member.title}` under that name")
        header.put(len(member.folder), *member.folder, member.key)
        entries.write_fixity(header, member.entry.fixity)
        entries.write_entry(header, member.entry)
    return files.framed(files.EXPORT_MAGIC, header, pool.closure(_needs(members)))


def _needs(members: Iterable[Member]) -> list[bytes]:
    return [digest for member in members for digest in entries.needs(member.entry)]


def _is_plain_path(parts: Sequence[str]) -> bool:
    """Tell whether a path can only lead down, through folders that are not hidden."""
    return len(parts) <= MAX_FOLDER_DEPTH and all(
        part.isprintable() and 0 < len(part.encode()) < 256 and "/" not in part and part[0] != "." for part in parts
    )


class Archive(files.Container):
    magic, description = files.EXPORT_MAGIC, "an export"

    def read_contents(self, reader: Reader) -> None:
        self.members = reader.each(lambda: _read_member(reader, self.version))
        places = {(*member.folder, filenames.escape(member.key)) for member in self.members}
        folders = {member.folder[:end] for member in self.members for end in range(1, len(member.folder) + 1)}
        if len(places) < len(self.members) or any(
            (*member.folder, filenames.file_name(member.key, member.entry.fixity)) in folders for member in self.members
        ):
            raise Malformed("two of its names would take the same place")

    def absent(self, digest: bytes) -> Object:
        raise Damaged(self.name, f"it lacks the object {digest.hex()}")

    def verify(self, checker: TypeChecker, *, trusted: bool) -> None:
        audit = Audit(self.absent, checker)
        audit.container(self, [member.entry for member in self.members])
        for fault in audit.faults:
            raise fault.error
        if not trusted and any(self.object(digest).kind == objects.PYTHON for digest in self.places):
            raise Unreadable(f"{self.name} holds Python code, which could do anything\nif you trust it, use `--trust`")


def _read_member(reader: Reader, version: int) -> Member:
    folder, key = reader.each(reader.text), reader.text()
    fixity = entries.read_fixity(reader)
    entry = replace(entries.read_entry(reader, version), fixity=fixity)
    if not (_is_plain_path(folder) and filenames.is_storable(key, fixity) and entries.is_key_for(key, entry.meaning)):
        raise Malformed(f"{'/'.join([*folder, key])[:80]!r} cannot be the name of what it holds")
    return Member(folder, key, entry)


def unpack(archive: Archive, store: Store, into: Folder) -> dict[Name, Entry]:
    """Return a verified archive's names as they are to be saved, and put their objects in the pool."""
    for digest in archive.places:
        store.pool.add(archive.object(digest))
    held = [member.entry for member in archive.members]
    if archive.version < files.VERSION:
        held = into.migration().exported(held)
    held = [_placed(entry, into) for entry in held]
    folders = {parts: destination(store, into, parts) for parts in {member.folder for member in archive.members}}
    return {folders[each.folder].origin(each.key): entry for each, entry in zip(archive.members, held, strict=True)}


def _placed(entry: Entry, into: Folder) -> Entry:
    def folder(written: str) -> str:
        return os.path.normpath(os.path.join(into.name, written)) if written.startswith(INSIDE) else written

    def placed(use: Use) -> Use:
        return Use(use.key, replace(link, folder=folder(link.folder))) if isinstance(link := use.target, Link) else use

    definitions = tuple([replace(each, uses=tuple(map(placed, each.uses))) for each in entry.definitions or ()])
    follows = tuple([replace(each, folder=folder(each.folder)) for each in entry.follows])
    return replace(entry, definitions=definitions or entry.definitions, follows=follows, origin=None)


def destination(store: Store, into: Folder, parts: tuple[str, ...]) -> Folder:
    """A folder on the way may be a link that leads elsewhere, or be one of the store's own."""
    path = os.path.join(into.path, *parts)
    is_direct = os.path.realpath(path) == os.path.join(os.path.realpath(into.path), *parts)
    folder = store.inner(os.path.relpath(path, store.path))
    if not is_direct or folder is None or store.is_in_library(folder):
        raise StoreError(f"Cannot import names into {path}")
    return folder
