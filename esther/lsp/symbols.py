"""What each name in a script stands for, where that is defined, and where else it is used."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator

from msgspec import Struct

from esther.compiler.diagnostics.recovery import Errors
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.resolve.environment import Environment
from esther.compiler.resolve.imports import Import
from esther.compiler.resolve.terms import Variable
from esther.compiler.syntax import tree
from esther.compiler.syntax.recovery import parse_leniently
from esther.library.texts import with_doc
from esther.lsp.project import LIBRARIES, Analysis, Project
from esther.session.libraries import origin
from esther.stdlib import sources
from store.encoding.entries import Entry, class_key, type_key
from store.names.folders import Name


class Symbol(Struct, frozen=True):
    """A key of the script at `path`, or of a `folder` of the store. A local variable is known by its `start` too."""

    key: str
    path: str = ""
    folder: str = ""
    start: int | None = None

    @property
    def kind(self) -> str:
        return self.key.rpartition(" ")[0]

    @property
    def name(self) -> str:
        return self.key.rpartition(" ")[2]


class Occurrence(Struct, frozen=True):
    """The span holds just the name, without a qualifier or brackets."""

    span: Span
    symbol: Symbol
    meaning: Variable | Entry | None
    is_definition: bool = False


def occurrences(analysis: Analysis, project: Project) -> list[Occurrence]:
    """Return them in the order of the text, each definition of a symbol before any use at the same place."""
    environment, source = analysis.environment, analysis.source
    if environment is None:
        return []
    found = [
        Occurrence(span, Symbol(key, source.name), environment.declared.get(key), is_definition=True)
        for span, key in _declared(source, project)
    ]
    for span, variable in environment.variables:
        symbol = Symbol(variable.text, source.name, start=None if variable.is_global else variable.span.start)
        found.append(Occurrence(span, symbol, variable, span == variable.span))
    own = {each.symbol.key for each in found if each.symbol.start is None}
    for span, key in *environment.mentions, *environment.method_names:
        if key in own:
            found.append(Occurrence(span, Symbol(key, source.name), environment.declared.get(key)))
        elif not key.startswith(("instance ", "file ")) and (entry := environment.entry(key)):
            found.append(Occurrence(span, _outside(key, environment), entry))
    distinct: dict[tuple[int, Symbol], Occurrence] = {}
    for each in found:
        if each.span.source is source and (at := each.span.text.rfind(each.symbol.name)) >= 0:
            span = Span(source, start := each.span.start + at, start + len(each.symbol.name))
            distinct.setdefault((start, each.symbol), Occurrence(span, each.symbol, each.meaning, each.is_definition))
    return sorted(distinct.values(), key=lambda each: each.span.start)


def _declared(source: Source, project: Project) -> Iterator[tuple[Span, str]]:
    """Yield the names of types, constructors, classes and methods, which the checker has no variables for."""
    for item in parse_leniently(source, project.workspace.libraries.tables, Errors()):
        if isinstance(item, tree.DataType | tree.Synonym):
            yield item.name.span, type_key(item.name.text)
        if isinstance(item, tree.DataType):
            yield from [(each.name.span, each.name.text) for each in item.variants]
        if isinstance(item, tree.Class):
            yield item.name.span, class_key(item.name.text)
            yield from [(each.name.span, each.name.text) for each in item.members if isinstance(each, tree.Signature)]


def _outside(key: str, environment: Environment) -> Symbol:
    layer = environment.found[key][0][0]
    if isinstance(layer, Import):
        module, key = layer.definers(key)[0]
        if os.path.isabs(module.identity):
            return Symbol(key, module.identity)
        layer = module.names
    name = origin(layer, key)
    return Symbol(key, folder=name.folder if name else "")


def occurrence_at(analysis: Analysis, offset: int, project: Project) -> Occurrence | None:
    """The cursor may stand just after a name."""
    near = [each for each in occurrences(analysis, project) if each.span.start <= offset <= each.span.end]
    return min(near, key=lambda each: each.span.end == offset, default=None)


def references(symbol: Symbol, project: Project) -> list[Occurrence]:
    paths = project.scripts_with(symbol.name) if symbol.start is None else []
    paths = [*dict.fromkeys([*filter(None, [symbol.path]), *paths])]
    return [each for path in paths for each in occurrences(project.analysis(path), project) if each.symbol == symbol]


def definition(used: Occurrence, project: Project) -> Span | None:
    symbol, entry = used.symbol, used.meaning
    if symbol.path:
        found = occurrences(project.analysis(symbol.path), project)
        return next((each.span for each in found if each.symbol == symbol and each.is_definition), None)
    assert isinstance(entry, Entry)
    for library, modules in ({sources.NAME: sources.MODULES} | sources.OPTIONAL).items():
        for module in modules if symbol.folder in ("", f"programs/{library}") and entry.source else ():
            source = project.source(os.path.join(LIBRARIES, library, f"{module}.est"))
            if head := re.search(rf"(?m)^ *{re.escape(entry.source.partition(chr(10))[0])}$", source.text):
                return _name_after(source, head.start(), symbol.name)
    doc = entry.doc if entry.source else "This value was not defined by source text."
    text = with_doc(doc, entry.source) + "\n"
    source = Source(text, project.copy_of(Name(symbol.folder, symbol.key), text))
    return _name_after(source, max(0, text.find(entry.source)), symbol.name)


def _name_after(source: Source, start: int, name: str) -> Span:
    found = re.compile(rf"(?m)^(?! *//).*?(?<!\w)({re.escape(name)})(?!\w)").search(source.text, start)
    return Span(source, *found.span(1)) if found else Span(source, start, start)
