"""Compile errors, as data."""

from __future__ import annotations

from collections.abc import Sequence

from esther.compiler.diagnostics.source import Span


class Note:
    """One message: the code of its template in `wording`, its source span, and the values for the template."""

    __slots__ = ("code", "facts", "span")

    def __init__(self, code: str, span: Span | None = None, /, **facts: object) -> None:
        self.code, self.span, self.facts = code, span, facts


class Problem(Exception):
    """A line was rejected before any of it ran. Notes that are None are left out."""

    def __init__(self, code: str, span: Span | None, /, *notes: Note | None, **facts: object) -> None:
        self.headline = Note(code, span, **facts)
        self.notes = [note for note in notes if note is not None]
        self.others: list[Problem] = []
        """The further errors that the same check found."""

    @property
    def all(self) -> list[Problem]:
        return [self, *self.others]

    @property
    def is_unfinished(self) -> bool:
        """Whether more input could complete the line."""
        return self.headline.code.startswith("unfinished")

    def __str__(self) -> str:
        from esther.compiler.diagnostics.render import render

        return "\n".join(map(render, self.all))


def in_order(problems: Sequence[Problem]) -> list[Problem]:
    """Sort by the place in each file."""
    sources = list(dict.fromkeys([each.headline.span and each.headline.span.source for each in problems]))

    def place(problem: Problem) -> tuple[int, int]:
        span = problem.headline.span
        return (sources.index(span.source), span.start) if span else (0, 0)

    return sorted(problems, key=place)
