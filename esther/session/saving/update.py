"""One step in the store: the names that were asked for, and all their users that still fit."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property

from msgspec import Struct
from msgspec.structs import replace

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.graph import components
from esther.session import actions
from esther.session.saving import helpers
from esther.session.saving.links import Links, is_snapshot, links, listed
from esther.session.saving.rechecking import Unit, recheck
from esther.session.workspace import Workspace
from esther.system import files
from esther.system.interface import STDERR
from store.encoding.entries import Definition, Entry, Link, Use, ValueName, fingerprint, is_instance_key, superseding
from store.errors import StoreError
from store.model import types
from store.model.notation import show_scheme
from store.names import changes
from store.names.folders import Name
from store.names.history import Version
from store.names.users import Users


class Behind(Struct, frozen=True):
    """A definition that does not fit the present versions of the `outdated` names, and why."""

    unit: Unit
    outdated: list[Name]
    error: str


@contextmanager
def updating(workspace: Workspace, announce: Callable[[], None] = lambda: None) -> Iterator[Update]:
    """Let the block say what changes. Then bring the users along, and save all in one step.

    Afterwards `announce` shows what was asked for, and the report follows with what else was done.
    """
    workspace.store.create()
    with workspace.store.writing():
        yield (update := Update(workspace))
        update.follow()
        update.commit()
    try:
        announce()
    finally:
        update.report()


class Update(Links):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.asked: dict[Name, Entry | None] = {}
        """The names from which the update starts, each as it was given."""
        self.renamed: dict[Name, Name] = {}
        """The new name of each type or constructor that is being renamed, so that snapshots can follow it."""
        self.followed: list[Unit] = []
        self.behind: list[Behind] = []
        self._warnings: list[Problem] = []
        self._restored: dict[Name, Version] = {}
        self._is_undo = False

    @cached_property
    def index(self) -> Users:
        return Users(self.store, self.asked)

    def save(self, named: Mapping[Name, Entry | None]) -> None:
        """Take names that were checked together. None removes one."""
        self._put(named)
        self._ask(named)

    def restore(self, versions: Mapping[Name, tuple[Version, Entry] | None], *, is_undo: bool) -> None:
        self._is_undo = is_undo
        for name, restored in versions.items():
            self.changes[name] = restored and restored[1]
            self._restored |= {name: restored[0]} if restored else {}
        self._ask(versions)

    def renew(self, names: Iterable[Name]) -> None:
        """Take names that are to be checked again if they are behind."""
        self.asked |= {name: self.entry(name) for name in names}

    def _ask(self, names: Iterable[Name]) -> None:
        """The constructors that a type has lost go with its old version, and so do a class's lost methods."""
        self.renew(names)
        for name in [name for name in names if " " in name.key and not is_instance_key(name.key) and self.entry(name)]:
            old = self._completed(name, self.stored(name))
            for definition in (old and old.definitions) or ():
                lost = [each for each in Unit(name.folder, definition).names(self) if each not in self.changes]
                if definition.source not in [each.source for each in self.definitions(name)]:
                    self.changes |= dict.fromkeys(lost)
                    self.asked |= dict.fromkeys(lost)

    def _put(self, named: Mapping[Name, Entry | None], *, is_rechecked: bool = False) -> None:
        """Links get their fingerprints here, as an instance's depends on those that are saved under its key already."""
        older = {name: self._completed(name, self.entry(name)) for name in named if is_instance_key(name.key)}
        named = {name: entry and self._with_origin(name, entry) for name, entry in named.items()}
        offered = helpers.held_by([*map(self.entry, named), *named.values()])  # Checking again does not find them.
        merged = {name: entry and superseding(entry, older.get(name)) for name, entry in named.items()}
        self.changes |= merged

        def linked(folder: str, use: Use) -> Use:
            if not isinstance(link := use.target, Link):
                return use
            used = Name(link.folder or folder, link.key)
            is_new = not link.fingerprint or (used in named and is_instance_key(used.key) and bool(link.folder))
            noted = self.fingerprint(used) if is_rechecked or is_new else link.fingerprint
            return Use(use.key, Link("" if used.folder == folder else used.folder, used.key, noted))

        def renewed(folder: str, definition: Definition) -> Definition:
            uses = tuple(dict.fromkeys([linked(folder, use) for use in definition.uses]))
            return helpers.with_helpers(replace(definition, uses=uses), offered)

        for name, entry in named.items():
            if entry and entry.definitions and (whole := merged[name]) and whole.definitions:
                new = [renewed(name.folder, each) for each in entry.definitions]
                self.changes[name] = replace(whole, definitions=(*new, *whole.definitions[len(new) :]))

    def _with_origin(self, name: Name, entry: Entry) -> Entry:
        """An edit keeps the origin, by which installing again tells that it is one."""
        old = None if entry.origin else self.stored(name)
        return replace(entry, origin=old.origin) if old else entry

    def follow(self) -> None:
        """Check again each definition that the changes have left behind, after all that it uses."""
        units: dict[tuple[str, str], Unit] = {}
        makers: dict[Name, list[tuple[str, str]]] = {}
        affected = self.with_users(self.asked, self.index)
        lookalikes = self._lookalikes()
        if meant := {name: entry for (name, _), entry in lookalikes.items() if self._is_meant(name, entry, affected)}:
            self.changes |= meant
            affected = self.with_users([*self.asked, *meant], self.index)
        for name in sorted(affected):
            if self._is_undo and len(self._restored) > 1 and name in self._restored and self.is_unrecorded(name):
                continue  # It may have been behind before the step, and comes back as it was.
            for unit in [Unit(name.folder, definition) for definition in self.dependents(name)]:
                units[unit.identity] = unit
                makers.setdefault(name, []).append(unit.identity)

        def uses(identity: tuple[str, str]) -> list[tuple[str, str]]:
            return [each for used, _ in links(identity[0], units[identity].definition) for each in makers.get(used, ())]

        for group in components(units, uses):
            self._follow([units[identity] for identity in group])
        self._warnings += self.doubts([name for name in self.changes if self._has_changed(name)], self.index)
        if not self._is_undo:
            behind = [Name(each.unit.folder, key) for each in self.behind for key in each.unit.definition.keys]
            self.changes |= self.adopted(behind, self.index)
        for (name, synonym), entry in lookalikes.items():
            from esther.session.saving.snapshots import lookalike_warning

            self._warnings += [] if name in meant else lookalike_warning(name, entry, synonym, self)

    def _lookalikes(self) -> dict[tuple[Name, Name], Entry]:
        """Find the snapshots that have the fields of a synonym that is redefined, with that synonym."""
        found: dict[tuple[Name, Name], Entry] = {}
        for synonym in [name for name in self.asked if name.key.startswith("type ") and self._has_changed(name)]:
            from esther.session.saving.snapshots import lookalikes

            found |= {(name, synonym): entry for name, entry in lookalikes(synonym, self, self.index).items()}
        return {} if self._restored else found

    def _is_meant(self, name: Name, entry: Entry, affected: Sequence[Name]) -> bool:
        """It is no accident if the record holds a type of the user's, or a definition uses it with the synonym."""
        own = {each.meaning.body for each in entry.follows}
        holds_own = not own.isdisjoint(types.leaves(entry.follows[-1].meaning.body))
        return holds_own or not set(affected).isdisjoint(self.users(name, self.index))

    def _has_changed(self, name: Name) -> bool:
        return (old := self.stored(name)) is not None and fingerprint(old) != self.fingerprint(name)

    def _follow(self, group: Sequence[Unit]) -> None:
        outdated = [self.outdated(unit.folder, unit.definition) for unit in group]
        if not any(outdated):
            return
        if len(group) > 1 and not self._restored:
            self._check_cycle(group)
        try:
            if is_snapshot(group[0].definition):
                self.changes |= converted(group[0], self, self.renamed)
                self.followed += group
                return
            checked = recheck(group, self, self.workspace)
        except (Problem, StoreError) as error:
            self.behind += [
                Behind(unit, names, str(error)) for unit, names in zip(group, outdated, strict=True) if names
            ]
        else:
            self._put(checked.entries, is_rechecked=True)
            self.followed += group
            self._warnings += checked.environment.warnings

    def _check_cycle(self, group: Sequence[Unit]) -> None:
        """A redefinition that mentions one of its own users makes them recursive. Of a constant that is a mistake."""
        names = [name for unit in group for name in unit.names(self)]
        was = [
            entry.meaning.ref.digest
            for name in names
            if (entry := self.stored(name)) and isinstance(entry.meaning, ValueName)
        ]
        others = [name for name in names if name not in self.changes]
        for name in names if others and len(set(was)) > 1 else ():
            if (
                (entry := self.changes.get(name))
                and isinstance(value := entry.meaning, ValueName)
                and not value.constructor
            ):
                if actions.is_evaluated(value.scheme.body) and actions.result_type(value.scheme.body) is None:
                    hint = Note("save-snapshot", name=name.key)
                    raise Problem("defined-by-user", None, hint, name=name.key, users=listed(others))
                self._warnings.append(Problem("now-recursive", None, name=name.key, users=listed(others)))

    def commit(self) -> None:
        """A restored version that has been checked again is undone too, or the next undo would restore it again."""
        whole = {name: version for name, version in self._restored.items() if self.changes[name] is self.asked[name]}
        undoing = [version for name, version in self._restored.items() if name not in whole] if self._is_undo else None
        changes.commit(self.store, {**self.changes, **whole}, self.index, undoing=undoing)

    def report(self) -> None:
        lines = [f"updated {self.heading(unit)}" for unit in self.followed if self._is_news(unit)]
        for each in self.behind:
            lines.append(f"warning: `{self.title(each.unit)}` keeps using the earlier {listed(each.outdated)}")
            lines += [f"  {line}" for line in each.error.split("\n")]
        if lines or self._warnings:
            from esther.compiler.diagnostics.render import render_warnings, visible

            text = "".join([visible(line) + "\n" for line in lines]) + render_warnings(self._warnings)
            files.write_text(self.workspace.system, STDERR, text)

    def _is_news(self, unit: Unit) -> bool:
        """What the user gave is shown already, unless it was only to be renewed, or its type has changed since."""
        name = Name(unit.folder, unit.definition.keys[0])
        given, entry = self.asked.get(name), self.entry(name)
        return given is None or given is self.stored(name) or _type_of(given) != _type_of(entry)

    def title(self, unit: Unit) -> str:
        is_elsewhere = unit.folder != self.workspace.saving_folder().name
        return f"{unit.folder}/{unit.definition.title}" if is_elsewhere else unit.definition.title

    def heading(self, unit: Unit) -> str:
        return self.title(unit) + _type_of(self.entry(Name(unit.folder, unit.definition.title)))


def converted(unit: Unit, known: Links, renamed: Mapping[Name, Name] | None = None) -> dict[Name, Entry]:
    from esther.session.saving.snapshots import Snapshot

    entry = known.recorded(name := Name(unit.folder, unit.definition.title))
    assert entry is not None
    return {name: Snapshot(name, entry, known, renamed).converted()}


def _type_of(entry: Entry | None) -> str:
    return f" :: {show_scheme(entry.meaning.scheme)}" if entry and isinstance(entry.meaning, ValueName) else ""
