"""Parses a script that has syntax errors, one declaration at a time, so that each error spoils only its own."""

from __future__ import annotations

from itertools import pairwise

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.recovery import Errors
from esther.compiler.diagnostics.source import Source
from esther.compiler.syntax.layout import CONTINUERS
from esther.compiler.syntax.lexer import Token
from esther.compiler.syntax.parser import explained, lexer_for, parse_tokens
from esther.compiler.syntax.tables import END, Tables
from esther.compiler.syntax.tree import Item

_UNREADABLE = "unreadable"
"""The kind of a token that stands for the rest of a line after a lexical error. Its value is the error."""
_CLOSER = {
    "_LPAR": "_RPAR",
    "_LBRACKET": "_RBRACKET",
    "_INDEX": "_RBRACKET",
    "_LBRACE": "_RBRACE",
    "_LARRAY": "_RBRACE",
}
_DECLARING = frozenset({"_EQUALS", "_TYPED", "_MACRO", "_CLASS", "_INSTANCE", "_IMPORT"})


def parse_leniently(source: Source, tables: Tables, errors: Errors) -> list[Item]:
    """Return the items that parse. The others are added to `errors`."""
    tokens, items = _tokens(source, tables), list[Item]()
    for start, end in pairwise([*_starts(tokens), len(tokens) - 1]):
        own, last = tokens[start:end], tokens[end - 1].end
        try:
            for token in own:
                if token.kind == _UNREADABLE:
                    raise token.value
            items += parse_tokens(source, tables, [*own, Token(END, None, last, last)])
        except Problem as problem:
            errors.add(explained(problem))
            errors.skip(source.text[own[0].start : last])
    return items


def _tokens(source: Source, tables: Tables) -> list[Token]:
    lexer = lexer_for(source, tables)
    while True:
        try:
            return lexer.run()
        except Problem as problem:
            if problem.headline.code in ("unfinished-comment", "unfinished-string"):  # It hides all that follows.
                raise
            span = None if problem.is_unfinished else problem.headline.span
            end = source.text.find("\n", max(lexer.position + 1, span.start if span else 0))
            lexer.emit(_UNREADABLE, (len(source.text) if end < 0 else end) - lexer.position, problem)


def _starts(tokens: list[Token]) -> list[int]:
    """An item starts at the margin, but not between a pair of brackets. After one that is never closed, it declares."""
    starts, unclosed = [0], list[int]()
    for index, token in enumerate(tokens[:-1]):
        is_first = index and token.starts_line and token.column <= tokens[0].column
        if is_first and token.kind not in CONTINUERS and tokens[index - 1].kind != "_PIPE":
            starts.append(index)
        if token.kind in _CLOSER:
            unclosed.append(index)
        elif token.kind in _CLOSER.values():
            opener = next((each for each in reversed(unclosed) if _CLOSER[tokens[each].kind] == token.kind), None)
            while opener is not None and unclosed and unclosed[-1] >= opener:
                unclosed.pop()
            while opener is not None and starts[-1] > opener:
                starts.pop()
    first_unclosed = unclosed[0] if unclosed else len(tokens)
    return [
        start
        for start, end in pairwise([*starts, len(tokens)])
        if start <= first_unclosed or any(token.kind in _DECLARING for token in tokens[start:end])
    ]
