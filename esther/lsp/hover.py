"""The type and the doc of what is under the cursor, in Markdown."""

from __future__ import annotations

import re

from esther.compiler.diagnostics.source import Span
from esther.compiler.resolve.terms import Variable
from esther.compiler.syntax.tree import Name
from esther.lsp.completion import complete
from esther.lsp.project import Project
from esther.lsp.symbols import Occurrence, occurrence_at
from esther.stdlib import manual
from store.model.notation import show_scheme

_WORD = re.compile(r"[\w`']+|\$\(|[-~@#$%^?!+*<>\\/|&=:]+")


def hover(project: Project, path: str, offset: int) -> tuple[Span, str] | None:
    analysis = project.analysis(path)
    if found := occurrence_at(analysis, offset, project):
        return (described := _described(found, project)) and (found.span, _markdown(*described))
    text = analysis.source.text
    words = _WORD.finditer(text, text.rfind("\n", 0, offset) + 1)
    if (word := next((each for each in words if each.end() > offset), None)) is None or word.start() > offset:
        return None
    span = Span(analysis.source, *word.span())
    if text[: word.start()].endswith("."):
        fields = [each for each in complete(project, path, word.end())[1] if each.label == word[0]]
        return (span, _markdown(f"{word[0]} :: {fields[0].detail}", "")) if fields else None
    is_code = not re.search(r'//|"|\$\(', text[span.line_start : span.start])
    return (span, _markdown(word[0], manual.SYNTAX[word[0]])) if is_code and word[0] in manual.SYNTAX else None


def _described(found: Occurrence, project: Project) -> tuple[str, str] | None:
    meaning, environment = found.meaning, project.analysis(found.span.source.name).environment
    assert environment is not None
    if isinstance(meaning, Variable) and meaning.is_global and meaning.text in environment.declared:
        meaning = environment.declared[meaning.text]
    if not isinstance(meaning, Variable):
        return (manual.heading(found.symbol.key, meaning), meaning.doc) if meaning else None
    if meaning.scheme is None or meaning.is_doubtful:
        return None
    name = f"({meaning.text})" if Name(meaning.span, meaning.text).is_symbol else meaning.text
    own = [span for span, each in environment.variables if each is meaning and span.start <= meaning.span.start]
    signature = [span for span in own if re.match(r"[^=\n]*::", span.source.text[span.end : span.end + 100])]
    return f"{name} :: {show_scheme(meaning.scheme)}", [*signature, meaning.span][0].comment_above()


def _markdown(heading: str, doc: str) -> str:
    prose, mark, examples = ("\n" + doc).partition("\n> ")
    parts = [_code(heading), prose.strip(), _code(f"> {examples}") if mark else ""]
    return "\n\n".join(filter(None, parts))


def _code(text: str) -> str:
    fence = "`" * max([3, *[len(run) + 1 for run in re.findall("`+", text)]])
    return f"{fence}esther\n{text}\n{fence}"
