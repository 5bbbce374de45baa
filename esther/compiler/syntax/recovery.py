"""Parses a script that has syntax errors, one declaration at a time, so that each error spoils only its own.

Within a declaration, an error in an item of a block, such as a statement of `do`, spoils only that item.
"""

from __future__ import annotations

from itertools import accumulate, pairwise

from msgspec import Struct
from msgspec.structs import replace

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.recovery import Errors
from esther.compiler.diagnostics.source import Source
from esther.compiler.syntax.layout import BLOCK_KEYWORDS, CONTINUERS
from esther.compiler.syntax.lexer import CLOSERS, OPENERS, Token
from esther.compiler.syntax.parser import explained, lexer_for, parse_tokens
from esther.compiler.syntax.tables import END, Tables
from esther.compiler.syntax.tree import Item

_UNREADABLE = "unreadable"
"""The kind of a token that stands for the rest of a line after a lexical error. Its value is the error."""
_SKIPPED = "skipped code"
"""A name that no script can define."""
_CLOSER = {
    "_LPAR": "_RPAR",
    "_LBRACKET": "_RBRACKET",
    "_INDEX": "_RBRACKET",
    "_LBRACE": "_RBRACE",
    "_LARRAY": "_RBRACE",
}
_DECLARING = frozenset({"_EQUALS", "_TYPED", "_MACRO", "_CLASS", "_INSTANCE", "_IMPORT"})


class _BlockItem(Struct, frozen=True):
    """Indices of tokens. What is skipped starts at `body`, after any `<-`, `=` or `->`."""

    body: int
    end: int


def parse_leniently(source: Source, tables: Tables, errors: Errors) -> list[Item]:
    """Return the items that parse. The others are added to `errors`."""
    tokens, items = _tokens(source, tables), list[Item]()
    for start, end in pairwise([*_starts(tokens), len(tokens) - 1]):
        items += _declaration(source, tables, tokens[start:end], errors) if start < end else ()
    return items


def _declaration(source: Source, tables: Tables, tokens: list[Token], errors: Errors) -> tuple[Item, ...]:
    """Put an unknown name for each item of a block that is wrong, until the rest parses."""
    text, skipped_to = source.text[tokens[0].start : tokens[-1].end], -1
    while isinstance(parsed := _parse(source, tables, tokens), Problem):
        item = _item_at(tokens, place := _place(parsed))
        if item is None or tokens[item.end - 1].end <= skipped_to:
            if place > skipped_to:
                errors.add(_worded(parsed))
            errors.skip(text)
            return ()
        own = _parse(source, tables, tokens[: item.end])  # An open bracket shows only in a later item.
        errors.add(_worded(own if isinstance(own, Problem) else parsed))
        body, skipped_to = tokens[item.body : item.end], tokens[item.end - 1].end
        errors.unknown.add(_SKIPPED)
        errors.perhaps_defined |= _perhaps_defined(body)
        name = replace(body[0], kind="NAME", value=_SKIPPED, end=skipped_to)
        tokens = [*tokens[: item.body], name, *tokens[item.end :]]
    return parsed


def _parse(source: Source, tables: Tables, tokens: list[Token]) -> tuple[Item, ...] | Problem:
    """Of a lexical and a syntax error, the earlier counts."""
    try:
        return parse_tokens(source, tables, [*tokens, Token(END, None, tokens[-1].end, tokens[-1].end)])
    except Problem as problem:
        reached = [token for token in tokens if token.kind == _UNREADABLE and token.start <= _place(problem)]
        return reached[0].value if reached else problem


def _worded(problem: Problem) -> Problem:
    if (
        problem.headline.code == "unfinished-line"
        and (span := problem.headline.span)
        and span.source.text[span.end :].strip()
    ):
        problem.headline.code = "ends-early"
    return explained(problem)


def _place(problem: Problem) -> int:
    return problem.headline.span.start if problem.headline.span else 0


def _item_at(tokens: list[Token], place: int) -> _BlockItem | None:
    """Return the innermost item of a block, outside all brackets, that an error is in; or else the definition."""
    depths = [0, *accumulate([(token.kind in OPENERS) - (token.kind in CLOSERS) for token in tokens])]
    blocks: list[tuple[str, int]] = []  # The keyword of each, and where its latest item starts.
    for index, token in enumerate(tokens):
        if depths[index] or token.start > place or (token.start == place and token.kind != _UNREADABLE):
            continue
        while token.starts_line and blocks and token.column < tokens[blocks[-1][1]].column:
            blocks.pop()
        if index and tokens[index - 1].kind in BLOCK_KEYWORDS:
            blocks.append((tokens[index - 1].kind, index))
        elif blocks and _ends_item(token, tokens[blocks[-1][1]]):
            blocks[-1] = blocks[-1][0], index
    keyword, start = blocks[-1] if blocks else ("", 0)
    if not blocks and tokens[0].kind in _DECLARING:
        return None
    wanted = sorted([_CLOSER[token.kind] for token in tokens if token.kind in _CLOSER])
    are_paired = wanted == sorted([token.kind for token in tokens if token.kind in CLOSERS])
    outside = [at for at in range(start + 1, len(tokens)) if depths[at] <= 0 or not are_paired]
    end = next((at for at in outside if blocks and _ends_item(tokens[at], tokens[start])), len(tokens))
    marks = {"_DO": ("_FROM",), "_OF": ("_ARROW", "_EQUALS")}.get(keyword, ("_EQUALS", "_MACRO"))
    bodies = [at + 1 for at in range(start, end - 1) if tokens[at].kind in marks and not depths[at]]
    return _BlockItem((bodies or [start])[0], end) if bodies or keyword == "_DO" else None


def _perhaps_defined(tokens: list[Token]) -> set[str]:
    """Return the names that stand before a `=` or `<-` on their line."""
    names, line = set[str](), list[Token]()
    for token in tokens:
        if token.kind in ("_EQUALS", "_FROM"):
            names |= {str(each.value) for each in line if each.kind == "NAME"}
        if token.starts_line or token.kind in ("_EQUALS", "_FROM"):
            line.clear()
        line.append(token)
    return names


def _ends_item(token: Token, first: Token) -> bool:
    is_next = token.column == first.column and token.kind not in CONTINUERS
    return token.starts_line and (is_next or token.column < first.column)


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
    starts, unclosed, line = [0], list[int](), 0
    first_unclosed = len(tokens)
    for index, token in enumerate(tokens[:-1]):
        line = index if token.starts_line else line
        while token.kind == _UNREADABLE and unclosed and unclosed[-1] >= line:  # It may hide their closers.
            first_unclosed = min(first_unclosed, unclosed.pop())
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
    first_unclosed = min([first_unclosed, *unclosed])
    return [
        start
        for start, end in pairwise([*starts, len(tokens)])
        if start <= first_unclosed or any(token.kind in _DECLARING for token in tokens[start:end])
    ]
