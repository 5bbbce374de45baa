"""The protocol's requests, each answered from a `Project`."""

from __future__ import annotations

import asyncio
import os
import re
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from importlib.metadata import version
from itertools import groupby
from typing import Any

from lsprotocol import types as lsp
from pygls import uris
from pygls.exceptions import JsonRpcException
from pygls.lsp.server import LanguageServer

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.render import sentences
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.syntax.formatter import formatted
from esther.lsp import renaming, symbols
from esther.lsp.completion import complete
from esther.lsp.hover import hover
from esther.lsp.positions import Positions
from esther.lsp.project import Project
from esther.shell.completion import Completion
from esther.shell.editor.highlighting import script_roles
from esther.system import limits

_PAUSE_SECONDS = 0.02
"""Changes that come together are checked once."""
_TOKEN_TYPES = {
    "keyword": "keyword", "string": "string", "constant": "number", "comment": "comment", "constructor": "type",
    "field": "property", "operator": "operator", "program": "function", "variable": "variable", "option": "parameter",
}  # fmt: skip
_Place = lsp.TextDocumentPositionParams
_positions_in = lru_cache(maxsize=8)(Positions)
"""An answer may have thousands of places in one text."""


class Server(LanguageServer):
    def __init__(self) -> None:
        super().__init__("esther", version("esther"), text_document_sync_kind=lsp.TextDocumentSyncKind.Full)
        self.project = Project()
        self._uris: dict[str, str] = {}
        """The editor's own name for each open script."""
        self._unchecked: list[str] = []
        self._timer: asyncio.TimerHandle | None = None
        legend = lsp.SemanticTokensLegend(list(_TOKEN_TYPES.values()), [])
        self._on(lsp.INITIALIZED, self.initialized)
        self._on(lsp.TEXT_DOCUMENT_DID_OPEN, self.changed)
        self._on(lsp.TEXT_DOCUMENT_DID_CHANGE, self.changed)
        self._on(lsp.TEXT_DOCUMENT_DID_SAVE, self.changed)
        self._on(lsp.TEXT_DOCUMENT_DID_CLOSE, self.closed)
        self._on(lsp.TEXT_DOCUMENT_HOVER, self.hover)
        self._on(lsp.TEXT_DOCUMENT_COMPLETION, self.completion, lsp.CompletionOptions(trigger_characters=["."]))
        self._on(lsp.TEXT_DOCUMENT_DEFINITION, self.definition)
        self._on(lsp.TEXT_DOCUMENT_REFERENCES, self.references)
        self._on(lsp.TEXT_DOCUMENT_DOCUMENT_SYMBOL, self.outline)
        self._on(lsp.TEXT_DOCUMENT_PREPARE_RENAME, self.prepare_rename)
        self._on(lsp.TEXT_DOCUMENT_RENAME, self.rename)
        self._on(lsp.TEXT_DOCUMENT_FORMATTING, self.formatting)
        self._on(lsp.TEXT_DOCUMENT_SEMANTIC_TOKENS_FULL, self.semantic_tokens, legend)

    def _on(self, method: str, answer: Callable[[Any], object], options: object = None) -> None:
        def handle(params: Any) -> object:
            try:
                with limits.room():
                    return answer(params)
            except renaming.Refusal as refusal:
                raise JsonRpcException(str(refusal), lsp.LSPErrorCodes.RequestFailed) from None
            except Problem:  # The diagnostics tell of it.
                return None

        self.feature(method, options)(handle)

    # Documents and places

    def _path(self, params: Any) -> str:
        """A text that was never saved is checked as if it were in the project's folder."""
        uri: str = params.text_document.uri
        path = uris.to_fs_path(uri) if uri.startswith("file:") else None
        return os.path.realpath(path or os.path.join(self.project.root or "/", uri.replace("/", "_")))

    def _uri(self, path: str) -> str:
        return self._uris.get(path := os.path.realpath(path)) or uris.from_fs_path(path) or ""

    def _positions(self, source: Source) -> Positions:
        return _positions_in(source.text, self.workspace.position_codec)

    def _offset(self, params: _Place) -> int:
        return self._positions(self.project.source(self._path(params))).offset(params.position)

    def _range(self, span: Span) -> lsp.Range:
        return self._positions(span.source).range(span.start, span.end)

    def _location(self, span: Span) -> lsp.Location:
        return lsp.Location(self._uri(span.source.name), self._range(span))

    def _occurrence(self, params: _Place) -> symbols.Occurrence | None:
        return symbols.occurrence_at(self.project.analysis(self._path(params)), self._offset(params), self.project)

    # Diagnostics

    def initialized(self, _: object) -> None:
        self.project.root = self.workspace.root_path

    def changed(self, params: Any) -> None:
        self._uris[path := self._path(params)] = params.text_document.uri
        self.project.change(path, self.workspace.get_text_document(params.text_document.uri).source)
        self._check_soon([*self._uris, path])

    def closed(self, params: Any) -> None:
        self._uris.pop(path := self._path(params), None)
        self.project.change(path, None)
        self.text_document_publish_diagnostics(lsp.PublishDiagnosticsParams(params.text_document.uri, []))
        self._check_soon(list(self._uris))

    def _check_soon(self, paths: list[str]) -> None:
        """The last goes first. Requests are answered between the checks."""
        if self._timer:
            self._timer.cancel()
        self._unchecked = [path for path in dict.fromkeys(paths[::-1]) if not self.project.is_supplied(path)][::-1]
        if self._unchecked:
            self._timer = asyncio.get_running_loop().call_later(_PAUSE_SECONDS, self._check_next)

    def _check_next(self) -> None:
        path = self._unchecked.pop()
        self._check_soon(self._unchecked)
        with limits.room():
            analysis = self.project.analysis(path)
            found = [
                *map(partial(self._diagnostic, analysis.source, lsp.DiagnosticSeverity.Error), analysis.errors),
                *map(partial(self._diagnostic, analysis.source, lsp.DiagnosticSeverity.Warning), analysis.warnings),
            ]
        document = self.workspace.get_text_document(uri := self._uris[path])
        self.text_document_publish_diagnostics(lsp.PublishDiagnosticsParams(uri, found, document.version))

    def _diagnostic(self, source: Source, severity: lsp.DiagnosticSeverity, problem: Problem) -> lsp.Diagnostic:
        """One of an imported script is shown at the import."""
        span, lines, notes = problem.headline.span, sentences(problem), [problem.headline, *problem.notes]
        if span is None or span.source is not source:
            name = os.path.splitext(os.path.basename(span.source.name))[0] if span else ""
            lines[0] = f"{span.source.name}:{span.line}: {lines[0]}" if span else lines[0]
            imports = [found.span() for found in re.finditer(r"(?m)^import\b.*", source.text)] if span else []
            span = Span(source, *min(imports, key=lambda at: name not in source.text[at[0] : at[1]], default=(0, 0)))
        related = [
            lsp.DiagnosticRelatedInformation(self._location(note.span), line)
            for note, line in zip(notes, lines, strict=True)
            if note.span and note.span != span and note.span.source.name
        ]
        code = problem.headline.code
        return lsp.Diagnostic(self._range(span), "\n".join(lines), severity, code, None, "esther", None, related)

    # Requests

    def hover(self, params: _Place) -> lsp.Hover | None:
        found = hover(self.project, self._path(params), self._offset(params))
        return found and lsp.Hover(lsp.MarkupContent(lsp.MarkupKind.Markdown, found[1]), self._range(found[0]))

    def completion(self, params: _Place) -> lsp.CompletionList:
        """The list is cut short and ranked by what has been typed, so the editor must ask again after each key."""
        path, offset = self._path(params), self._offset(params)
        (start, offers), positions = complete(self.project, path, offset), self._positions(self.project.source(path))
        items = [
            lsp.CompletionItem(
                each.label, kind=_kind(each, positions.text, start), detail=each.detail,
                sort_text=f"{rank:04}", filter_text=each.text,
                text_edit=lsp.TextEdit(positions.range(start + each.start, offset), each.text),
            )
            for rank, each in enumerate(offers)
        ]  # fmt: skip
        return lsp.CompletionList(is_incomplete=True, items=items)

    def definition(self, params: _Place) -> lsp.Location | None:
        span = symbols.definition(used, self.project) if (used := self._occurrence(params)) else None
        return self._location(span) if span else None

    def references(self, params: lsp.ReferenceParams) -> list[lsp.Location]:
        used = self._occurrence(_Place(params.text_document, params.position))
        found = symbols.references(used.symbol, self.project) if used else []
        wanted = [each for each in found if params.context.include_declaration or not each.is_definition]
        return [self._location(span) for span in dict.fromkeys([each.span for each in wanted])]

    def outline(self, params: lsp.DocumentSymbolParams) -> list[lsp.SymbolInformation]:
        kinds = {"type": lsp.SymbolKind.Struct, "class": lsp.SymbolKind.Interface, "": lsp.SymbolKind.Function}
        return [
            lsp.SymbolInformation(self._location(each.span), each.symbol.name, kinds[each.symbol.kind])
            for each in symbols.occurrences(self.project.analysis(self._path(params)), self.project)
            if each.is_definition and each.symbol.start is None
        ]

    def prepare_rename(self, params: _Place) -> lsp.Range | None:
        if (used := self._occurrence(params)) is None:
            return None
        renaming.require_own(used.symbol)
        return self._range(used.span)

    def rename(self, params: lsp.RenameParams) -> lsp.WorkspaceEdit:
        if (used := self._occurrence(_Place(params.text_document, params.position))) is None:
            raise renaming.Refusal("There is no name here that can be renamed")
        changes = {}
        for path, edits in renaming.renamed(used.symbol, params.new_name, self.project).items():
            positions = self._positions(self.project.source(path))
            changes[self._uri(path)] = [lsp.TextEdit(positions.range(start, end), text) for start, end, text in edits]
        return lsp.WorkspaceEdit(changes)

    def formatting(self, params: lsp.DocumentFormattingParams) -> list[lsp.TextEdit]:
        source = self.project.source(self._path(params))
        text = formatted(source, self.project.workspace.libraries.tables)
        return [] if text == source.text else [lsp.TextEdit(self._range(Span(source, 0, len(source.text))), text)]

    def semantic_tokens(self, params: lsp.SemanticTokensParams) -> lsp.SemanticTokens:
        source, session = self.project.source(self._path(params)), self.project.session
        roles = script_roles(source.text, session.vocabulary(), session.workspace.libraries.tables)
        return lsp.SemanticTokens(list(_encoded(roles, self._positions(source))))


def _kind(offer: Completion, text: str, start: int) -> lsp.CompletionItemKind:
    kinds = lsp.CompletionItemKind
    named = {"keyword": kinds.Keyword, "module": kinds.Module, "type": kinds.Struct, "class": kinds.Interface}
    if text.endswith(".", 0, start + offer.start) and not text.endswith("..", 0, start + offer.start):
        return kinds.Field
    return named.get(offer.detail, kinds.Function if "->" in offer.detail else kinds.Value)


def _encoded(roles: list[str], positions: Positions) -> Iterator[int]:
    """Each run of one role within a line is five numbers, and its place counts from that of the run before."""
    start, last, kinds = 0, lsp.Position(0, 0), list(_TOKEN_TYPES)
    within_lines = ["" if char in "\r\n" else role for char, role in zip(positions.text, roles, strict=True)]
    for role, run in groupby(within_lines):
        end = start + len(list(run))
        if role in _TOKEN_TYPES:
            at, length = positions.position(start), positions.units(positions.text[start:end])
            column = at.character - last.character * (at.line == last.line)
            yield from (at.line - last.line, column, length, kinds.index(role), 0)
            last = at
        start = end
