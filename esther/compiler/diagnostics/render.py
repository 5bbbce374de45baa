"""Draws a problem: the headline, the source with a caret, and the notes."""

from __future__ import annotations

from collections.abc import Sequence
from unicodedata import combining, east_asian_width

from esther.compiler.diagnostics.problems import Note, Problem, in_order
from esther.compiler.diagnostics.source import Span
from esther.compiler.diagnostics.wording import WORDING
from store.model.notation import TypePrinter, quote
from store.model.types import Constraint, Scheme, Type

_LONGEST_QUOTE = 48
_LONGEST_LINE = 160


def render(problem: Problem, *, is_warning: bool = False) -> str:
    first, *rest = _messages(problem)
    lines = [f"warning: {visible(first)}" if is_warning else headline(first)]
    if problem.headline.span is not None:
        lines += _excerpt(problem.headline.span)
    for note, message in zip(problem.notes, rest, strict=True):
        lines.append("  " + visible(message))
        if note.span is not None and note.span != problem.headline.span:
            lines += _excerpt(note.span)
    return "\n".join(lines)


def render_warnings(warnings: Sequence[Problem]) -> str:
    """Draw warnings in the order of their places in each file, each ending in a newline."""
    return "".join([render(each, is_warning=True) + "\n" for each in in_order(warnings)])


def sentences(problem: Problem) -> list[str]:
    """Return the headline and the notes, without the source."""
    return [visible(message.replace("\n", "; ")) for message in _messages(problem)]


def headline(message: str) -> str:
    """Put the first line of a message between stars, and indent the rest."""
    first, *rest = [visible(line) for line in message.split("\n")]
    return "\n  ".join([f"*** {first} ***", *rest])


def visible(text: str) -> str:
    """Escape control characters and anything else unprintable."""
    return text if text.isprintable() else "".join([c if c.isprintable() else quote(c)[1:-1] for c in text])


def _types_in(fact: object) -> tuple[Type, ...]:
    return fact.types if isinstance(fact, Constraint) else (fact,) if isinstance(fact, Type) else ()


def _messages(problem: Problem) -> list[str]:
    notes = [problem.headline, *problem.notes]
    printer = TypePrinter([type_ for note in notes for fact in note.facts.values() for type_ in _types_in(fact)])
    return [WORDING[note.code].format_map(_Facts(note, printer)) for note in notes]


class _Facts:
    """Formats each value when the template reaches it, so that type variables are named in reading order."""

    def __init__(self, note: Note, printer: TypePrinter) -> None:
        self._facts, self._printer = note.facts, printer

    def __getitem__(self, name: str) -> str:
        return self._format(self._facts[name])

    def _format(self, fact: object) -> str:
        if isinstance(fact, Span):
            text = " ".join(fact.text.split()) if "\n" in fact.text else fact.text
            return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "..."
        if isinstance(fact, Constraint):
            return self._printer.constraint(fact)
        if isinstance(fact, Scheme):
            return TypePrinter().scheme(fact)
        if isinstance(fact, Type):
            return self._printer.type(fact)
        if isinstance(fact, list):
            return " ".join([self._format(part) for part in fact])
        if isinstance(fact, tuple):
            count, noun = fact
            return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
        return str(fact)


def _excerpt(span: Span) -> list[str]:
    text = span.source.text
    line = text[span.line_start :].partition("\n")[0].removesuffix("\r")
    start = span.start - span.line_start
    end = max(start, min(span.end - span.line_start, len(line)))
    before, marked, after = line[:start], line[start:end], line[end:]
    if len(line) > _LONGEST_LINE:
        third = _LONGEST_LINE // 3
        before = before if len(before) <= third else "..." + before[-third:]
        rest = marked + after
        marked = marked[:third]
        after = rest[len(marked) : 2 * third] + ("..." if len(rest) > 2 * third else "")
    before, marked, after = [visible(part.replace("\t", "    ")) for part in (before, marked, after)]
    number = str(span.line)
    place = [f"  {visible(span.source.name)}:{number}:{start + 1}"] if span.source.name else []
    caret = " " * _width(before) + "^" * max(1, _width(marked))
    return [*place, f"  {number} | {before}{marked}{after}".rstrip(), f"  {' ' * len(number)} | {caret}"]


def _width(text: str) -> int:
    return sum([0 if combining(char) else 2 if east_asian_width(char) in "WF" else 1 for char in text])
