"""`import`: the names of a library in the store's `programs`, or of another file."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.recovery import Errors, declared_names
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.resolve.environment import Layer
from esther.compiler.resolve.imports import Import, Module, with_instances
from esther.compiler.syntax import tree
from esther.compiler.typecheck.units import check_declarations
from esther.session.scripts import SUFFIXES
from esther.session.workspace import Workspace
from esther.stdlib import sources
from store.encoding.entries import Entry
from store.errors import StoreError

if TYPE_CHECKING:
    from esther.session.saving.stepwise import Stepwise


def importable(workspace: Workspace) -> list[str]:
    """Return the modules that a line at the prompt can name: libraries, and files in the working directory."""
    found = {sources.NAME, *sources.OPTIONAL}
    with suppress(OSError), os.scandir(workspace.store.programs.path) as programs:
        found.update([each.name for each in programs if each.is_dir()])
    with suppress(OSError):
        found.update(
            [
                os.path.splitext(each)[0]
                for each in workspace.system.files.list_directory(".")
                if each.endswith(SUFFIXES)
            ]
        )
    return sorted([name for name in found if name.isidentifier()])


class Modules:
    """Checks a source and the files that it imports, each once. An import brings the names that it imports too."""

    def __init__(self, workspace: Workspace, *, keeps_source: bool = False) -> None:
        """If it `keeps_source`, names that are not saved get definitions too, as one that is saved may use them."""
        self.workspace, self._keeps_source = workspace, keeps_source
        self.within: str | None = None
        """The folder outside which no file is read, if there is one."""
        self.warnings: list[Problem] = []
        self._checked: dict[str, Module | Problem | None] = {}

    def check(
        self, declarations: Sequence[tree.Declaration], layers: Sequence[Layer], waiting: Sequence[tree.Signature] = (),
        *, to_save: bool = False,
    ) -> tuple[dict[str, Entry], list[Import]]:  # fmt: skip
        """Return what the declarations declare, and what they import. Names that are `to_save` get definitions."""
        imported = self.imported_by(declarations)
        try:
            return self._check_whole(declarations, [*imported, *layers], waiting, to_save=to_save), imported
        except Problem:
            if not (to_save and (stepwise := self._stepwise(declarations, [*imported, *layers], waiting))):
                raise
        declared = stepwise.check()
        self.warnings += stepwise.warnings
        return declared, imported

    def imported_by(self, declarations: Sequence[tree.Declaration]) -> list[Import]:
        wanted = [each for line in declarations if isinstance(line, tree.Import) for each in self._imports(line)]
        return with_instances(wanted[::-1])

    def _stepwise(
        self, declarations: Sequence[tree.Declaration], layers: Sequence[Layer], waiting: Sequence[tree.Signature]
    ) -> Stepwise | None:
        """Declarations that do not check may yet, if they use saved names that have to follow some of them first."""
        from esther.session.saving.stepwise import Stepwise

        with suppress(Problem, StoreError):
            folder = self.workspace.saving_folder().name
            stepwise = Stepwise(declarations, lambda _: layers, self.workspace, folder, waiting)
            return stepwise if stepwise.has_names_between else None
        return None

    def _check_whole(
        self, declarations: Sequence[tree.Declaration], layers: Sequence[Layer], waiting: Sequence[tree.Signature],
        *, to_save: bool,
    ) -> dict[str, Entry]:  # fmt: skip
        with self.workspace.reading(layers) as environment:
            environment.source = declarations[0].span.source if declarations else None
            declared = check_declarations(declarations, environment, waiting)
            if to_save or self._keeps_source:
                from esther.session.saving.helpers import self_contained
                from esther.session.saving.recording import recorded

                declared = recorded(declarations, environment, self.workspace, waiting)
                declared = declared if to_save else self_contained(declared)
            self.workspace.fetch(environment, *declared.values())
            self.workspace.warn_of_behind(environment, is_deep=not to_save, saving=declared if to_save else ())
        for ref, locate in () if to_save else environment.places:
            self.workspace.unsaved.setdefault(ref, []).append(locate)
        self.warnings += environment.warnings
        return declared

    def check_script(self, source: Source) -> tuple[dict[str, Entry], list[Import]]:
        layers = self.workspace.search_path(for_script=True)
        try:
            self.imported_by(declarations := self.declarations(source))
        except Problem:
            self._check_in_spite_of_errors(source, layers)
            raise
        return self.check(declarations, layers)

    def _check_in_spite_of_errors(self, source: Source, layers: Sequence[Layer]) -> None:
        """Raise all the errors of a script that does not parse, or whose imports fail."""
        from esther.compiler.syntax.recovery import parse_leniently

        errors, declarations = Errors(), list[tree.Declaration]()
        items = parse_leniently(source, self.workspace.libraries.tables, errors)
        signed = {item.name.text for item in items if isinstance(item, tree.Signature)}
        for item in items:
            try:
                self.imported_by([declaration := _as_declaration(item)])
                declarations.append(declaration)
            except Problem as problem:
                errors.add(problem)
                if isinstance(item, tree.Import) or signed & declared_names(item.span.text):  # It lacks its `=`.
                    errors.skip(item.span.text)
        with self.workspace.reading([*self.imported_by(declarations), *layers]) as environment:
            environment.errors, environment.source = errors, source
            check_declarations(declarations, environment)

    def declarations(self, source: Source) -> list[tree.Declaration]:
        return [_as_declaration(item) for item in self.workspace.parse(source)]

    def require_within(self, path: str, span: Span | None) -> None:
        if self.within and not self.workspace.system.files.real_path(path).startswith(os.path.join(self.within, "")):
            raise Problem("outside-repository", span, name=span.text if span else os.path.relpath(path, self.within))

    def _imports(self, line: tree.Import) -> Iterator[Import]:
        """The standard library's plain names and its instances are always there, behind the user's own."""
        for named, alias in zip(line.modules, line.aliases, strict=True):
            name = named.text if isinstance(named, tree.Name) else named.value
            qualifier = alias.text if alias else os.path.splitext(os.path.basename(name))[0]
            if line.is_qualified and not qualifier.isidentifier():
                raise Problem("import-needs-alias", named.span, module=named.span.text)
            if isinstance(named, tree.Name) and name.startswith(("Std", "_SystemArray")):
                if line.is_qualified or alias:
                    yield Import(Module(name, sources.NAME, self.workspace.library, has_instances=False), qualifier)
            else:
                yield Import(self._module(named, name), qualifier * qualifier.isidentifier(), not line.is_qualified)

    def _module(self, module: tree.Name | tree.Literal, name: str) -> Module:
        """A file is looked for beside the one that imports it, with links followed, and at the prompt, here."""
        system, importer = self.workspace.system, module.span.source.name
        if isinstance(module, tree.Name):
            is_ours = name in sources.OPTIONAL and self.workspace.store.stamp(name) is not None
            if not is_ours and os.path.isdir((library := self.workspace.store.library(name)).path):
                return Module(name, name, library)
        is_link = importer and os.path.abspath(importer) != system.files.real_path(importer)
        stem = os.path.join(os.path.dirname(system.files.real_path(importer) if is_link else importer), name)
        paths = [stem + suffix for suffix in SUFFIXES] if isinstance(module, tree.Name) else [stem]
        path = next((each for each in paths if "\0" not in each and system.files.access(each, os.F_OK)), None)
        if path is None and isinstance(module, tree.Name) and name in sources.OPTIONAL:
            return Module(name, name, self.workspace.optional_library(name))  # The user's folder or file comes first.
        if path is None:
            raise Problem("unknown-module", module.span, name=name)
        self.require_within(path, module.span)
        identity = system.files.real_path(path)
        if identity not in self._checked:
            self._checked[identity] = None
            try:
                declared, imported = self.check_script(self.workspace.script(path))
            except Problem as problem:
                self._checked[identity] = problem
                raise
            names = {key: entry for key, entry in declared.items() if key != "Start"}
            self._checked[identity] = Module(module.span.text, identity, names, imported)
        if (checked := self._checked[identity]) is None:
            raise Problem("import-cycle", module.span, name=name)
        if isinstance(checked, Problem):
            raise checked
        return checked


def _as_declaration(item: tree.Item) -> tree.Declaration:
    if not isinstance(item, tree.Declaration):
        raise Problem("not-a-declaration", item.span)
    return item
