"""A function of the user's own with the words of a command for arguments, as in `biggest 2 ./src --all`.

A stage is one only if it holds something that no expression can: a name or an operator that is not defined, or text
that is no token. So no line that is valid otherwise changes its meaning. docs/maintaining.md has the rules.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import takewhile
from typing import Protocol

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Span
from esther.compiler.syntax import bare_commands, tree
from esther.compiler.syntax.bare_commands import Owner
from esther.compiler.syntax.lexer import KEYWORDS, SEMICOLON, Lexer, Token
from esther.compiler.syntax.stages import UNREADABLE, Stage

_BINDERS = frozenset(
    {*KEYWORDS.values(), "_LAMBDA", "_ARROW", "_EQUALS", "_MACRO", "_ALIAS", "_TYPED", "_FROM", "_SAVE"}
)
"""After one of these, a name may be defined that the store does not have."""
_NEVER_IN_EXPRESSIONS = ("CHARS", "_DOT", "_RANGE", "_COLON", "_COMMA", UNREADABLE)
_OPTION = r"--[^\W\d][\w-]*"
_QUALIFIED = r"\w+\.(?:[\w`']+|[-~@#$%^?!+*<>/|&=:]+)"
_MEMBER = r"\.(?:[\w`']+|[-~@#$%^?!+*<>\\/|&=:.]+)"
"""The rest of a qualified name."""
_TO_FILE = r"[<>][ \t]*[^\s|]*[./][^\W\d]"


class Names(bare_commands.Vocabulary, Protocol):
    def is_function(self, name: str) -> bool: ...

    def is_infix(self, name: str) -> bool: ...

    def takes_only_data(self, name: str) -> bool:
        """Whether a function's type rules out a function as any of its arguments."""

    def exists(self, path: str) -> bool: ...

    def value_near(self, word: str) -> str | None:
        """Return the name of a value of the user's own that is this word, or close to it."""


def invocation(lexer: Lexer, name: str, names: Names, *, is_first: bool) -> tree.Expr | None:
    """Read the stage that starts with the name, if it is an invocation."""
    line = lexer.text.rfind("\n", 0, lexer.position)  # What this line's `<-` binds is not in scope on it.
    before = [token for token in _outside_brackets(lexer.tokens) if token.kind != "_FROM" or token.start < line]
    if any(token.kind in _BINDERS for token in before):
        return None
    stage = _Stage(lexer, names)
    signs = stage.signs_of_command()
    if not (any(re.match(_OPTION, sign) for sign in signs) or (signs and names.is_function(name))):
        return None
    is_plain = all(re.fullmatch(r"[^\W\d][\w.']*", sign) and not names.exists(sign) for sign in signs)
    for word in stage.words():
        head = re.match(r"[^\W\d]\w*", word.text)
        if head and not names.exists(word.text) and (near := names.value_near(head[0]) or names.value_near(word.text)):
            if is_plain:
                return None
            meant = near if "." in near else near + word.text[head.end() :]
            raise Problem("word-or-name", word, Note("quote-or-brace", word=word, name=meant), word=word, name=near)
    from esther.compiler.syntax.commands import parse_invocation

    unknown = stage.unknown if is_plain else None
    return parse_invocation(lexer, tree.Name(lexer.span(len(name)), name), unknown, is_first=is_first)


def _outside_brackets(tokens: list[Token]) -> Iterator[Token]:
    depth = 0
    for token in tokens:
        depth -= token.kind in ("_RPAR", "_RBRACKET", "_RBRACE")
        if depth <= 0:
            yield token
        depth += token.kind in ("_LPAR", "_LBRACKET", "_LBRACE", "_LARRAY", "_INDEX")


