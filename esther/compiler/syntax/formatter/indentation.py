"""The column at which each line starts. It must also give the layout rule the blocks that it found before."""

from __future__ import annotations

from itertools import takewhile

from msgspec import Struct

from esther.compiler.syntax.formatter.outline import ARROWS, SEPARATORS, Outline
from esther.compiler.syntax.lexer import CLOSERS, OPENERS, Token

INDENT = 4
_HALF = INDENT // 2
_FURTHEST, _WIDTH = 44, 120
"""A default goes below the `=` before it only up to that column, and if its line then fits."""
_JOINERS = ARROWS | SEPARATORS | {"SYMBOL", "_PIPE", "_TYPED", "_IN", "_OF", "_CARET"}


class _Context(Struct):
    """A block, or a bracket if it has no `keyword`. `outer` is the indentation of the line that opens it."""

    keyword: Token | None
    outer: int
    column: int | None = None
    """That of a block's items once the first is placed, or of the bracket itself."""
    base: int = 0
    """That of the item or step which further lines continue."""
    is_hanging: bool = False
    """Whether the expression began on a line below, so that its arguments go deeper still."""
    follows_operator: bool = False
    is_padded: bool = False


class Indentation:
    """Is told of each token in turn: first by `before`, and when it has its column, by `at`."""

    def __init__(self, outline: Outline) -> None:
        self.outline, self.tokens = outline, outline.tokens
        self.contexts = [_Context(Token("", None, 0, 0), 0, 0)]
        self.line = 0
        """The indentation of the current line."""
        self._columns: dict[int, int] = {}
        self._line_starts: set[int] = set()
        self._let: Token | None = None

    def before(self, index: int, *, is_first: bool) -> int:
        """Return the token's column if it is the first of its line."""
        previous, closed = self.tokens[index - 1], list[int]()
        inserted = self.outline.inserted.get(previous.end, ()) if index else ["_NEXT"]
        for kind in inserted:
            if kind == "_OPEN":
                self.contexts.append(_Context(previous, self._opening_line()))
            elif kind == "_CLOSE":
                closed.append(self._pop().column or 0)
        if "_NEXT" in inserted:
            context = self.contexts[-1]
            context.base, context.is_hanging, context.follows_operator = context.column or 0, False, False
        if is_first:
            self._line_starts.add(self.tokens[index].start)
            self.line = self.contexts[-1].base if "_NEXT" in inserted else self._continuation(index, closed)
        return self.line

    def at(self, index: int, column: int) -> None:
        token, context = self.tokens[index], self.contexts[-1]
        self._columns[token.start] = column
        if token.kind in CLOSERS:
            self._pop()
        elif token.start not in self.outline.block_braces:
            if context.column is None:
                context.column = context.base = column
            if token.kind in OPENERS:
                outer, is_padded = self._opening_line(), token.start in self.outline.padded
                self.contexts.append(_Context(None, outer, column, column if is_padded else outer, is_padded=is_padded))

    def _opening_line(self) -> int:
        return max([self.line, *[each.column or 0 for each in self.contexts if each.keyword]])

    def _pop(self) -> _Context:
        if (context := self.contexts.pop()).keyword and context.keyword.kind == "_LET":
            self._let = context.keyword
        return context

    def _continuation(self, index: int, closed: list[int]) -> int:
        token, context = self.tokens[index], self.contexts[-1]
        if context.column is None:
            return context.outer + INDENT
        if context.is_padded and token.kind in SEPARATORS | CLOSERS:
            return context.column
        if not (context.keyword or context.is_hanging) and self.tokens[index - 1].kind == "_COMMA":
            context.base = context.column + 1 + context.is_padded
            return context.base
        if token.kind in CLOSERS:
            return context.outer
        if token.kind == "_WHERE" and context.keyword:  # That of an alternative must be deeper than it.
            return context.column + _HALF * (context.keyword.kind == "_OF")
        if token.kind == "_IN" and self._let and self._let.start in self._line_starts:
            return self._columns[self._let.start]
        limit = min(closed, default=None)
        if step := self.outline.steps.get(token.start):
            column = context.column + INDENT * (step.depth + 1)
            if step.below is not None and step.below not in self._line_starts and limit is None:
                aligned = self._columns[step.below]
                column = aligned if column < aligned <= min(_FURTHEST, _WIDTH - self._length(index)) else column
            context.base, context.is_hanging, context.follows_operator = column, False, False
        else:
            column = context.base + INDENT * (1 + self._is_argument(index, context))
        return column if limit is None or column < limit else limit - _HALF

    def _is_argument(self, index: int, context: _Context) -> bool:
        previous, token = self.tokens[index - 1], self.tokens[index]
        if (previous.kind in ARROWS and previous.start in self.outline.steps) or previous.kind in OPENERS:
            context.is_hanging = True
            return False
        if token.kind in _JOINERS or previous.kind == "_COMMA":
            context.follows_operator = token.kind in ("SYMBOL", "_PIPE")
            return False
        return context.follows_operator or (context.is_hanging and previous.kind not in _JOINERS)

    def _length(self, index: int) -> int:
        """Return the most that the line from this token on can take."""
        rest = takewhile(lambda token: not token.starts_line, self.tokens[index + 1 : index + _WIDTH])
        return sum([token.end - token.start + 1 for token in rest])
