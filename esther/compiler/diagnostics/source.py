"""Source text, and places in it."""

from __future__ import annotations

from msgspec import Struct


class Source(Struct, eq=False):
    """A script has its path for a name; a line at the prompt has none."""

    text: str
    name: str = ""

    def __repr__(self) -> str:
        return f"<source {self.name}>"


class Span(Struct, frozen=True):
    source: Source
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def line_start(self) -> int:
        return self.source.text.rfind("\n", 0, self.start) + 1

    def to(self, other: Span) -> Span:
        """Return the smallest span that holds both, or the other if they are in different sources."""
        if other.source is not self.source:
            return other
        return Span(self.source, min(self.start, other.start), max(self.end, other.end))

    def comment_above(self) -> str:
        """Return the text of the `//` lines that stand directly above."""
        text, end = self.source.text, self.line_start
        lines: list[str] = []
        while end and not text[self.line_start : self.start].strip():
            start = text.rfind("\n", 0, end - 1) + 1
            if not (line := text[start:end].strip()).startswith("//"):
                break
            lines.append(line[2:].removeprefix(" "))
            end = start
        return "\n".join(reversed(lines))
