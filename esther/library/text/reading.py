"""Checks a file, or a folder's files together, and gives the names that installing them would save."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence

from msgspec import Struct
from msgspec.structs import replace

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source
from esther.compiler.syntax import tree
from esther.library.resolution import Without
from esther.library.text import exports, layout, origins
from esther.session.modules import Modules
from esther.session.scripts import read_script
from esther.session.workspace import START, Workspace
from esther.system import files
from store import disk
from store.encoding.entries import Entry, is_instance_key, superseding
from store.errors import StoreError
from store.names.folders import Folder, Name
from store.upkeep import archive


class Offer(Struct):
    """What a source holds. Of a folder, each file has a digest, and each name the file that holds it."""

    names: dict[Name, Entry] = {}
    warnings: list[Problem] = []
    files: dict[str, bytes] = {}
    holders: dict[Name, str] = {}
    is_folder: bool = False


class Reader:
    """The names that are `replaced` by the source are hidden from it, so it cannot use one that it has dropped."""

    def __init__(self, workspace: Workspace, replaced: Callable[[Name, Entry], bool], *, trusted: bool = False) -> None:
        self._workspace, self._trusted, self._offer = workspace, trusted, Offer()
        self._modules = Modules(workspace, keeps_source=True)
        self._into = workspace.saving_folder()
        self._path = [
            each if each is workspace.library else Without(each, replaced)
            for each in workspace.search_path(for_script=True)
        ]

    def script(self, source: Source) -> Offer:
        declared, _ = self._modules.check(self._modules.declarations(source), self._path, to_save=True)
        return Offer({self._into.origin(key): entry for key, entry in declared.items()}, self._modules.warnings)

    def folder(self, top: str, *, is_confined: bool = False) -> Offer:
        """If it `is_confined`, no link or import may lead out of the folder."""
        system = self._workspace.system
        self._modules.within = system.files.real_path(top) if is_confined else None
        with disk.reporting("read", top):
            paths = layout.listing(system, top)
        marked = {"", *[os.path.dirname(path) for path in paths if os.path.basename(path) == layout.FOLDER_MARK]}
        groups: dict[str, list[str]] = {inside: [] for inside in sorted(marked)}
        for path in paths:
            self._modules.require_within(whole := os.path.join(top, path), None)
            with disk.reporting("read", whole):
                self._offer.files[path] = origins.file_digest(files.read_file(system, whole))
            inside = os.path.dirname(path)
            if inside in marked or layout.KEPT not in path.split(os.sep):
                while inside not in marked:
                    inside = os.path.dirname(inside)
                groups[inside].append(path)
        for inside, members in groups.items():
            parts = tuple(filter(None, inside.split(os.sep)))
            self._group(top, members, archive.destination(self._workspace.store, self._into, parts))
        self._offer.warnings, self._offer.is_folder = self._modules.warnings, True
        return self._offer

    def _group(self, top: str, paths: Sequence[str], folder: Folder) -> None:
        names = self._offer.names
        for path in [each for each in paths if each.endswith(layout.SAVED)]:
            for name, entry in self._saved(os.path.join(top, path), folder).items():
                self._add(name, entry, path)
        system = self._workspace.system
        scripts = {read_script(system, os.path.join(top, path)): path for path in paths if layout.is_script(path)}
        if declarations := self._declarations(list(scripts)):
            outer = [] if folder.name == self._into.name else [_Coming(self._into.name, names)]
            layers = [_Coming(folder.name, names), self._workspace.library, *outer, *self._path]
            declared, _ = self._modules.check(declarations, layers, to_save=True)
            starts = {_first_line(each.span.text): scripts[each.span.source] for each in declarations}
            for key, entry in declared.items():
                start = _first_line(entry.definitions[0].source if entry.definitions else entry.source)
                path = starts.get(start) or next((path for each, path in scripts.items() if start in each.text), "")
                self._add(folder.origin(key), entry, path)

    def _add(self, name: Name, entry: Entry, path: str) -> None:
        offer = self._offer
        if name in offer.names and not is_instance_key(name.key):
            raise StoreError(f"`{name.key}` is in both {offer.holders[name]} and {path}\nremove one of them")
        offer.names[name], offer.holders[name] = superseding(entry, offer.names.get(name)), path

    def _saved(self, path: str, folder: Folder) -> dict[Name, Entry]:
        exported = exports.opened(path, files.read_file(self._workspace.system, path), trusted=self._trusted)
        return archive.unpack(exported, self._workspace.store, folder)

    def _declarations(self, scripts: Sequence[Source]) -> list[tree.Declaration]:
        """The files see each other anyway, so imports of each other are left out. So is a script's `Start`."""
        real_path = self._workspace.system.files.real_path
        together = {real_path(each.name) for each in scripts}
        imported: set[tuple[object, ...]] = set()
        found: list[tree.Declaration] = []

        def is_needed(line: tree.Import, module: tree.Name | tree.Literal, alias: tree.Name | None) -> bool:
            source, name = line.span.source, module.text if isinstance(module, tree.Name) else str(module.value)
            path = os.path.join(os.path.dirname(real_path(source.name)), name.replace("\0", ""))
            places = [path] if isinstance(module, tree.Literal) else [path + ".est", path + ".icl"]
            qualifier = alias.text if alias else os.path.splitext(os.path.basename(name))[0]
            rest = source.text[: line.span.start] + source.text[line.span.end :]
            if not together.isdisjoint(map(real_path, places)) and f"{qualifier}." not in rest:
                return False
            is_new = (same := (path, qualifier, line.is_qualified)) not in imported
            imported.add(same)
            return is_new

        for script in scripts:
            for item in self._modules.declarations(script):
                if isinstance(item, tree.Import):
                    pairs = [each for each in zip(item.modules, item.aliases, strict=True) if is_needed(item, *each)]
                    modules, aliases = tuple([each for each, _ in pairs]), tuple([each for _, each in pairs])
                    found.append(replace(item, modules=modules, aliases=aliases))
                elif not _is_start(item) or os.path.basename(script.name) == START + layout.SCRIPT:
                    found.append(item)
        return found


def _first_line(text: str) -> str:
    return text.partition("\n")[0].strip()


def _is_start(item: tree.Declaration) -> bool:
    left = item.name if isinstance(item, tree.Signature) else item.left if isinstance(item, tree.Equation) else None
    first = left.items[0] if isinstance(left, tree.Chain) else left
    return isinstance(first, tree.Name) and first.text == START


class _Coming:
    """The names that are about to be saved in a folder, as a layer."""

    def __init__(self, folder: str, names: dict[Name, Entry]) -> None:
        self._folder, self._names = folder, names

    def get(self, key: str, /) -> Entry | None:
        entry = self._names.get(self.origin(key))
        return entry and replace(entry, definitions=())  # The store cannot tell yet whether they are behind.

    def origin(self, key: str) -> Name:
        return Name(self._folder, key)

    def __iter__(self) -> Iterator[str]:
        return iter([name.key for name in self._names if name.folder == self._folder])
