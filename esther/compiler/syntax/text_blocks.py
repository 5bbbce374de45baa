"""Strings of several lines, which start with three quotes at the end of a line.

The indentation that all their lines share, the closing one too, is no part of the text. Nor is the first line end.
"""

from __future__ import annotations

import os
import re
from itertools import groupby
from typing import TYPE_CHECKING

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Span
from esther.compiler.syntax.tree import Expr, Interpolation, Literal, Node

if TYPE_CHECKING:
    from esther.compiler.syntax.lexer import Lexer

_QUOTE = r'"(?!""(?!"))'
"""One that does not close the string. Of more than three, the last three do."""
_LINE = {
    "r": re.compile(rf'(?:[^"\r\n]|\r(?!\n)|{_QUOTE})*'),
    "": re.compile(rf'(?:[^"\\\r\n]|\r(?!\n)|\\[^\r\n]|{_QUOTE})*'),
    "$": re.compile(rf'(?:[^"\\{{\r\n]|\r(?!\n)|\\u\{{\w*}}|\\[^\r\n]|\{{(?:}}|(?=[ \t]*\r?\n))|{_QUOTE})*'),
}
_BREAK = re.compile(r"(\\?)\r?\n([ \t]*)(?=(\r?\n)?)")


def read(lexer: Lexer, start: int, opening: str) -> Expr:
    text, kind = lexer.text, opening.partition('"')[0]
    position, pieces = start + len(opening), list[str | Expr | re.Match[str]]()
    while not text.startswith('"""', position) or text.startswith('""""', position):
        if found := _BREAK.match(text, position):
            pieces.append(found)
        elif (found := _LINE[kind].match(text, position)) and found[0]:
            pieces.append(found[0] if kind == "r" else lexer.unescaped(*found.span()))
        elif text.startswith("{", position):
            expr, position = lexer.splice(position)
            pieces.append(expr)
            continue
        else:
            raise Problem("unfinished-string", Span(lexer.source, start, start + len(kind) + 3))
        position = found.end()
    indentations = [each[2] for each in pieces if isinstance(each, re.Match) and not each[3]]
    margin = len(os.path.commonprefix(indentations))  # noqa: RUF071
    parts: list[str | Expr] = []
    for is_text, run in groupby(enumerate(pieces), lambda each: not isinstance(each[1], Node)):
        own = [_line_end(each, margin, at > 0) if isinstance(each, re.Match) else each for at, each in run]
        parts += ["".join(map(str, own))] if is_text else own
    span = Span(lexer.source, start, position + 3)
    return Interpolation(span, tuple(filter(None, parts))) if kind == "$" else Literal(span, parts[0])


def _line_end(found: re.Match[str], margin: int, counts: bool) -> str:
    """A backslash joins two lines, and a blank line is empty."""
    is_joined, indentation, is_blank = found.groups()
    return "\n" * (counts and not is_joined) + ("" if is_blank else indentation[margin:])
