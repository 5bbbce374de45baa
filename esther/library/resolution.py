"""What the names in a saved definition stand for, and where they stand."""

from __future__ import annotations

from itertools import chain

from msgspec import Struct

from esther.compiler.diagnostics.source import Source
from esther.compiler.resolve.environment import Environment
from esther.compiler.syntax import tree
from esther.compiler.typecheck.units import check_declarations
from esther.session.saving.links import Links
from esther.session.saving.rechecking import Unit
from esther.session.workspace import Workspace
from store.encoding.entries import Entry, Link, fingerprint
from store.names.folders import Name

Meanings = list[tuple[str, Entry]]
"""A key of instances may occur more than once."""


class Resolved(Struct, frozen=True):
    source: Source
    declarations: list[tree.Declaration]
    environment: Environment


def as_saved(unit: Unit, known: Links) -> Meanings:
    """Return what a definition's names meant when it was saved, with which it checks even if it is behind."""
    found = [(name.key, known.entry(name)) for name in unit.names(known) if " " not in name.key]
    for use in unit.definition.uses:
        found.append((use.key, _version(unit, use.target, known) if isinstance(use.target, Link) else use.target))
    return [(key, entry) for key, entry in found if entry]


def _version(unit: Unit, link: Link, known: Links) -> Entry | None:
    """After a renaming, the version is in the history of a removed name. If it is gone, the present one must do."""
    name = Name(link.folder or unit.folder, link.key)
    if link.fingerprint and known.fingerprint(name) != link.fingerprint:
        folder = known.store.folder_of(name)
        for key in chain([name.key], (key for key in folder.history.names() if not folder.files(key))):
            for version in known.versions.of(folder.origin(key)):
                if fingerprint(version.entry) == link.fingerprint:
                    return version.entry
    return known.read(name)


def resolved(source: Source, meanings: Meanings, workspace: Workspace) -> Resolved:
    declarations = [item for item in workspace.parse(source) if isinstance(item, tree.Declaration)]
    layers: list[dict[str, Entry]] = [{}]
    for key, entry in meanings:
        if key in layers[-1]:
            layers.append({})
        layers[-1][key] = entry
    with workspace.reading([*layers, workspace.library]) as environment:
        check_declarations(declarations, environment)
    return Resolved(source, declarations, environment)
