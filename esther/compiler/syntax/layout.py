"""The layout rule: turns indentation, braces and semicolons into _OPEN, _NEXT and _CLOSE.

`let`, `where`, `of`, `do` and `#` open a block. A line in the block's column starts its next item, and a
line to the left of it ends the block. So does any token that the block's last item cannot take, such as
`)` or `in`. A line that starts with a token which cannot start an item, such as `|`, continues one.
"""

from __future__ import annotations

from typing import Protocol

from msgspec import Struct

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.syntax.lexer import CLOSERS, OPENERS, SEMICOLON, Token
from esther.compiler.syntax.tables import END

MAX_NESTING = 200

BLOCK_KEYWORDS = frozenset({"_LET", "_WHERE", "_OF", "_DO", "HASH"})
CONTINUERS = CLOSERS | {"_WHERE", "_BAR", "_EQUALS", "_ARROW", "_IN", "_OF", "_PIPE", "_SAVE", "_COMMA", "HASH"}
_MARKS = frozenset({"_EQUALS", "_ARROW", "_TYPED", "_MACRO"})
_PAST_MARKS = frozenset({SEMICOLON, "_FROM", "_LAMBDA", "_LET", "_CASE", "_DO", "_IN", "_DYNAMIC"})


class Parser(Protocol):
    def accepts(self, kind: str) -> bool: ...

    def feed(self, token: Token, cause: Token, opener: Token | None) -> None:
        """Shift a token. An error is reported at `cause`, the source token, and names the open bracket `opener`."""


class _Context(Struct):
    """A layout context: a block or a bracket. A block in braces is both. `mark` is its first item's `first_mark`."""

    keyword: str | None = None
    column: int = -1
    opener: Token | None = None
    mark: str | None = None


class Layout:
    def __init__(self, source: Source, tokens: list[Token], parser: Parser) -> None:
        self.source, self.tokens, self.parser = source, tokens, parser
        self.contexts = [_Context("", tokens[0].column)]
        self.index = 0
        self.is_new = True  # The innermost block has no item yet.
        self.separated = False

    def run(self) -> None:
        while self.index < len(self.tokens):
            token = self.tokens[self.index]
            if token.starts_line and not self.is_new and self.tokens[self.index - 1].kind != "_PIPE":
                self.align(token)
            if token.kind == SEMICOLON:
                self.separate(token)
            else:
                self.take(token)
            self.index += 1
            if token.kind in BLOCK_KEYWORDS:
                self.open(token.kind)

    @property
    def is_implicit(self) -> bool:
        return len(self.contexts) > 1 and self.contexts[-1].opener is None

    def feed(self, token: Token) -> None:
        opener = next((context.opener for context in reversed(self.contexts) if context.opener), None)
        self.parser.feed(token, self.tokens[self.index], opener)

    def insert(self, kind: str) -> None:
        end = self.tokens[self.index - 1].end
        self.feed(Token(kind, None, end, end))

    def push(self, context: _Context) -> None:
        if len(self.contexts) > MAX_NESTING:
            token = self.tokens[self.index]
            raise Problem("nested-too-deep", Span(self.source, token.start, token.end), limit=MAX_NESTING)
        self.contexts.append(context)

    def open(self, keyword: str) -> None:
        token, brace = self.tokens[self.index], None
        self.insert("_OPEN")
        after_pattern = ("_FROM",) if keyword == "_DO" else ("_EQUALS", "_ARROW", "_BAR")
        if token.kind == "_LBRACE" and self.after_bracket() not in after_pattern:
            brace, self.index = token, self.index + 1
        elif token.starts_line and any(token.column == context.column for context in self.contexts):
            raise Problem("block-not-indented", Span(self.source, token.start, token.end))
        self.push(_Context(keyword, self.tokens[self.index].column, brace, self.first_mark(self.index)))
        self.is_new = True

    def close(self) -> None:
        self.insert("_CLOSE")
        self.contexts.pop()

    def align(self, token: Token) -> None:
        while self.is_implicit and token.column < self.contexts[-1].column:
            self.close()
        column = self.contexts[-1].column
        if token.column == column or (len(self.contexts) == 1 and token.column < column):
            self.separated = True

    def separate(self, semicolon: Token) -> None:
        while self.is_implicit and not self.continues(self.contexts[-1]):
            self.close()
        if self.contexts[-1].keyword is None:
            self.feed(semicolon)
        self.separated = not self.is_new

    def continues(self, block: _Context) -> bool:
        """After a `;`, whether what follows looks like an item of this block rather than of one around it."""
        following = self.tokens[self.index + 1]
        if block.keyword == "_DO" or following.starts_line or following.kind in CONTINUERS:
            return True
        mark = self.first_mark(self.index + 1)
        return mark in ("_ARROW", block.mark) if block.keyword == "_OF" else mark not in (None, "_ARROW")

    def take(self, token: Token) -> None:
        if self.separated and token.kind not in CONTINUERS:
            self.insert("_NEXT")
        while self.is_implicit and (self.ends_alternatives(token) or not self.parser.accepts(token.kind)):
            self.close()
        self.separated = self.is_new = False
        if token.kind == "_RBRACE" and self.contexts[-1].keyword:
            self.feed(Token("_CLOSE", None, token.start, token.end))
        else:
            self.feed(token)
        if token.kind in OPENERS:
            self.push(_Context(opener=token))
        elif token.kind in CLOSERS:
            self.contexts.pop()

    def ends_alternatives(self, token: Token) -> bool:
        """A `where` belongs to one alternative of a `case` only if it is indented below it."""
        block = self.contexts[-1]
        return (
            token.kind == "_WHERE"
            and block.keyword == "_OF"
            and not (token.starts_line and token.column > block.column)
        )

    def first_mark(self, start: int) -> str | None:
        """Find the `=`, `->` or `::` of the item that starts here, if it has one."""
        depth = 0
        for index in range(start, len(self.tokens)):
            kind = self.tokens[index].kind
            depth += (kind in OPENERS) - (kind in CLOSERS)
            if depth < 0 or (depth == 0 and kind in _PAST_MARKS):
                break
            if depth == 0 and kind in _MARKS:
                return kind
        return None

    def after_bracket(self) -> str:
        """Return the kind of the token after the bracket that opens here. A record pattern has `=` or `<-` there."""
        depth = 0
        for index in range(self.index, len(self.tokens) - 1):
            kind = self.tokens[index].kind
            depth += (kind in OPENERS) - (kind in CLOSERS)
            if depth == 0:
                return self.tokens[index + 1].kind
            if depth == 1 and kind == SEMICOLON:
                break
        return END
