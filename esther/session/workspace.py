"""A store, opened for compiling and running: where names are looked up and saved, and the linker of their code."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import TYPE_CHECKING

from msgspec.structs import replace

from esther.commands.command_env import CommandEnv
from esther.compiler.codegen.linker import Linker
from esther.compiler.core import tree as core
from esther.compiler.core.encoding import untyped
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Source
from esther.compiler.graph import reached
from esther.compiler.resolve.environment import Environment, Layer, Locator
from esther.compiler.syntax import tree
from esther.compiler.syntax.lexer import Prompt
from esther.compiler.syntax.parser import parse
from esther.compiler.typecheck.state import Unfilled
from esther.compiler.verifier.objects import Verifier
from esther.effects.context import Context, ShellState
from esther.migration import migration
from esther.session.libraries import Libraries, origin
from esther.stdlib import primitives, sources
from esther.stdlib.primitives.signatures import signature
from esther.system.interface import System
from esther.system.waiting import Waiter
from store.encoding import entries
from store.encoding.entries import Entry, ValueName, is_instance_key
from store.encoding.objects import Ref
from store.errors import StoreError
from store.model import types
from store.model.types import Scheme
from store.names import directory
from store.names.folders import Folder, Name

if TYPE_CHECKING:
    from esther.compiler.native.tier import Tier
    from store.names.catalogue import Catalogue

START, SEARCH_PATH = "Start", "ESTHER_PATH"
_MISMATCHES = ("type-mismatch", "cannot-apply", "pattern-type", "no-field")
_LINES_KEPT = 50
NOT_YET = untyped([core.Mismatch()])
"""Stands for a result that has not been computed."""


class Workspace:
    def __init__(self, home: str, system: System) -> None:
        self.store, self.system = directory.Store(home, migration), system
        self.pool = self.store.pool
        self.pool.add(NOT_YET)
        self.linker = Linker(Verifier(self.pool, signature), primitives.find, self._name_of)
        self.linker.native_tier = lambda: self._native_tier
        self.context = Context(
            system, self.linker, self.store.path, Waiter(system), ShellState(layers=self.search_path)
        )
        self.libraries = Libraries(self.store, self.linker.verifier, self.write_store)
        self._names: dict[Ref, str | None] = {}
        self.unsaved: dict[Ref, list[Locator]] = {}
        """Where the code of scripts and imported files stands. Saved code has its places in its entry."""
        self.lines: dict[Ref, Locator] = {}
        self._loaded: set[bytes] = set()
        """The objects that are in memory with all that they need."""
        self._optional: dict[str, Layer] = {}

    def use(self, system: System) -> None:
        self.system, self.context = system, replace(self.context, system=system)

    def close(self) -> None:
        while self.context.services:
            self.context.services.popitem()[1].close()

    def write_store(self, write: Callable[[], object]) -> bool:
        """Go through the system that is in use at the time, which `use` may have changed."""
        return self.system.files.write_store(write)

    @property
    def library(self) -> Layer:
        return self.libraries.standard

    @cached_property
    def catalogue(self) -> Catalogue:
        from store.names.catalogue import Catalogue

        return Catalogue(os.path.join(self.store.path, directory.CACHE))

    @cached_property
    def _native_tier(self) -> Tier:
        from esther.compiler.native.tier import Tier
        from esther.session.native_cache import NativeCache

        return Tier(self.linker, NativeCache(os.path.join(self.store.path, directory.CACHE), lambda: self.system))

    def is_supplied(self, layer: Layer) -> bool:
        """Whether it is a library that comes with Esther."""
        return any(layer is each for each in (self.library, *self._optional.values()))

    def optional_library(self, name: str) -> Layer:
        if name not in self._optional:
            self._optional[name] = self.libraries.installed(name)
            self._keep_compiled_code()
        return self._optional[name]

    def _keep_compiled_code(self) -> None:
        """A line with such a library runs hundreds of groups. Any other is compiled sooner than the cache is opened."""
        from esther.session.code_cache import CodeCache

        folder = os.path.join(self.store.path, directory.CACHE)
        self.linker.cache = CodeCache(folder, self.pool, self.linker, primitives.find, self.write_store)

    def parse(self, source: Source, prompt: Prompt | None = None) -> tuple[tree.Item, ...]:
        return parse(source, self.libraries.tables, prompt)

    def script(self, path: str) -> Source:
        from esther.session.scripts import read_script

        return read_script(self.system, path)

    def is_program(self, name: str) -> bool:
        return next(CommandEnv.of(self.context).programs(name), None) is not None

    def saving_folder(self) -> Folder:
        """Names go to the working directory if that is in the store, but not to a library: upgrades replace it."""
        here = self._working_folder()
        return self.store.home if here is None or self.store.is_in_library(here) else here

    def _working_folder(self) -> Folder | None:
        try:
            return self.store.folder_at(self.system.files.working_directory())
        except OSError:
            return None

    def listed_folders(self) -> dict[str, Folder | None]:
        """Return what each part of `$ESTHER_PATH` stands for. A relative one starts at the top of the store."""
        names = [name for name in self.system.processes.environment().get(SEARCH_PATH, "").split(":") if name]
        return {name: self.store.folder_at(os.path.join(self.store.path, name)) for name in names}

    def search_path(self, *, for_script: bool = False) -> list[Layer]:
        here, home = self._working_folder(), self.store.home
        own: list[Layer] = [home] if here is None or here.path == home.path else [here, home]
        own += [folder for folder in self.listed_folders().values() if folder and os.path.isdir(folder.path)]
        programs = [self.store.programs, self.library]
        return [*self.libraries.preexisting_names(own), *programs, *own] if for_script else [*own, *programs]

    @contextmanager
    def reading(self, layers: Sequence[Layer]) -> Iterator[Environment]:
        """Give an environment in which to check one line. Until the block ends, nothing that it reads is collected."""
        environment = Environment(layers, self.library, self.linker.verifier)
        environment.is_program, environment.type_of_file = self.is_program, self.type_of_file
        environment.read_time, environment.input_type = _read_time, self.context.shell.input_type
        with self.store.lock():
            try:
                yield environment
            except Problem as problem:
                for unfilled in [each for each in problem.all if isinstance(each, Unfilled)]:
                    from esther.session.discovery import hole_notes

                    unfilled.notes += hole_notes(self.catalogue, unfilled)
                for mismatch in [each for each in problem.all if each.headline.code in _MISMATCHES][:1]:
                    mismatch.notes += self._conversions(environment)
                raise
            finally:
                self.pool.withdraw_offers()

    def _conversions(self, environment: Environment) -> list[Note]:
        """Return the line that converts each snapshot that was used, if it has an earlier version of a type."""
        names = [
            name
            for key, found in environment.found.items()
            for layer, entry in found
            if not entry.definitions and isinstance(value := entry.meaning, ValueName) and not value.constructor
            if (types.digests(value.scheme.body) or types.records(value.scheme.body))
            and (name := self.saved_name(layer, key))
        ]
        if not names:
            return []
        from esther.session.saving.links import Links
        from esther.session.saving.snapshots import advice_on

        return advice_on(names, Links(self))

    def type_of_file(self, path: str, options: Sequence[tuple[str, object]]) -> Scheme:
        from esther.session.file_types import type_of_file

        return type_of_file(self.context, path, options)

    def fetch(self, environment: Environment, *wanted: Entry) -> None:
        """Bring into memory all that the entries need, so that running them reads nothing more from the store.

        Each saved name that they use must have the type that its header claims. If they are typed, no claim has misled
        the checker, and so those of the libraries are passed over.
        """
        read = {key: found[0][1] for key, found in environment.found.items() if found and not is_instance_key(key)}
        named = (read | environment.declared).items()
        for key, entry in named:
            self._names |= dict.fromkeys(_refs(entry), key)
        try:
            self._load([digest for entry in wanted for digest in entries.needs(entry)])
        except StoreError:
            for key, entry in named:
                self._blame(key, entry)
            raise
        are_typed = all(self.linker.verifier.typing(ref.digest) for entry in wanted for ref in _refs(entry))
        for key, found in environment.found.items():
            for layer, entry in found:
                claims = [each for each in entries.claims(entry.meaning) if each[0].digest in self._loaded]
                if claims and not (are_typed and self.is_supplied(layer)) and (name := origin(layer, key)):
                    path = os.path.normpath(os.path.join(self.store.path, name.folder, key))
                    for ref, scheme in claims:
                        self.linker.claim(path, ref, scheme)

    def saved_name(self, layer: Layer, key: str) -> Name | None:
        """Return the name of the user's own that a layer's key stands for, if it is saved."""
        name = None if layer is self.library else origin(layer, key)
        is_library = (
            name and name.folder.startswith(directory.PROGRAMS) and self.store.is_in_library(self.store.folder_of(name))
        )
        return None if is_library else name

    def warn_of_behind(self, environment: Environment, *, is_deep: bool, saving: Iterable[str] = ()) -> None:
        """Add a warning for each saved definition that was used, and that uses an earlier version of another.

        The line is `saving` some keys, which will not be behind after it.
        """
        keys = {key for _, key in environment.mentions if key not in environment.declared or is_instance_key(key)}
        found = [(key, layer, entry) for key in keys for layer, entry in environment.found.get(key, ())]
        found = [(key, layer, entry) for key, layer, entry in found if entry.definitions or entry.follows]
        if names := [name for key, layer, _ in found if (name := self.saved_name(layer, key))]:
            from esther.session.saving.links import Links

            replaced = set(map(self.saving_folder().origin, saving))
            environment.warnings += Links(self).warnings(names, replaced, is_deep=is_deep)

    def _load(self, roots: list[bytes]) -> None:
        """Go no further than what earlier lines loaded, or a chain of definitions would take quadratic time."""
        self._loaded.update(
            reached(roots, lambda digest: [] if digest in self._loaded else self.pool.get(digest).needs)
        )

    def note_line(self, ref: Ref, locate: Locator) -> None:
        """Keep the latest lines, by whose words a failure's code gets its names."""
        self.lines.pop(ref, None)
        self.lines[ref] = locate
        if len(self.lines) > _LINES_KEPT:
            del self.lines[next(iter(self.lines))]

    def to_run(self, line: ValueName) -> Ref:
        """Show the optimiser an action with its world, so that it makes loops where it would have made closures.

        A line's action runs once, and so does a script's `Start`, so neither loses any sharing by that.
        """
        code, name = self.linker.definition(line.ref), None
        if code is None or not types.arguments_of(types.IO, line.scheme.body):
            return line.ref
        if isinstance(code, Ref) and self._names.get(code) == START and not self.linker.arity(code):
            code, name = self.linker.definition(code) or code, START
        ref = self.linker.wrapping(core.Lambda(("world",), core.apply(code, [core.Var("world")])), line.scheme)
        self._names[ref] = name
        return ref

    def _blame(self, key: str, entry: Entry) -> None:
        try:
            self.pool.closure(entries.needs(entry))
        except StoreError as error:
            raise StoreError(f"{error}\n`{key}` needs it") from None

    def _name_of(self, ref: Ref) -> str | None:
        """Code has no name of its own. Find one that it goes by, searching the store if the line did not use it."""
        if ref not in self._names:
            self._names[ref] = None
            libraries = map(self.store.library, [sources.NAME, *sources.OPTIONAL])
            for folder in self.store.home, self.store.programs, *libraries:
                for key in folder:
                    with suppress(StoreError):
                        if (entry := folder.get(key)) and ref in _refs(entry):
                            self._names[ref] = key
                            return key
        return self._names[ref]

    def known_name(self, ref: Ref) -> str:
        return self._names.get(ref) or f"#{ref.digest.hex()[:8]}.{ref.member}"


def _refs(entry: Entry) -> list[Ref]:
    return [ref for ref, _ in entries.claims(entry.meaning)]


def _read_time(text: str) -> int | str:
    from esther.formats import time_literals

    return int(instant[1]) if (instant := time_literals.read(text)) else time_literals.fault(text)