class _Stage:
    """Finds the words of a stage that no expression can hold."""

    def __init__(self, lexer: Lexer, names: Names) -> None:
        self.source, self.text, self.names = lexer.source, lexer.text, names
        self.unknown: tree.Name | None = None
        self.all = list(
            takewhile(lambda token: token.kind != "_SAVE", Stage(lexer, lexer.position, is_first=True).tokens)
        )
        if any(token.kind == UNREADABLE and not self._may_be_word(token) for token in self.all):
            self.all = []
        self.tokens = list(_outside_brackets(self.all))[1:]

    def _may_be_word(self, token: Token) -> bool:
        is_pattern = token.value == "unfinished-comment" and not self.text[token.start - 1].isspace()
        return is_pattern or token.value in ("bad-number", "stray-character", "bad-escape")

    def word_of(self, token: Token) -> Span:
        start, end = token.start, token.end
        while not self.text[start - 1].isspace():
            start -= 1
        while end < len(self.text) and not self.text[end].isspace() and not self.text.startswith("|>", end):
            end += 1
        return Span(self.source, start, end)

    def words(self) -> Iterator[Span]:
        """Yield the words that start with a name, up to the next program."""
        for token in self.tokens:
            if token.kind == "_BAR":
                return
            if token.kind == "NAME" and self.text[token.start - 1].isspace():
                yield self.word_of(token)

    def signs_of_command(self) -> list[str]:
        """Return the words that no expression holds, or none if anything shows that an expression is meant."""
        signs: list[str] = []
        for token in self.tokens:
            word = self.word_of(token)
            if self._is_esther(token, word):
                return []
            if self._is_invalid(token, word):
                signs.append(word.text)
        return signs

    def _is_esther(self, token: Token, word: Span) -> bool:
        is_first, is_whole = token.start == word.start, token.end - token.start == len(word.text)
        if "\n" in self.text[self.all[0].start : token.start] or token.kind == "_LPAR" or word.text == "_":
            return True
        if token.kind == SEMICOLON or (token.kind == "NAME" and is_whole and self.names.is_infix(token.value)):
            return True
        if token.kind == "NAME" and (member := re.compile(_MEMBER).match(self.text, token.end)):
            return self.names.owner(token.value + member[0]) is not Owner.NOBODY
        if token.kind == "LITERAL":
            return self.text.startswith('r"', token.start)
        if token.kind in _BINDERS:  # Unless it is in `--max=3`, `./in` or `my\ file`.
            is_in_option = re.match(_OPTION + "=", word.text) is not None
            is_inside = token.kind in KEYWORDS.values() or (token.kind == "_LAMBDA" and word.text.endswith("\\"))
            return is_first and (is_whole or token.kind == "_LAMBDA") if is_inside else not is_in_option
        if token.kind == "_LBRACE":
            return re.compile(r"\{[^{}]*?(?<![=<>])[=&](?![=&])").match(self.text, token.start) is not None
        if token.kind == "_BAR":  # A guard, whose result may come on the next line.
            program = re.compile(r"\|\s*([\w./-]+)").match(self.text, token.start)
            before = {each.value for each in self.tokens if each.kind == "NAME" and each.start < token.start}
            is_tested = any(
                each.kind == "NAME" and each.value in before for each in self.tokens if each.start > token.start
            )
            return is_tested or not program or not self.names.is_program(program[1])
        if token.kind == "SYMBOL" and is_whole and self.names.is_infix(token.value):
            return not (self._is_last_operator(token) or re.compile(_TO_FILE).match(self.text, token.start))
        return token.kind == "_LBRACKET" and is_first

    def _is_last_operator(self, token: Token) -> bool:
        """Whether a word that may be a path has no right operand."""
        is_last = token is self.tokens[-1] or re.compile(rf"\s+(?:{_OPTION}|\|)").match(self.text, token.end)
        return token.value in ("*", "/", "-") and bool(is_last)

    def _is_path_named_like_function(self, token: Token) -> bool:
        """`~`, or a folder called `lines`, where no function could be an argument."""
        names, is_argument = self.names, all(each.kind != "SYMBOL" for each in self.tokens if each.start < token.start)
        is_path = token.value == "~" or names.exists(token.value)
        return is_argument and is_path and names.is_function(token.value) and names.takes_only_data(self.all[0].value)

    def _is_invalid(self, token: Token, word: Span) -> bool:
        if token.kind not in ("NAME", "SYMBOL"):
            return token.kind in (*_NEVER_IN_EXPRESSIONS, "_BAR")
        if re.fullmatch(r"[A-Z]\w*(?:\.\w+)+", word.text) and not self.names.exists(word.text):
            return False  # More likely a slip in a qualified name.
        if (qualified := re.match(_QUALIFIED, word.text)) and self.names.owner(qualified[0]) is not Owner.NOBODY:
            return False
        if token.value != "it" and self.names.owner(token.value) is Owner.NOBODY:
            if token.kind == "NAME" and not self.unknown:
                self.unknown = tree.Name(Span(self.source, token.start, token.end), token.value)
            return True
        if word.text == token.value and self._is_path_named_like_function(token):
            return True
        if token.kind == "SYMBOL":
            return token.start == word.start and self._is_last_operator(token)
        return bool(re.compile(r"\.\w").match(self.text, token.end)) and self.names.is_function(token.value)  # log.txt
