"""Which saved names use which, and which of them are behind.

Being behind is not stored. A definition is behind if a name that it uses no longer has the fingerprint that it noted.
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.graph import reached
from store.encoding.entries import Definition, Entry, Link, fingerprint
from store.errors import StoreError
from store.names import filenames
from store.names.directory import Store
from store.names.folders import Name
from store.names.users import Users


class Links:
    """The store's names as they would be after `changes`, in which None removes a name. Each is read once."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.changes: dict[Name, Entry | None] = {}
        self._stored: dict[Name, Entry | None] = {}
        self._fingerprints: dict[Name, tuple[Entry | None, bytes]] = {}

    def read(self, name: Name) -> Entry | None:
        """Read a name anew, so that the pool is offered its value."""
        return self.changes[name] if name in self.changes else self.store.folder_of(name).get(name.key)

    def stored(self, name: Name) -> Entry | None:
        """Return what a name is without the changes. One that cannot be read counts as absent."""
        if name not in self._stored:
            self._stored[name] = None
            with suppress(StoreError):
                self._stored[name] = (
                    self.store.folder_of(name).get(name.key) if filenames.is_storable(name.key) else None
                )
        return self._stored[name]

    def entry(self, name: Name) -> Entry | None:
        return self.changes[name] if name in self.changes else self.stored(name)

    def fingerprint(self, name: Name) -> bytes:
        entry = self.entry(name)
        if name not in self._fingerprints or self._fingerprints[name][0] is not entry:
            self._fingerprints[name] = entry, fingerprint(entry)
        return self._fingerprints[name][1]

    def definitions(self, name: Name) -> list[Definition]:
        """A file that was renamed by hand no longer declares its name, and so is a snapshot."""
        entry = self.entry(name)
        return [each for each in (entry and entry.definitions) or () if name.key in each.keys]

    def uses(self, name: Name) -> list[Name]:
        return list(dict.fromkeys([used for each in self.definitions(name) for used, _ in links(name.folder, each)]))

    def users(self, name: Name, index: Users) -> list[Name]:
        return [user for user in index.of(name.key) if user != name and name in self.uses(user)]

    def outdated(self, folder: str, definition: Definition) -> list[Name]:
        """Return the names that have changed, or gone, since a definition used them."""
        return [used for used, link in links(folder, definition) if self.fingerprint(used) != link.fingerprint]

    def warnings(self, roots: Iterable[Name], *, is_deep: bool) -> list[Problem]:
        """Warn of those names that are behind, and if `is_deep`, of those that they use, however indirectly."""
        found: dict[tuple[str, str], Problem] = {}

        def visit(name: Name) -> list[Name]:
            stale = []
            for each in self.definitions(name):
                if outdated := self.outdated(name.folder, each):
                    stale += outdated
                    found[name.folder, each.title] = Problem(
                        "behind", None, Note("list-behind"), name=each.title, used=listed(outdated)
                    )
            return [used for used in self.uses(name) if is_deep and used not in stale]

        reached(roots, visit)
        return [found[each] for each in sorted(found)]


def links(folder: str, definition: Definition) -> list[tuple[Name, Link]]:
    """Return the saved names that a definition in this folder uses."""
    targets = [use.target for use in definition.uses if isinstance(use.target, Link)]
    return [(Name(link.folder or folder, link.key), link) for link in targets]


def listed(names: Iterable[Name]) -> str:
    *others, last = [f"`{name.key}`" for name in names]
    return f"{', '.join(others)} and {last}" if others else last
