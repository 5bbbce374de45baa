"""Checks saved definitions again from their source. Each name means the one that it meant, in its present version."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from msgspec import Struct
from msgspec.structs import replace

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source
from esther.compiler.resolve.environment import Environment, Layer
from esther.compiler.syntax import tree
from esther.compiler.typecheck.units import check_declarations
from esther.session.saving.links import Links, links
from esther.session.saving.recording import recorded
from esther.session.workspace import Workspace
from store.encoding.entries import Definition, Entry, Link, is_instance_key
from store.names.directory import HOME, PROGRAMS
from store.names.folders import Name


class Unit(Struct, frozen=True):
    """A definition and its folder. A type and its constructors, say, are names of one unit."""

    folder: str
    definition: Definition

    @property
    def identity(self) -> tuple[str, str]:
        return self.folder, self.definition.source

    def names(self, known: Links) -> list[Name]:
        """Return those of its keys that have not been given to something else since."""
        names = [Name(self.folder, key) for key in self.definition.keys]
        return [name for name in names if self.definition.source in [each.source for each in known.definitions(name)]]


class Rechecked(Struct, frozen=True):
    """`environment` has the warnings, and the place of each name in the sources."""

    entries: dict[Name, Entry]
    environment: Environment


def recheck(units: Sequence[Unit], known: Links, workspace: Workspace) -> Rechecked:
    """Check units together, as they may use each other. Raise a `Problem` if they do not fit."""
    items = [item for each in units for item in workspace.parse(Source(each.definition.source, each.definition.title))]
    declarations = [item for item in items if isinstance(item, tree.Declaration)]
    if not declarations:
        raise Problem("changed-meaning", None, name=units[0].definition.title)
    with workspace.reading([*layers_of(units, known), workspace.library]) as environment:
        check_declarations(declarations, environment)
        declared = recorded(declarations, environment, workspace)
        workspace.fetch(environment, *declared.values())
    entries: dict[Name, Entry] = {}
    for unit in units:
        for name in unit.names(known):
            if name.key not in declared:
                raise Problem("changed-meaning", None, name=name.key)
            new, old = entries.get(name, declared[name.key]), known.entry(name)
            assert old is not None
            definitions = [_as_resolved(each, unit.definition) for each in new.definitions or ()]
            entries[name] = replace(old, meaning=new.meaning, definitions=tuple(definitions))
    return Rechecked(entries, environment)


def layers_of(units: Sequence[Unit], known: Links) -> list[Layer]:
    """A unit's own names are among them, since an operator takes its fixity from the one that it replaces."""
    resolved: dict[str, Entry] = {}
    copies: list[Layer] = []
    for unit in units:
        for use in unit.definition.uses:
            if isinstance(target := use.target, Entry):
                copies += [{use.key: target}] if is_instance_key(use.key) else []
                resolved |= {} if is_instance_key(use.key) else {use.key: target}
            elif not is_instance_key(use.key):
                if (entry := known.read(Name(target.folder or unit.folder, target.key))) is None:
                    raise Problem("removed", None, name=target.key)
                resolved[use.key] = entry
        own = [name for name in unit.names(known) if not is_instance_key(name.key)]
        resolved |= {name.key: entry for name in own if (entry := known.entry(name))}
    used = [name.folder for unit in units for name, _ in links(unit.folder, unit.definition)]
    folders = dict.fromkeys([*[unit.folder for unit in units], *used, HOME, PROGRAMS])
    return [resolved, *copies, *[_Instances(folder, known) for folder in folders]]


def _as_resolved(new: Definition, old: Definition) -> Definition:
    """Only the instances are chosen anew. Of units that are checked together, none may capture another's name."""
    if new.source != old.source and any(map(is_instance_key, new.keys)):
        return new
    named = {use.key: use for use in old.uses if not is_instance_key(use.key)}
    for use in new.uses:
        if use.key not in named and isinstance(use.target, Link) and not is_instance_key(use.key):
            raise Problem("changed-meaning", None, name=use.key)
    return replace(
        new, source=old.source, uses=(*named.values(), *[use for use in new.uses if is_instance_key(use.key)])
    )


class _Instances:
    """The instances of a folder, as a layer."""

    def __init__(self, folder: str, known: Links) -> None:
        self._folder, self._known = folder, known

    def get(self, key: str, /) -> Entry | None:
        return self._known.entry(self.origin(key)) if is_instance_key(key) else None

    def origin(self, key: str) -> Name:
        return Name(self._folder, key)

    def __iter__(self) -> Iterator[str]:
        return iter(())
