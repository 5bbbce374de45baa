"""A stage of a line as Esther's lexer and parser read it, before it is known whether it is Esther at all."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import cached_property

from msgspec import Struct

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.syntax.lexer import CLOSERS, OPENERS, SEMICOLON, Lexer, Token
from esther.compiler.syntax.tables import END

UNREADABLE = ""
"""The kind of a token that stands for text which the lexer refuses. Its value is the code of the problem."""

_HEAD = re.compile(r"\s*([^\s;|&<>()]*)")
_REST_OF_WORD = r"""(?s)(?:'[^']*'|"(?:[^"\\]|\\.)*"|\\.|[^\s;])+"""
_ESCAPED = r"\\(?:[);]|\((?!\S))"


class Word(Struct, frozen=True):
    """Tokens that touch, or that lie within one pair of brackets. A `;` is a word by itself."""

    text: str
    tokens: tuple[Token, ...]

    @property
    def kind(self) -> str:
        return self.tokens[0].kind

    @property
    def start(self) -> int:
        return self.tokens[0].start

    @property
    def end(self) -> int:
        return self.tokens[-1].end

    @property
    def is_option(self) -> bool:
        return self.text == "--" or (self.text[0] == "-" and self.text.lstrip("-")[:1].isalpha())

    @property
    def is_string(self) -> bool:
        return len(self.tokens) == 1 and self.text.startswith(('"', 'r"', '$"'))

    @property
    def has_expansion(self) -> bool:
        """Whether sh would put a variable or a command's output in it."""
        return not self.text.startswith(("$(", '$"', 'r"')) and bool(
            re.search(r"(?<!\\)\$[\w{(?#!@]|(?<!\w)`.*`(?=.)", self.text)
        )

    @property
    def is_never_a_value(self) -> bool:
        """Whatever names there are: an option, a path, a variable, or text that is no token."""
        if self.kind in OPENERS or self.kind in ("LITERAL", "EMBEDDED"):
            return False
        is_path = self.text in (".", "..") or self.text.startswith(("./", "../", "~/", "*."))
        is_path |= self.text[0] == "/" and self.text[1:2].isalpha()
        return self.is_option or is_path or self.has_expansion or self.kind in (UNREADABLE, "CHARS", SEMICOLON)

    @property
    def is_bracketed(self) -> bool:
        is_call = self.kind == "NAME" and any(token.kind in ("_LPAR", "_INDEX") for token in self.tokens)
        return is_call or self.kind in OPENERS or self.text.startswith("$(")

    @property
    def is_file_name(self) -> bool:
        """Whether it is like `user.name` or `my-file`, which no pattern is."""
        kinds = [token.kind for token in self.tokens]
        is_joined = len(kinds) > 1 and kinds[1] != "_ALIAS" and kinds[-1] in ("FIELD", "NAME")
        return is_joined and self.kind == "NAME" and self.text[0].islower()


class Stage:
    """It ends before `|>`, a comment, a bracket that it did not open, or a line that starts at the margin.

    `head` is its first word as sh would cut it. Nothing more is read until it is asked for.
    """

    def __init__(self, lexer: Lexer, start: int, *, is_first: bool, depth: int = 0) -> None:
        self.lexer, self.text, self.is_first, self.depth = lexer, lexer.text, is_first, depth
        found = _HEAD.match(self.text, start)
        assert found
        self.head, self.start, self._from = found[1], found.start(1), start

    def at(self, position: int) -> Stage:
        """Return what would be the stage if it started further on."""
        return Stage(self.lexer, position, is_first=self.is_first, depth=self.depth + 1)

    @cached_property
    def rest(self) -> Stage:
        return self.at(self.start + len(self.head))

    @cached_property
    def _read(self) -> tuple[list[Token], int]:
        lexer, end = self.lexer.branch(self._from), len(self.text)
        while lexer.position < end:
            count, depth = len(lexer.tokens), lexer.depth
            _step(lexer)
            if len(lexer.tokens) > count and not depth and self._ends(lexer.tokens[-1]):
                end = lexer.tokens.pop().start
        lexer.mark_columns()
        return lexer.tokens, end

    def _ends(self, token: Token) -> bool:
        if token.start > self._from and self.text[token.start - 1] == "\n" and self.text[token.start] not in "|=#":
            return True
        if token.kind == "HASH":
            return self.text[token.start - 1] == " " and not self._starts_line(token)
        return token.kind == "_PIPE" or token.kind in CLOSERS

    def _starts_line(self, token: Token) -> bool:
        return not self.text[self.text.rfind("\n", 0, token.start) + 1 : token.start].strip()

    @property
    def tokens(self) -> list[Token]:
        return self._read[0]

    @property
    def end(self) -> int:
        """Where what follows it starts."""
        return self._read[1]

    @property
    def is_last(self) -> bool:
        return not self.text.startswith(("|>", ")", "]", "}"), self.end)

    @cached_property
    def words(self) -> list[Word]:
        return self.words_of(self.tokens)

    def words_of(self, tokens: Iterable[Token]) -> list[Word]:
        runs, depth = list[list[Token]](), 0
        for token in tokens:
            last = runs[-1][-1] if runs else None
            if last and (depth or (last.end == token.start and SEMICOLON not in (last.kind, token.kind))):
                runs[-1].append(token)
            else:
                runs.append([token])
            depth += (token.kind in OPENERS) - (token.kind in CLOSERS)
        return [Word(self.text[run[0].start : run[-1].end], tuple(run)) for run in runs]

    @property
    def parses(self) -> bool:
        """Whether Esther's parser takes it for an expression."""
        if not self.tokens or any(token.kind == UNREADABLE for token in self.tokens):
            return False
        try:
            self.lexer.parse([*self.tokens, Token(END, None, self.tokens[-1].end, self.tokens[-1].end)])
        except Problem:
            return False
        return True


def _step(lexer: Lexer) -> None:
    if escaped := re.compile(_ESCAPED).match(lexer.text, lexer.position):
        lexer.emit(UNREADABLE, len(escaped[0]), "stray-character")
        return
    try:
        lexer.step()
    except Problem as problem:
        if problem.headline.code == "unfinished-string":
            lexer.emit("LITERAL", len(lexer.text) - lexer.position, "")
            return
        rest = re.compile(_REST_OF_WORD).match(lexer.text, lexer.position)
        lexer.emit(UNREADABLE, len(rest[0]) if rest else 1, problem.headline.code)
