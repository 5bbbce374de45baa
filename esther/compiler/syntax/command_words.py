"""Reads the words of a command: quotes, `$`, `~`, splices and braces."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from itertools import chain, groupby, product
from typing import Protocol

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.syntax.tree import Expr
from esther.runtime.command_tree import Command, Home, Nested, Part, Splice, Text, Variable, Word

MAX_WORDS = 100_000
MAX_NESTING = 50
NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_ENDS_WORD = " \t\r\n;|&<>()"
_PLAIN = re.compile(r"""[^ \t\r\n;|&<>()'"\\$`{},~:=]+|.""", re.DOTALL)
_PLAIN_IN_QUOTES = re.compile(r'[^"\\$`{]+|.', re.DOTALL)
_BOUND = r"\d{1,100}"
_RANGE = re.compile(rf"\{{(?:(-?{_BOUND})\.\.(-?{_BOUND})|([a-zA-Z])\.\.([a-zA-Z]))(?:\.\.-?({_BOUND}))?}}")
_LITERAL_BRACES = re.compile(r"\{-?\d*}")
_COUNTS = re.compile(r"\{\d*,\d*}")


class OuterLexer(Protocol):
    """The lexer of the Esther text around a command."""

    source: Source

    def splice(self, position: int) -> tuple[Expr, int]:
        """Parse the expression in the braces that open here. Return it, and the position after them."""

    def interpolated(self, start: int) -> tuple[Expr, int]: ...

    def unescaped(self, start: int, end: int) -> str: ...


class WordReader:
    def __init__(self, lexer: OuterLexer, position: int, nested: Callable[[], Command]) -> None:
        """`nested` reads the command whose `$(` is at the position."""
        self.lexer, self.text, self.position, self.nested = lexer, lexer.source.text, position, nested
        self.splices: list[Expr] = []
        self._open_words = 0

    def span(self, length: int, start: int | None = None) -> Span:
        start = self.position if start is None else start
        return Span(self.lexer.source, start, min(start + length, len(self.text)))

    def at(self, *prefixes: str) -> bool:
        return self.text.startswith(prefixes, self.position)

    def take(self, pattern: str | re.Pattern[str]) -> re.Match[str] | None:
        if found := re.compile(pattern).match(self.text, self.position):
            self.position = found.end()
        return found

    def at_word(self, ends: str = _ENDS_WORD) -> bool:
        return self.position < len(self.text) and self.text[self.position] not in ends

    def words(self, *, is_value: bool = False, ends: str = _ENDS_WORD) -> list[Word]:
        """Read one word, which braces may make several. In a variable's value nothing is split or globbed."""
        start, count, pieces = self.position, 1, list[list[Word]]()
        if self._open_words > MAX_NESTING:
            raise Problem("nested-too-deep", self.span(1), limit=MAX_NESTING)
        self._open_words += 1
        is_assignment = is_value or re.compile(f"{NAME}=").match(self.text, start) is not None
        while self.at_word(ends):
            may_be_home = self.position == start or (is_assignment and self.text[self.position - 1] in "=:")
            if may_be_home and (home := self.take(r"~([\w.-]*)(?![^/:,}\s;|&<>()])")):
                choices: list[Word] = [(Home(home[1]),)]
            elif self.at("{"):
                choices = self.braces(is_value)
            else:
                choices = [self.parts(is_value)]
            self._limit_words(count := count * len(choices), start)
            pieces.append(choices)
        self._open_words -= 1
        return _combinations(pieces)

    def _limit_words(self, count: int, start: int) -> None:
        if count > MAX_WORDS:
            raise Problem("too-many-words", self.span(self.position - start, start), limit=MAX_WORDS)

    def parts(self, is_value: bool) -> Word:
        if self.at("'"):
            if quoted := self.take(r"'([^']*)'"):
                return (Text(quoted[1], True),)
            raise Problem("unfinished-quote", self.span(1))
        if self.at('"'):
            return self.double_quoted()
        if self.take(r"\\\r?\n"):
            return ()
        if escaped := self.take(r"\\(.)"):
            return (Text(escaped[1], True),)
        if self.at("\\"):
            raise Problem("unfinished-line", self.span(1))
        if quoted := self.take(r"\$'((?:[^'\\]|\\.)*)'"):
            return (Text(self.lexer.unescaped(*quoted.span(1)), True),)
        if self.at('$"'):
            return (self.spliced(*self.lexer.interpolated(self.position)),)
        if self.at("$", "`"):
            return (self.dollar(is_quoted=is_value),)
        plain = self.take(_PLAIN)
        return (Text(plain[0] if plain else "", is_value),)

    def double_quoted(self) -> Word:
        opening, parts = self.span(1), list[Part]([Text("", True)])
        self.position += 1
        while not self.take('"'):
            if self.position == len(self.text):
                raise Problem("unfinished-quote", opening)
            if escaped := self.take(r'\\(?:\r?\n|(["\\$`{}]))'):
                parts.append(Text(escaped[1] or "", True))
            elif self.at("$", "`"):
                parts.append(self.dollar(is_quoted=True))
            elif self.at("{"):
                counts = self.take(_COUNTS)
                parts.append(Text(counts[0], True) if counts else self.literal_braces() or self.splice())
            elif plain := self.take(_PLAIN_IN_QUOTES):
                parts.append(Text(plain[0], True))
        return tuple(parts)

    def dollar(self, *, is_quoted: bool) -> Part:
        for prefix, shown, advice in ("`", "`...`", "sh-backticks"), ("$((", "$(( ))", "sh-arithmetic"):
            if self.at(prefix):
                raise Problem("sh-only", self.span(len(prefix)), Note(advice), text=shown)
        if self.at("$("):
            return Nested(self.nested(), is_quoted)
        if named := self.take(rf"\$({NAME}|[?$!])|\$\{{({NAME}|[?$!])}}"):
            return Variable(named[1] or named[2])
        start = self.position
        if defaulted := self.take(rf"\$\{{({NAME})(:?-)"):
            default = self.words(is_value=True, ends="}")[0]
            if not self.take("}"):
                raise Problem("unfinished-line", self.span(0), Note("still-open", self.span(2, start), bracket="${"))
            return Variable(defaulted[1], defaulted[2], default)
        if other := self.take(r"\$\{[^}\n]*}?|\$[0-9@*#!]"):
            advice = "sh-expansion" if other[0][1] == "{" else "sh-arguments"
            raise Problem("sh-only", self.span(len(other[0]), start), Note(advice), text=other[0])
        self.position += 1
        return Text("$", True)

    def literal_braces(self) -> Text | None:
        """`{}` and `{3}` mean something to find and grep, and `@{...}` to git."""
        found = self.take(r"\{[^{}\n]*}" if self.text[self.position - 1] == "@" else _LITERAL_BRACES)
        return Text(found[0], True) if found else None

    def splice(self) -> Splice:
        return self.spliced(*self.lexer.splice(self.position))

    def spliced(self, expr: Expr, end: int) -> Splice:
        self.position = end
        self.splices.append(expr)
        return Splice(len(self.splices) - 1)

    def braces(self, is_value: bool) -> list[Word]:
        if literal := self.literal_braces():
            return [(literal,)]
        start = self.position
        if bounds := self.take(_RANGE):
            return [(Text(each, True),) for each in _range(bounds, self.span(len(bounds[0]), start))]
        if not self.has_alternatives():
            return [(self.splice(),)]
        choices: list[Word] = []
        while self.take("[{,]"):
            choices += self.words(is_value=is_value, ends=_ENDS_WORD + ",}")
            self._limit_words(len(choices), start)
            if self.take("}"):
                return choices
        raise Problem("unexpected", self.span(1), Note("expected", what="`}`"), token=self.span(1))

    def has_alternatives(self) -> bool:
        """`{a,b}` has a comma of its own, and no space or bracket that would make it an expression."""
        depth, commas = 0, 0
        for mark in re.compile(r"""'[^']*'|"(?:[^"\\]|\\.)*"|\\.|[][{}(),\s]""").finditer(self.text, self.position):
            depth += (mark[0] in "{[") - (mark[0] in "}]")
            commas += mark[0] == "," and depth == 1
            if depth == 0 or (depth == 1 and (mark[0].isspace() or mark[0] in "()")):
                return depth == 0 and commas > 0
        return False


def _range(bounds: re.Match[str], span: Span) -> list[str]:
    low, high, first_letter, last_letter, written_step = bounds.groups()
    first, last = (int(low), int(high)) if low else (ord(first_letter), ord(last_letter))
    step, direction = int(written_step or 1) or 1, 1 if first <= last else -1
    if abs(last - first) // step >= MAX_WORDS:
        raise Problem("too-many-words", span, limit=MAX_WORDS)
    numbers = range(first, last + direction, step * direction)
    if not low:
        return [chr(number) for number in numbers]
    width = max(len(low), len(high)) if any(re.match(r"-?0\d", bound) for bound in (low, high)) else 0
    return [f"{number:0{width}}" for number in numbers]


def _combinations(pieces: list[list[Word]]) -> list[Word]:
    """Return a word for each way to choose from every piece. What all of them share is joined only once."""
    factors: list[list[Word]] = []
    for is_shared, run in groupby(pieces, lambda choices: len(choices) == 1):
        neighbours = list(run)
        factors += [[_joined(chain(*neighbours))]] if is_shared else neighbours
    return [_joined(chosen) for chosen in product(*factors)]


def _joined(words: Iterable[Word]) -> Word:
    """Neighbouring texts that are quoted alike become one."""
    parts: list[Part] = []
    for is_quoted, run in groupby(chain(*words), lambda part: part.is_quoted if isinstance(part, Text) else None):
        if is_quoted is None:
            parts += run
        else:
            parts.append(Text("".join([part.text for part in run if isinstance(part, Text)]), is_quoted))
    return tuple(parts)
