"""The files for one folder of names.

Each definition has a file. What it uses that the folder does not hold, such as a helper or an earlier version, is a
module in `_kept`, which imports only others there. A name that no text can give goes into an export.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

from msgspec import Struct
from msgspec.structs import replace

from esther.compiler.graph import components, reached
from esther.compiler.resolve.environment import Layer
from esther.library.text import exports, layout, snapshots
from esther.library.text.resolution import Resolver, Version
from esther.library.text.scoping import NoText, Spelling, respelt
from esther.library.texts import with_doc
from esther.session.saving import helpers
from esther.session.workspace import Workspace
from esther.stdlib import sources
from store.encoding.entries import Definition, Entry, Instance, Instances, Link, Use, fingerprint, is_instance_key, refs
from store.model.notation import TypePrinter
from store.names.folders import Name
from store.upkeep import archive


class Written(Struct):
    """Contents by path, the path of each name, and why each that is not text is not."""

    files: dict[str, bytes] = {}
    holders: dict[str, str] = {}
    reasons: dict[str, str] = {}


class _Unit(Struct, eq=False):
    """A definition, or without one a snapshot. `own` are the entries of those of its keys that are wanted."""

    version: Version
    definition: Definition | None
    is_kept: bool
    own: dict[str, Entry] = {}
    uses: list[tuple[Use, Version, list[_Unit]]] = []
    """Each use, what it meant, and the kept units that give that, if the folder does not."""
    reason: str = ""
    text: str = ""
    imports: set[str] = set()
    module: str = ""
    module_keys: Sequence[str] = ()
    is_plain: bool = False

    @property
    def title(self) -> str:
        return self.definition.title if self.definition else self.version.name.key

    @property
    def keys(self) -> Sequence[str]:
        return self.definition.keys if self.definition else [self.title]

    def needs(self) -> list[_Unit]:
        return [unit for _, _, units in self.uses for unit in units]


class FolderWriter:
    """`outer` are the names of the dump's top folder, which those inside it see behind the standard library's."""

    def __init__(
        self, workspace: Workspace, resolver: Resolver, names: Mapping[str, Version], outer: Mapping[str, Version]
    ) -> None:
        self._workspace, self._resolver, self._names = workspace, resolver, names
        self._library = workspace.library
        self._seen = {key: each for key, each in outer.items() if not self._library.get(key)} | dict(names)
        self._entries = {key: _as_written(each.entry) for key, each in self._seen.items()}
        self._optional = {
            name: workspace.store.library(name) for name in sources.OPTIONAL if workspace.store.stamp(name)
        }
        self._units: dict[tuple[object, ...], _Unit] = {}
        self._pending: list[_Unit] = []

    def write(self, left_out: set[str]) -> Written:
        wanted = {
            key: self._of(each, is_kept=False) for key, each in sorted(self._names.items()) if key not in left_out
        }
        while self._pending:
            self._trace(self._pending.pop())
        kept = [self._units[each] for each in sorted(self._units, key=ascii) if self._units[each].is_kept]
        modules = components(kept, _Unit.needs)
        self._name_modules(modules)
        for group in [*modules, *[[unit] for unit in self._units.values() if not unit.is_kept]]:
            try:
                for unit in group:
                    self._write(unit)
            except NoText as reason:
                for unit in group:
                    unit.reason = str(reason)
        return self._files(wanted)

    def _of(self, version: Version, *, is_kept: bool) -> list[_Unit]:
        found = []
        definitions: Sequence[Definition | None] = version.definitions or [None]
        for each in definitions:
            made = (each.source, sorted(map(helpers.identity, each.uses))) if each else fingerprint(version.entry)
            identity = (is_kept, min(each.keys) if each else version.name.key, ascii(made))
            if identity not in self._units:
                self._units[identity] = _Unit(version, each, is_kept)
                self._pending.append(self._units[identity])
            self._units[identity].own[version.name.key] = version.entry
            found.append(self._units[identity])
        return found

    def _trace(self, unit: _Unit) -> None:
        for use in unit.definition.uses if unit.definition else ():
            if (used := self._resolver.used(unit.version, use)) is None:
                if helpers.identity(use)[1]:
                    unit.reason = f"the version of `{use.key}` that it uses is gone"
            elif use.key.startswith("file ") or self._library_of(use, used) or self._is_seen(unit, use, used):
                unit.uses.append((use, used, []))
            elif not unit.is_kept and _is_one_group(unit.version.entry, used.entry):
                unit.reason = f"it is mutually recursive with an earlier `{use.key}`"
            else:
                unit.uses.append((use, used, self._of(used, is_kept=True)))

    def _is_seen(self, unit: _Unit, use: Use, used: Version) -> bool:
        """A copy of a name that the folder holds too is written as a use of that name."""
        seen = self._seen.get(used.name.key)
        return not unit.is_kept and seen is not None and fingerprint(seen.entry) == helpers.identity(use)[1]

    def _library_of(self, use: Use, used: Version) -> str:
        """An upgrade may have changed a library's code, but then so would checking the definition again."""
        libraries = {sources.NAME: self._library, **self._optional}
        for name, library in libraries.items() if not (isinstance(use.target, Link) or used.definitions) else ():
            if (entry := library.get(used.name.key)) and entry.source == used.entry.source:
                return name
        return ""

    def _name_modules(self, modules: Sequence[Sequence[_Unit]]) -> None:
        """A module is imported plainly if nothing else has any of its names."""
        counts = Counter([key for group in modules for unit in group for key in unit.keys])
        taken: Counter[str] = Counter()
        others = [self._entries, self._library, *self._optional.values()]
        for group in modules:
            word = "".join([each if each.isascii() and each.isalnum() else "_" for each in group[0].title])[:40]
            taken[word.lower()] += 1
            keys = [key for unit in group for key in unit.keys if not is_instance_key(key)]
            is_plain = all(counts[key] == 1 and not any(each.get(key) for each in others) for key in keys)
            for unit in group:
                unit.module, unit.module_keys, unit.is_plain = f"Kept{taken[word.lower()]}_{word}", keys, is_plain

    def _write(self, unit: _Unit) -> None:
        around: list[Layer] = [] if unit.is_kept else [self._entries]
        if unit.reason:
            raise NoText(unit.reason)
        if unit.definition is None:
            unit.text = snapshots.literal(self._workspace, unit.title, unit.version.entry, around)
            return
        if not unit.is_kept and (lost := [key for key in unit.keys if key not in unit.own]):
            raise NoText(f"`{lost[0]}`, which it declares, has been removed or given to something else")
        for other in unit.needs():
            if other.reason:
                raise NoText(f"it uses a copy of `{other.title}` that has no text")
        named = {use.key: (use, used, units) for use, used, units in unit.uses if not is_instance_key(use.key)}
        meant: list[Layer] = [{key: used.entry for key, (_, used, _) in named.items()}]
        for use, used, units in unit.uses:
            if is_instance_key(use.key):
                meant.append({use.key: used.entry})
                library = self._library_of(use, used)
                around += [{use.key: _as_written(used.entry)}] if units or library else []
                unit.imports |= {self._import(unit, each) for each in units}
                unit.imports |= {f"import qualified {library}"} if library in self._optional else set()

        def spell(key: str) -> Spelling:
            own = helpers.own_key(key)
            if key not in named:
                return self._in_library(unit, key, sources.NAME, self._library.get(own))
            use, used, units = named[key]
            if library := self._library_of(use, used):
                return self._in_library(unit, key, library, used.entry)
            if not units or units[0].module == unit.module:
                return Spelling(used.name.key, used.entry)
            is_plain = units[0].is_plain and key == own
            spelling = used.name.key if is_plain else _qualified(units[0].module, used.name.key)
            return Spelling(spelling, used.entry, self._import(unit, units[0]))

        unit.text, imports = respelt(self._workspace, unit.definition.source, unit.own, meant, around, spell)
        unit.imports |= imports

    def _in_library(self, unit: _Unit, key: str, library: str, entry: Entry | None) -> Spelling:
        """A library other than the standard one is imported plainly only if that hides nothing from other files."""
        own = helpers.own_key(key)
        is_plain = key == own and own not in (unit.module_keys if unit.is_kept else self._seen)
        if library == sources.NAME and is_plain and not any(each.get(own) for each in self._optional.values()):
            return Spelling(own, entry)
        if library != sources.NAME and is_plain and not self._library.get(own) and not self._hides_own(library):
            return Spelling(own, entry, f"import {library}")
        return Spelling(_qualified(library, own), entry, f"import qualified {library}")

    def _hides_own(self, library: str) -> bool:
        """A file's imports come before the exports beside it and the outer folder, but not before its siblings."""
        apart = [key for key, each in self._seen.items() if key not in self._names or not each.definitions]
        return any(map(self._optional[library].get, apart))

    def _import(self, unit: _Unit, other: _Unit) -> str:
        path = f"{'' if unit.is_kept else layout.KEPT + '/'}{other.module}{layout.SCRIPT}"
        return "" if other.module == unit.module else f'import {"" if other.is_plain else "qualified "}"{path}"'

    def _files(self, wanted: Mapping[str, list[_Unit]]) -> Written:
        """Names that share a key, a unit or a recursive group with one that has no text have none either."""
        written, scripts = Written(), dict[str, list[_Unit]]()
        partners = [
            [unit, *wanted.get(used.name.key, ())] for units in wanted.values() for unit in units
            for _, used, _ in unit.uses if _is_one_group(unit.version.entry, used.entry)
        ]  # fmt: skip
        groups = [*wanted.values(), *partners]
        while spreading := [
            (unit, reason) for units in groups for reason in [max([each.reason for each in units])]
            for unit in units if reason and not unit.reason
        ]:  # fmt: skip
            for unit, reason in spreading:
                unit.reason = reason
        stems: dict[str, str] = {}
        saved: dict[str, list[str]] = {}
        for key, units in wanted.items():
            for unit in units:
                title = key if unit.reason else unit.title
                stem = stems.setdefault(layout.stem(title).lower(), layout.stem(title))
                if unit.reason:
                    written.reasons[key], written.holders[key] = unit.reason, stem + layout.SAVED
                    saved.setdefault(stem + layout.SAVED, []).append(key)
                    break
                written.holders[key] = stem + layout.SCRIPT
                scripts.setdefault(stem + layout.SCRIPT, []).append(unit)
        needed = [other for units in scripts.values() for each in units for other in each.needs()]
        for unit in reached(needed, _Unit.needs):
            scripts.setdefault(f"{layout.KEPT}/{unit.module}{layout.SCRIPT}", []).append(unit)
        for path, units in scripts.items():
            imports = "".join(
                [line + "\n" for line in sorted({line for unit in units for line in unit.imports if line})]
            )
            texts = sorted({_documented(unit) for unit in units})
            written.files[path] = "\n".join([layout.HEADER + imports, *texts]).encode(errors="surrogateescape")
        together = {each.name for each in self._names.values()}
        for path, keys in saved.items():
            names: list[Name] = [self._names[key].name for key in keys]
            members = [
                archive.Member((), name.key, self._resolver.detached(name, together, name.folder)) for name in names
            ]
            written.files[path] = b"".join(exports.encode(members, self._workspace.pool))
        return written


