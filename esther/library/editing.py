"""Saves the edited text of definitions. Each name that they had keeps its meaning; others are as at the prompt."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

from msgspec import Struct

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source
from esther.compiler.resolve.environment import Layer
from esther.compiler.syntax import tree
from esther.library.resolution import Without, as_saved, resolved
from esther.library.texts import unit_text, with_doc
from esther.session.modules import Modules
from esther.session.saving.links import Links
from esther.session.saving.rechecking import Unit
from esther.session.saving.stepwise import Saved, Stepwise
from esther.session.saving.update import updating
from esther.session.workspace import Workspace
from store.encoding.entries import Entry, Link, is_instance_key
from store.errors import StoreError
from store.names.folders import Name

_Meant = dict[str, Name | Entry | None]
"""For each key, a saved name, a kept copy, or None for the library's."""


class Conflict(Exception):
    """The names were changed by someone else, and now have the text `theirs`."""

    def __init__(self, theirs: str) -> None:
        self.theirs = theirs


class Outcome(Struct, frozen=True):
    """`dropped` were not in the new text, and stay. `replaced` were not in the old one, and had been saved already."""

    saved: dict[str, Entry]
    dropped: list[str]
    replaced: list[str]
    warnings: list[Problem]


def _units(names: Sequence[Name], known: Links) -> list[Unit]:
    units = [Unit(name.folder, each) for name in names for each in known.definitions(name)]
    return list({unit.identity: unit for unit in units}.values())


def text_of(names: Sequence[Name], workspace: Workspace) -> str:
    """A name whose uses are not known has its source, if that is a definition."""
    known = Links(workspace)
    with workspace.store.lock():
        texts = [unit_text(unit, known) for unit in _units(names, known)]
        doubtful = [known.entry(name) for name in names if not known.definitions(name)]
    texts += dict.fromkeys([with_doc(entry.doc, entry.source) for entry in doubtful if entry])
    return "\n".join([text + "\n" for text in texts])


def save(names: Sequence[Name], before: str, edited: Source, workspace: Workspace) -> Outcome:
    """Save in one step, unless the names no longer have the text that they had `before`. They share a folder."""
    known, folder = Links(workspace), names[0].folder
    declarations = []
    for item in workspace.parse(edited):
        if not isinstance(item, tree.Declaration):
            raise Problem("not-a-definition", item.span)
        declarations.append(item)
    modules, units = Modules(workspace), _units(names, known)
    view = _View(units, known, workspace, folder, modules.imported_by(declarations))
    checker = Stepwise(declarations, view.layers, workspace, folder)
    declared = checker.check()

    own = dict.fromkeys([name.key for name in names] + [name.key for unit in units for name in unit.names(known)])
    passed_on = {key for unit in units for key in unit.definition.keys} - own.keys()
    saved = {key: entry for key, entry in declared.items() if key not in passed_on}
    with updating(workspace) as update:
        if (theirs := text_of(names, workspace)) != before:
            raise Conflict(theirs)
        replaced = [key for key in saved if key not in own and update.stored(Name(folder, key))]
        update.save({Name(folder, key): entry for key, entry in saved.items()})
    dropped = [key for key in own if key not in saved and update.entry(Name(folder, key))]
    return Outcome(saved, dropped, replaced, [*modules.warnings, *checker.warnings])


class _View:
    """What an edited definition sees: first what its own names meant, then those of the others in the text."""

    def __init__(
        self, units: Sequence[Unit], known: Links, workspace: Workspace, folder: str, imported: Sequence[Layer]
    ) -> None:
        self._known, self._library, self._imported = known, workspace.library, imported
        self._path = [workspace.store.folder_of(Name(folder, "")), *workspace.search_path()]
        self._meant = [(unit.definition.keys, _meant(unit, known, workspace)) for unit in units]
        uses = [use for unit in units for use in unit.definition.uses if is_instance_key(use.key)]
        self._instances: list[Layer] = [{use.key: use.target} for use in uses if isinstance(use.target, Entry)]
        for use in uses:
            if isinstance(link := use.target, Link) and link.folder:
                self._instances.append(Saved({use.key: Name(link.folder, link.key)}, known))

    def layers(self, keys: Collection[str]) -> list[Layer]:
        meant: _Meant = {}
        for _, each in sorted(self._meant, key=lambda each: not set(each[0]).isdisjoint(keys)):
            meant |= each
        names = {key: target for key, target in meant.items() if isinstance(target, Name)}
        copies = {key: target for key, target in meant.items() if isinstance(target, Entry)}
        standard = {key for key, target in meant.items() if target is None}
        path = [
            layer if layer is self._library else Without(layer, lambda name, _: name.key in standard)
            for layer in self._path
        ]
        return [*self._imported, Saved(names, self._known), copies, *self._instances, *path]


def _meant(unit: Unit, known: Links, workspace: Workspace) -> _Meant:
    """Uses of the library are not recorded. They are what is left of the names that checking the source finds."""
    definition = unit.definition
    try:
        environment = resolved(Source(definition.source), as_saved(unit, known), workspace).environment
        mentioned = [key for _, key in environment.mentions]
    except (Problem, StoreError):
        words = re.findall(r"[\w`']+|[^\w\s()\[\]{},]+", definition.source)
        mentioned = [kind + word for word in words for kind in ("", "type ", "class ")]
    meant: _Meant = {key: None for key in mentioned if key not in definition.keys and workspace.library.get(key)}
    for use in definition.uses:
        link = use.target
        meant[use.key] = Name(link.folder or unit.folder, link.key) if isinstance(link, Link) else link
    return {key: target for key, target in meant.items() if not is_instance_key(key)}
