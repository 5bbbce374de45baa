"""Writes a script in the one style.

Line breaks are the author's, as in gofmt. The spaces within a line and its indentation follow from the grammar alone.
Tokens and comments are copied as they are, and the result is used only if it parses to the same tree.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import groupby
from textwrap import dedent

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.recovery import Errors
from esther.compiler.diagnostics.source import Source
from esther.compiler.syntax.formatter.indentation import INDENT, Indentation
from esther.compiler.syntax.formatter.outline import Outline
from esther.compiler.syntax.formatter.spacing import is_spaced
from esther.compiler.syntax.lexer import TAB_WIDTH, Token, end_of_comment
from esther.compiler.syntax.parser import parse
from esther.compiler.syntax.printer import show_item
from esther.compiler.syntax.recovery import parse_leniently
from esther.compiler.syntax.tables import END, Tables


def formatted(source: Source, tables: Tables) -> str:
    try:
        outline = Outline(source, tables)
    except Problem:
        parse_leniently(source, tables, errors := Errors())
        raise errors.combined() from None
    text = _Writer(outline).text()
    try:
        is_same = [*map(show_item, parse(Source(text), tables))] == [*map(show_item, outline.items)]
    except Problem:
        is_same = False
    if not is_same:
        raise RuntimeError(f"{source.name} is left as it is, because formatting would change its meaning")
    return text


class _Writer:
    def __init__(self, outline: Outline) -> None:
        self.outline, self.source, self.indentation = outline, outline.source.text, Indentation(outline)
        self.lines: list[str] = []
        self.remarks: dict[int, str] = {}
        """The `//` comment at the end of each line that has one."""

    def text(self) -> str:
        end = 0
        for index, token in enumerate(self.outline.tokens):
            self.write(index, token, end)
            end = token.end
        for _, run in groupby(enumerate(self.remarks), lambda each: each[1] - each[0]):  # Neighbours line up.
            numbers = [number for _, number in run]
            width = max([len(self.lines[number]) for number in numbers if "\n" not in self.lines[number]], default=0)
            for number in numbers:
                self.lines[number] = f"{self.lines[number]:{width}} {self.remarks[number]}"
        return "".join([line + "\n" for line in self.lines])

    def write(self, index: int, token: Token, gap: int) -> None:
        *comments, (breaks, _, _) = _gap(self.source, gap, len(self.source) if token.kind == END else token.start)
        is_first = not index or breaks > 0 or any(before or "\n" in text for before, _, text in comments)
        above = self.indentation.line
        column = 0 if token.kind == END else self.indentation.before(index, is_first=is_first)
        is_attached = bool(index)
        for before, old_column, text in comments:
            if before or not self.lines:
                is_attached &= before == 1 and old_column > token.column  # It ends the block above.
                self.start_line(before, 0 if text[0] != "/" else max(above, column) if is_attached else column)
            elif text.startswith("//"):
                self.remarks[len(self.lines) - 1] = text
                continue
            self.lines[-1] += " " * bool(self.lines[-1].strip()) + text
        if token.kind == END:
            return
        if is_first:
            self.start_line(breaks, column)
        elif comments or is_spaced(self.outline, index):
            self.lines[-1] += " "
        self.indentation.at(index, len(self.lines[-1].rpartition("\n")[2].expandtabs(TAB_WIDTH)))
        self.lines[-1] += self.spelling(token)

    def start_line(self, breaks: int, column: int) -> None:
        self.lines += [""] * (breaks > 1 and bool(self.lines)) + [" " * column]

    def spelling(self, token: Token) -> str:
        """A string of several lines moves with its first, unless it holds a command, which may mind."""
        text = self.source[token.start : token.end]
        opening = re.match(r'([r$]?""")[ \t]*\r?\n', text)
        if not opening or (text[0] == "$" and "$(" in text):
            return text
        rest = dedent(text[opening.end() :].replace("\r\n", "\n")).split("\n")
        return "\n".join([opening[1], *[line and " " * (self.indentation.line + INDENT) + line for line in rest]])


def _gap(text: str, start: int, end: int) -> Iterator[tuple[int, int, str]]:
    """Yield each comment between two tokens, and last an empty one, with the line ends before it and its column."""
    while True:
        blank = text[start:end].removesuffix(text[start:end].lstrip(" \t\r\n\f"))
        start += len(blank)
        line_end = text.find("\n", start, end)
        stop = end_of_comment(text, start) if text.startswith("/*", start, end) else end if line_end < 0 else line_end
        comment = re.sub(r"[ \t\r]+$", "", text[start:stop], flags=re.MULTILINE)
        yield blank.count("\n"), len(blank.rpartition("\n")[2].expandtabs(TAB_WIDTH)), comment
        if not comment or stop is None:
            return
        start = stop
