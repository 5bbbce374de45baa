"""What the names in a saved definition stand for, and where they stand."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from msgspec import Struct

from esther.compiler.diagnostics.source import Source
from esther.compiler.resolve.environment import Environment, Layer
from esther.compiler.syntax import tree
from esther.compiler.typecheck.units import check_declarations
from esther.session.libraries import origin
from esther.session.saving.links import Links
from esther.session.saving.rechecking import Unit
from esther.session.workspace import Workspace
from store.encoding.entries import Entry, Link
from store.errors import StoreError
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
    """If the version is gone, the present one must do."""
    name = Name(link.folder or unit.folder, link.key)
    is_earlier = link.fingerprint and known.fingerprint(name) != link.fingerprint
    found = known.versions.with_fingerprint(name, link.fingerprint) if is_earlier else None
    return found.entry if found else known.read(name)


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


class Without:
    """A layer of which some saved names are not seen."""

    def __init__(self, whole: Layer, is_hidden: Callable[[Name, Entry], bool]) -> None:
        self._whole, self._is_hidden = whole, is_hidden

    def get(self, key: str, /) -> Entry | None:
        entry, name = self._whole.get(key), self.origin(key)
        return None if entry and name and self._is_hidden(name, entry) else entry

    def origin(self, key: str) -> Name | None:
        return origin(self._whole, key)

    def __iter__(self) -> Iterator[str]:
        return iter([key for key in self._whole if self._is_listed(key)])

    def _is_listed(self, key: str) -> bool:
        try:
            return self.get(key) is not None
        except StoreError:
            return False
