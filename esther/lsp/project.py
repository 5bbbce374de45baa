"""The scripts that an editor has open, saved or not, and what checking each of them found."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from urllib.parse import quote

from msgspec import Struct

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.resolve.data_files import FileProblem
from esther.compiler.resolve.environment import Environment, Layer
from esther.session import check
from esther.session.output.display import Display
from esther.session.scripts import scripts_below
from esther.session.session import Session
from esther.session.workspace import Workspace
from esther.stdlib import sources
from esther.system import files
from esther.system.real.system import RealSystem
from store.encoding.entries import Entry
from store.errors import StoreError
from store.model.types import Scheme
from store.names import directory
from store.names.folders import Name
from store.names.home import default_home

LIBRARIES = os.path.dirname(sources.__file__)
_CHECKS_A_WORKSPACE = 200
"""A workspace keeps the code of all that it has checked."""


class Analysis(Struct):
    source: Source
    errors: Sequence[Problem]
    warnings: Sequence[Problem]
    environment: Environment | None
    """That of the script's own declarations, if the check got so far."""


class _Workspace(Workspace):
    """Reads scripts from the editor, and keeps each check's environment."""

    def __init__(self, project: Project) -> None:
        super().__init__(default_home(), RealSystem())
        self.project, self.environments = project, list[Environment]()
        self.cursor: Span | None = None
        self._file_types: dict[object, Scheme] = {}

    def script(self, path: str) -> Source:
        text = self.project.texts.get(os.path.realpath(path))
        return super().script(path) if text is None else Source(text, path)

    @contextmanager
    def reading(self, layers: Sequence[Layer]) -> Iterator[Environment]:
        with super().reading(layers) as environment:
            environment.cursor = self.cursor
            self.environments.append(environment)
            yield environment

    def type_of_file(self, path: str, options: Sequence[tuple[str, object]]) -> Scheme:
        """Nothing says where the script will be run, so a file is looked for beside it, and then in the project."""
        places = [os.path.abspath(each) for each in (path, os.path.join(self.project.root or "", path))]
        if (found := next(filter(os.path.isfile, places), None)) is None:
            if os.path.exists(path):  # Reading a pipe could wait for ever, and would lose its data.
                raise FileProblem(f"{path} is not a regular file")
            return super().type_of_file(path, options)
        status = os.stat(found)
        if (key := (found, repr(options), status.st_mtime_ns, status.st_size)) not in self._file_types:
            self._file_types[key] = super().type_of_file(found, options)
        return self._file_types[key]


class Project:
    """A script is known by its real path."""

    def __init__(self) -> None:
        self.root: str | None = None
        self.texts: dict[str, str] = {}
        self.last_sound: dict[str, dict[str, Entry]] = {}
        """What each script declared when it last had no errors."""
        self._analyses: dict[str, Analysis] = {}
        self._checks = 0
        self._renew()

    def _renew(self) -> None:
        self.workspace = _Workspace(self)
        self.session = Session(self.workspace, Display(self.workspace.system, "raw"))

    def change(self, path: str, text: str | None) -> None:
        """None is for a script that is closed. Any other script may import this one."""
        self._analyses.clear()
        self.texts.pop(path, None)
        self.texts |= {} if text is None else {path: text}
        if self._checks > _CHECKS_A_WORKSPACE:
            self._checks = 0
            self._renew()

    @contextmanager
    def supposing(self, texts: dict[str, str]) -> Iterator[None]:
        kept = self.texts, self._analyses, self.last_sound
        self.texts, self._analyses, self.last_sound = self.texts | texts, {}, {}
        try:
            yield
        finally:
            self.texts, self._analyses, self.last_sound = kept

    def source(self, path: str) -> Source:
        return self.workspace.script(path)

    def analysis(self, path: str) -> Analysis:
        if path not in self._analyses:
            self._analyses[path] = found = self.checked(self.source(path))
            if found.environment and not found.errors:
                self.last_sound[path] = found.environment.declared
        return self._analyses[path]

    def checked(self, source: Source, cursor: int | None = None) -> Analysis:
        workspace, self._checks = self.workspace, self._checks + 1
        workspace.environments, workspace.cursor = [], None if cursor is None else Span(source, cursor, cursor)
        with suppress(OSError):
            workspace.system.files.change_directory(os.path.dirname(source.name))
        errors, warnings = list[Problem](), list[Problem]()
        try:
            warnings += check.check_script(source, workspace).warnings
        except Problem as problem:
            errors = problem.all
        except StoreError as error:
            errors = [Problem("unreadable-data", None, cause=str(error))]
        own = next((each for each in workspace.environments if each.source is source), None)
        return Analysis(source, errors, warnings, own)

    def scripts_with(self, word: str) -> list[str]:
        """Return the scripts, open or in the project's folder, in which a word occurs."""
        saved = map(os.path.realpath, scripts_below(self.root, skips_unreadable=True) if self.root else ())
        return [path for path in dict.fromkeys([*self.texts, *saved]) if self._holds(path, word)]

    def _holds(self, path: str, word: str) -> bool:
        with suppress(Problem):
            return not self.is_supplied(path) and word in self.source(path).text
        return False

    def is_supplied(self, path: str) -> bool:
        """Whether it is a part of Esther's library or of the store, which an editor shows but need not check."""
        return any(path.startswith(os.path.join(os.path.realpath(top), "")) for top in (LIBRARIES, self._copies))

    @property
    def _copies(self) -> str:
        return os.path.join(self.workspace.store.path, directory.CACHE, "sources")

    def copy_of(self, name: Name, text: str) -> str:
        """A saved definition has no text file, so write one for the editor to show."""
        system, path = self.workspace.system, os.path.join(self._copies, name.folder, quote(name.key, " ") + ".est")
        os.makedirs(os.path.dirname(path), exist_ok=True)
        with suppress(FileNotFoundError):
            system.files.unlink(path)
        files.write_file(system, path, [files.encode(text)])
        system.files.change_mode(path, 0o400)
        return path