def _as_written(entry: Entry) -> Entry:
    """The instances for earlier types of the same name have no source."""
    if not (isinstance(entry.meaning, Instances) and entry.definitions):
        return entry
    newest: dict[str, Instance] = {}
    for member in entry.meaning.members:
        newest.setdefault(TypePrinter().constraint(member.head), member)
    return replace(entry, meaning=Instances(tuple(newest.values())))


def _is_one_group(first: Entry, second: Entry) -> bool:
    """Checked apart from its group, a function would get other code, and perhaps a more general type."""
    return any(
        one.digest == other.digest and one != other for one in refs(first.meaning) for other in refs(second.meaning)
    )


def _qualified(qualifier: str, key: str) -> str:
    kind, space, name = key.rpartition(" ")
    return f"{kind}{space}{qualifier}.{name}"


def _documented(unit: _Unit) -> str:
    """The docs of constructors and methods are inside the source. Instances under one key have only the newest's."""
    entry = unit.own.get(unit.title) or unit.version.entry
    if unit.title not in unit.own and unit.definition:
        is_newest = is_instance_key(unit.keys[0]) and unit.definition == unit.version.definitions[0]
        return (with_doc(entry.doc, unit.text) if is_newest else unit.text) + "\n"
    return with_doc(entry.doc, unit.text) + "\n"
