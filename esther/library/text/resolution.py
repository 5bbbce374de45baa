"""Finds what a definition used, as it was then: among its helpers, in the store, or in the history."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from contextlib import suppress

from msgspec import Struct
from msgspec.structs import replace

from esther.session.saving import helpers
from esther.session.saving.links import Links
from store.encoding import entries
from store.encoding.entries import Definition, Entry, Helper, Link, Use, fingerprint
from store.errors import StoreError
from store.names import revisions
from store.names.folders import Name
from store.upkeep.archive import INSIDE


class Version(Struct, frozen=True, eq=False):
    """An entry, with where its links lead: to the `kept` helpers, or else from its name's folder."""

    name: Name
    entry: Entry
    kept: Mapping[helpers.Identity, Helper]

    @property
    def definitions(self) -> tuple[Definition, ...]:
        return self.entry.definitions or ()


class Resolver:
    """The caller holds the store's lock. All that a version needs is read into the pool."""

    def __init__(self, known: Links) -> None:
        self.known = known
        self._saved: dict[tuple[Name, bytes], Version | None] = {}

    def current(self, name: Name) -> Version:
        if (entry := self.known.read(name)) is None:
            raise StoreError(f"Cannot read `{name.key}` in {name.folder}\nit was removed, or its file is misnamed")
        self.known.store.pool.closure(entries.needs(entry))
        self.known.store.pool.withdraw_offers()
        entry = self.known.recorded(name) or entry
        entry = replace(entry, definitions=entry.definitions and tuple(self.known.definitions(name)))
        return Version(name, entry, helpers.held_by([entry]))

    def used(self, user: Version, use: Use) -> Version | None:
        """Return None if that version is gone, or if it is an instance that was not there."""
        key, noted = helpers.identity(use)
        if helper := user.kept.get((key, noted)):
            return Version(Name(user.name.folder, key), helper.entry, user.kept)
        if isinstance(use.target, Entry):
            return Version(Name(user.name.folder, key), use.target, {})
        name = Name(use.target.folder or user.name.folder, key)
        if noted and (name, noted) not in self._saved:
            is_current = self.known.fingerprint(name) == noted
            self._saved[name, noted] = self.current(name) if is_current else self._earlier(name, noted)
        return self._saved.get((name, noted))

    def _earlier(self, name: Name, noted: bytes) -> Version | None:
        if found := self.known.versions.with_fingerprint(name, noted):
            with suppress(StoreError):
                entry = revisions.verified(self.known.store.folder_of(name), found.name.key, found.version)
                return Version(found.name, entry, helpers.held_by([entry]))
        return None

    def detached(self, name: Name, together: Collection[Name], top: str) -> Entry:
        """Return a name's entry for another store, to which only the names `together`, from within `top`, go with it.

        All else that it uses becomes a copy, with its source. If a version is gone, the entry becomes a snapshot.
        """
        version = self.current(name)
        definitions = [self._detached(version, each, together, top) for each in version.definitions]
        whole = tuple([each for each in definitions if each]) if all(definitions) else ()
        follows = [
            replace(each, folder=_folder(used, name, top))
            for each in version.entry.follows
            if (used := Name(each.folder or name.folder, each.key)) in together
        ]
        entry = replace(version.entry, follows=tuple(follows), origin=None)
        return replace(entry, definitions=whole) if definitions else entry

    def _detached(
        self, user: Version, definition: Definition, together: Collection[Name], top: str
    ) -> Definition | None:
        uses, pending = [], []
        for use in definition.uses:
            found, link = self.used(user, use), use.target
            if isinstance(link, Link) and (used := Name(link.folder or user.name.folder, link.key)) in together:
                uses.append(Use(use.key, replace(link, folder=_folder(used, user.name, top))))
                pending += [found] if found and link.fingerprint != self.known.fingerprint(used) else []
            elif found:
                uses.append(Use(use.key, replace(found.entry, definitions=(), follows=(), origin=None)))
                pending.append(found)
            elif helpers.identity(use)[1]:
                return None
            else:
                uses.append(Use(use.key, Link("", use.key, b"")))
        kept: dict[helpers.Identity, Helper] = {}
        while pending:
            found = pending.pop()
            if (identity := (found.name.key, fingerprint(found.entry))) not in kept:
                kept[identity] = helpers.as_helper(found.name.key, found.entry)
                pending += filter(None, [self.used(found, use) for each in found.definitions for use in each.uses])
        return replace(definition, uses=tuple(uses), helpers=tuple([kept[each] for each in sorted(kept)]))


def _folder(used: Name, user: Name, top: str) -> str:
    return "" if used.folder == user.folder else INSIDE + os.path.relpath(used.folder, top)
