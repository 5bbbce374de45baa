"""Which saved names use which, and which of them are behind.

Being behind is not stored. A definition is behind if a name that it uses no longer has the fingerprint that it noted.
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

from msgspec.structs import replace

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.graph import reached
from store.encoding.entries import (
    Definition,
    Entry,
    Link,
    Use,
    ValueName,
    fingerprint,
    is_instance_key,
    mentions,
    needs,
    refs,
    type_key,
)
from store.errors import StoreError
from store.names import filenames
from store.names.folders import Name
from store.names.users import Users

if TYPE_CHECKING:
    from esther.session.saving.recovery import Recovery
    from esther.session.saving.versions import Versions
    from esther.session.workspace import Workspace

_SNAPSHOT = ">> "


class Links:
    """The store's names as they would be after `changes`, in which None removes a name. Each is read once."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace, self.store = workspace, workspace.store
        self.changes: dict[Name, Entry | None] = {}
        self._stored: dict[Name, Entry | None] = {}
        self._snapshots: dict[tuple[Name, Entry], Entry] = {}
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

    @cached_property
    def versions(self) -> Versions:
        from esther.session.saving.versions import Versions

        return Versions(self.store)

    @cached_property
    def _recovery(self) -> Recovery:
        from esther.session.saving.recovery import Recovery

        return Recovery(self.workspace, self.versions)

    def is_unrecorded(self, name: Name) -> bool:
        """Tell whether a name is from format 1, so that its uses have to be recovered."""
        return (entry := self.entry(name)) is not None and entry.definitions is None

    def recorded(self, name: Name) -> Entry | None:
        """Return a name's entry. If it is from format 1, it has its definitions if they can all be recovered."""
        return self.entry(name) if self.doubt(name) else self._completed(name, self.entry(name))

    def _completed(self, name: Name, entry: Entry | None) -> Entry | None:
        if entry is None or entry.definitions is not None:
            return entry
        found = self._recovery.of(name, entry)
        if not found.definitions:
            return entry if found.doubt else self._as_snapshot(name, entry)
        is_function = found.definitions[0].keys == (name.key,) and " " not in name.key
        source = found.definitions[0].source if is_function else entry.source
        return replace(entry, source=source, definitions=found.definitions)

    def _as_snapshot(self, name: Name, old: Entry) -> Entry:
        from esther.session.saving.type_links import TypeLinks

        if (name, old) not in self._snapshots:
            assert isinstance(old.meaning, ValueName)
            follows = TypeLinks(self, name.folder).certain(old.meaning.scheme.body, old.source)
            self._snapshots[name, old] = replace(old, definitions=(), follows=follows)
        return self._snapshots[name, old]

    def doubt(self, name: Name) -> Problem | None:
        """Say why the uses of a name from format 1 cannot be recovered, if they cannot."""
        entry = self.entry(name)
        return self._recovery.of(name, entry).doubt if entry and entry.definitions is None else None

    def definitions(self, name: Name) -> list[Definition]:
        """A file that was renamed by hand no longer declares its name, and so is a snapshot."""
        entry = self.recorded(name)
        return [each for each in (entry and entry.definitions) or () if name.key in each.keys]

    def dependents(self, name: Name) -> list[Definition]:
        """Return its definitions, or for a snapshot a stand-in that uses the types which it follows."""
        if not (entry := self.recorded(name)) or not entry.follows:
            return self.definitions(name)
        uses = [Use(each.key, Link(each.folder, each.key, fingerprint(Entry(each.meaning)))) for each in entry.follows]
        return [Definition(name.key, _SNAPSHOT + name.key, (name.key,), tuple(uses))]

    def uses(self, name: Name) -> list[Name]:
        return list(dict.fromkeys([used for each in self.dependents(name) for used, _ in links(name.folder, each)]))

    def users(self, name: Name, index: Users) -> list[Name]:
        return [user for user in self._candidates(name, index) if name in self.uses(user)]

    def with_users(self, names: Iterable[Name], index: Users) -> list[Name]:
        """Add all that use the names, however indirectly. In format 1 a method is found only through its class."""

        def visit(name: Name) -> list[Name]:
            own = self.definitions(name) if self.is_unrecorded(name) else []
            return [*self.users(name, index), *[Name(name.folder, key) for each in own for key in each.keys]]

        return list(reached(names, visit))

    def doubts(self, changed: Iterable[Name], index: Users) -> list[Problem]:
        """Warn of the names from format 1 that may use one of these, and whose uses cannot be recovered."""
        found: dict[tuple[Name, Problem], list[Name]] = {}
        for name in changed:
            for user in self._candidates(name, index):
                if (doubt := self.doubt(user)) and (not is_instance_key(name.key) or self._refers_to(user, name)):
                    found.setdefault((user, doubt), []).append(name)
        return [
            Problem("unrecovered", None, why.headline, *why.notes, name=user.key, used=listed(used))
            for (user, doubt), used in found.items()
            for why in [unrecorded(doubt)]
        ]

    def _candidates(self, name: Name, index: Users) -> list[Name]:
        found = [user for user in index.of(name.key) if user != name]
        return [user for user in found if not self.is_unrecorded(user) or self._may_use(user, name)]

    def _may_use(self, user: Name, name: Name) -> bool:
        """Recovery is slow, so rule out the names that came after format 1, unless the user's code refers to them."""
        if " " not in name.key and (entry := self.entry(user)) and name.key not in entry.source:
            return False
        keys = [name.key, type_key(name.key.rpartition(" ")[2])] if is_instance_key(name.key) else [name.key]
        versions = [each.entry for key in keys for each in self.versions.of(name._replace(key=key))]
        return any(each.definitions is None for each in versions) or (bool(versions) and self._refers_to(user, name))

    def _refers_to(self, user: Name, name: Name) -> bool:
        versions = [each.entry.meaning for each in self.versions.of(name)]
        wanted = {part.digest for each in versions for part in refs(each) or mentions(each)}
        with suppress(StoreError):
            own = needs(entry) if (entry := self.entry(user)) else []
            return not wanted.isdisjoint(
                [digest for each in own for digest in (each, *self.store.pool.get(each).needs)]
            )
        return True

    def adopted(self, behind: Iterable[Name], index: Users) -> dict[Name, Entry]:
        """Using a name recovers nothing. So what falls behind, and its users, are saved with their uses, to warn."""
        found = {}
        for name in filter(self.is_unrecorded, self.with_users(behind, index)):
            if (entry := self.recorded(name)) and (entry.definitions or entry.follows):
                with suppress(StoreError):  # One that is damaged cannot be saved, and must not stop the rest.
                    self.store.pool.closure(needs(entry))
                    found[name] = entry
        return found

    def outdated(self, folder: str, definition: Definition) -> list[Name]:
        """Return the names that have changed, or gone, since a definition used them."""
        return [used for used, link in links(folder, definition) if self.fingerprint(used) != link.fingerprint]

    def warnings(self, roots: Iterable[Name], replaced: set[Name], *, is_deep: bool) -> list[Problem]:
        """Warn of those names that are behind, and if `is_deep`, of those that they use, however indirectly.

        Nothing is said of a name that is being `replaced`. Unless `is_deep`, nor is it of one that is behind only such
        names: it will be checked again, and reported then.
        """
        found: dict[tuple[str, str], Problem] = {}

        def visit(name: Name) -> list[Name]:
            if self.is_unrecorded(name):
                return []
            stale = []
            for each in self.dependents(name):
                stale += (outdated := self.outdated(name.folder, each))
                if outdated and name not in replaced and (is_deep or not replaced.issuperset(outdated)):
                    found[name.folder, each.title] = Problem(
                        "behind", None, Note("list-behind"), name=each.title, used=listed(outdated)
                    )
            return [used for used in self.uses(name) if is_deep and used not in stale]

        reached(roots, visit)
        return [found[each] for each in sorted(found)]


def is_snapshot(definition: Definition) -> bool:
    return definition.source.startswith(_SNAPSHOT)


def links(folder: str, definition: Definition) -> list[tuple[Name, Link]]:
    """Return the saved names that a definition in this folder uses."""
    targets = [use.target for use in definition.uses if isinstance(use.target, Link)]
    return [(Name(link.folder or folder, link.key), link) for link in targets]


def unrecorded(doubt: Problem) -> Problem:
    from esther.compiler.diagnostics.render import sentences

    return Problem("unrecorded", None, Note("define-again"), cause=sentences(doubt)[0])


def listed(names: Iterable[Name]) -> str:
    *others, last = [f"`{name.key}`" for name in names]
    return f"{', '.join(others)} and {last}" if others else last
