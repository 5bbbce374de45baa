"""Renames a symbol in every script that uses it, if all of them then mean what they did."""

from __future__ import annotations

from contextlib import suppress

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.render import sentences
from esther.compiler.syntax.lexer import plain_tokens
from esther.compiler.syntax.parser import tokens_of
from esther.library.rewriting import Edit, edited, is_word, renamings, with_indentations
from esther.lsp.project import Project
from esther.lsp.symbols import Symbol, occurrences, references


class Refusal(Exception):
    pass


def require_own(symbol: Symbol) -> None:
    if not symbol.path:
        raise Refusal(f"`{symbol.name}` is not defined in a script; a saved name is renamed by `esther store mv`")


def renamed(symbol: Symbol, new: str, project: Project) -> dict[str, list[Edit]]:
    """Return the edits for each script."""
    require_own(symbol)
    if not _is_name(new) or is_word(new) != is_word(symbol.name):
        raise Refusal(f"`{new}` cannot be the name of {'a value or a type' if is_word(symbol.name) else 'an operator'}")
    paths = [symbol.path, *(project.scripts_with(symbol.name) if symbol.start is None else ())]
    for path in paths:  # A use in what was skipped would be missed.
        analysis = project.analysis(path)
        if analysis.errors and (path == symbol.path or "import" in analysis.source.text):
            raise Refusal(f"{path} has an error, which must be mended first: {sentences(analysis.errors[0])[0]}")
    found = references(symbol, project)
    edits, texts = dict[str, list[Edit]](), dict[str, str]()
    for twin in _sharing_places(symbol, project):
        found += references(twin, project)
    for path in dict.fromkeys([each.span.source.name for each in found]):
        source, tables = project.analysis(path).source, project.workspace.libraries.tables
        spans = [each.span for each in found if each.span.source.name == path]
        own = renamings(source, project.workspace.parse(source), spans, symbol.name, new)
        edits[path] = with_indentations(source.text, own, tokens_of(source, tables))
        texts[path] = edited(source.text, edits[path], ())
    before = _bindings(list(texts), project)
    with project.supposing(texts):
        errors = [error for path in texts for error in project.analysis(path).errors]
        if errors or _bindings(list(texts), project) != before:
            cause = sentences(errors[0])[0] if errors else "another name would be taken for it, or it for another"
            raise Refusal(f"`{symbol.name}` cannot be renamed to `{new}`: {cause}")
    return edits


def _is_name(text: str) -> bool:
    with suppress(Problem):
        first = plain_tokens(text)[0]
        return first.kind in ("NAME", "SYMBOL") and first.value == text != "_"
    return False


def _sharing_places(symbol: Symbol, project: Project) -> set[Symbol]:
    """One word may be two symbols: a class and its one method, or the old and new `r` of `# r & a = 1`."""
    every, found = occurrences(project.analysis(symbol.path), project), {symbol}
    while True:
        places = {each.span for each in every if each.symbol in found}
        if not (more := {each.symbol for each in every if each.span in places} - found):
            return found - {symbol}
        found |= more


def _bindings(paths: list[str], project: Project) -> list[int]:
    """Number the symbols as they first occur, and return the number of each occurrence."""
    numbers: dict[Symbol, int] = {}
    every = [each for path in paths for each in occurrences(project.analysis(path), project)]
    return [numbers.setdefault(each.symbol, len(numbers)) for each in every]
