"""Text to tokens. A token's kind is its terminal in grammar.lark.

Three things depend on what touches a token's left side. After an operand, `.name` selects a field,
`-1` subtracts and `!x` is an operator; anywhere else they are a selector, a number and a strictness mark.
"""

from __future__ import annotations

import re

from msgspec import Struct

from esther.diagnostics.problems import Note, Problem
from esther.diagnostics.source import Source, Span
from esther.syntax.tables import END
from store.values import UNIT, Char, Value

TAB_WIDTH = 4
SEMICOLON = ";"
_WORDS = ("let", "in", "case", "of", "do", "where", "class", "instance", "dynamic", "import", "module", "if")
KEYWORDS = {word: f"_{word.upper()}" for word in _WORDS}
KEYWORDS |= dict.fromkeys(("infix", "infixl", "infixr"), "FIXITY")
_CONSTANTS: dict[str, Value] = {"True": True, "False": False, "UNIT": UNIT}
RESERVED = {
    "=": "_EQUALS", ":==": "_MACRO", "=:": "_ALIAS", "::": "_TYPED", "->": "_ARROW", "<-": "_FROM",
    "<-:": "_FROM_TEXT", "|": "_BAR", "&": "_AND", ":": "_COLON", "..": "_RANGE", "\\\\": "_DRAWN",
    "\\": "_LAMBDA", "|>": "_PIPE", ">>": "_SAVE", "#": "HASH", "#!": "HASH", ".": "_DOT", "^": "_CARET",
}  # fmt: skip
PUNCTUATION = {
    "(": "_LPAR", ")": "_RPAR", "[": "_LBRACKET", "]": "_RBRACKET", "{": "_LBRACE", "}": "_RBRACE",
    ",": "_COMMA", ";": SEMICOLON,
}  # fmt: skip
_ESCAPES = dict(zip("nrtbfva\\\"'", "\n\r\t\b\f\v\a\\\"'", strict=True))

_WORD = r"(?:[^\W\d]|`)[\w`]*(?:'(?!.'|\\))*"
_TEXT = r'"(?:[^"\\\n]|\\.)*"'
_TOKEN = re.compile(
    rf"""(?P<blank>[ \t\r\n\f]+|//.*)|(?P<comment>/\*)|(?P<raw>r"[^"\n]*")|(?P<word>{_WORD})
    |(?P<number>-?[0-9](?:[0-9]*(?:\.[0-9]+)?[eE][-+][0-9]|[0-9]*\.[0-9])?\w*)|(?P<string>{_TEXT})
    |(?P<characters>'(?:[^'\\\n]|\\.)*')|(?P<field>\.(?:{_WORD}|{_TEXT}))|(?P<punctuation>\{{\#Char}}|[][(){{}},;])
    |(?P<symbol>(?:(?!//|/\*)[-~@\#$%^?!+*<>\\/|&=:.])+)""",
    re.VERBOSE,
)


class Token(Struct):
    """`column` counts from the start of the line, and `leads` says whether the token is first on it."""

    kind: str
    value: Value
    start: int
    end: int
    column: int = 0
    leads: bool = False


def tokenise(source: Source) -> list[Token]:
    """Return the tokens, the last of which is `END`."""
    return _Lexer(source).run()


class _Lexer:
    def __init__(self, source: Source) -> None:
        self.source, self.text = source, source.text
        self.tokens: list[Token] = []
        self.position = len(self.text.partition("\n")[0]) if source.name and self.text.startswith("#!") else 0

    def run(self) -> list[Token]:
        while self.position < len(self.text):
            found = _TOKEN.match(self.text, self.position)
            if found is None:
                character = self.text[self.position]
                code = {'"': "unclosed-string", "'": "unclosed-character"}.get(character, "stray-character")
                raise Problem(code, self.span(1), character=character, number=f"U+{ord(character):04X}")
            getattr(self, found.lastgroup or "")(found[0])
        end = self.tokens[-1].end if self.tokens else 0
        self.mark_columns()
        return [*self.tokens, Token(END, None, end, end)]

    def mark_columns(self) -> None:
        previous, column = 0, 0
        for token in self.tokens:
            line_start = self.text.rfind("\n", previous, token.start) + 1
            token.leads = bool(line_start) or token is self.tokens[0]
            if line_start:
                previous, column = line_start, 0
            between, slack = self.text[previous : token.start], column % TAB_WIDTH
            column += len((" " * slack + between).expandtabs(TAB_WIDTH)) - slack
            token.column, previous = column, token.start

    def span(self, length: int) -> Span:
        return Span(self.source, self.position, self.position + length)

    def emit(self, kind: str, length: int, value: Value = None) -> None:
        self.tokens.append(Token(kind, value, self.position, self.position + length))
        self.position += length

    def follows(self, *kinds: str) -> bool:
        return bool(self.tokens) and self.tokens[-1].kind in kinds

    def touches_operand(self) -> bool:
        operands = "NAME", "LITERAL", "FIELD", "SELECTOR", "_RPAR", "_RBRACKET", "_RBRACE"
        return self.follows(*operands) and self.tokens[-1].end == self.position

    def ahead(self, length: int) -> str:
        return self.text[self.position + length : self.position + length + 1]

    def blank(self, text: str) -> None:
        self.position += len(text)

    def comment(self, _: str) -> None:
        depth = 0
        for mark in re.compile(r"/\*|\*/").finditer(self.text, self.position):
            depth += 1 if mark[0] == "/*" else -1
            if not depth:
                self.position = mark.end()
                return
        raise Problem("unfinished-comment", self.span(2))

    def word(self, text: str) -> None:
        if text in _CONSTANTS:
            self.emit("LITERAL", len(text), _CONSTANTS[text])
        elif text == "A" and self.ahead(1) == "." and self.follows("_TYPED"):
            self.emit("_FORALL", 2)
        elif text in KEYWORDS and not self.names_field(text):
            self.emit(KEYWORDS[text], len(text), text)
        else:
            self.emit("NAME", len(text), text)

    def names_field(self, keyword: str) -> bool:
        """Data has columns called `class` and `in`."""
        if not self.follows("_LBRACE", "_COMMA", "_AND"):
            return False
        return self.text[self.position + len(keyword) :].lstrip().startswith(("=", "::"))

    def number(self, text: str) -> None:
        if text[0] == "-" and self.touches_operand():
            self.emit("SYMBOL", 1, "-")
            return
        digits = text.removeprefix("-")
        try:
            if "_" in text or not text.isascii():
                raise ValueError
            if digits[:2] in ("0x", "0X"):
                value: int | float = int(text, 16)
            elif digits.isdecimal():
                value = int(text, 8 if digits[0] == "0" else 10)
            else:
                value = float(text)
        except ValueError:
            octal = Note("leading-zero") if digits.isdecimal() else None
            raise Problem("bad-number", self.span(len(text)), octal, text=text) from None
        if value in (float("inf"), float("-inf")):
            raise Problem("number-too-large", self.span(len(text)), text=text)
        self.emit("LITERAL", len(text), value)

    def raw(self, text: str) -> None:
        self.emit("LITERAL", len(text), text[2:-1])

    def string(self, text: str) -> None:
        self.emit("LITERAL", len(text), self.unescaped(text, 1))

    def characters(self, text: str) -> None:
        value = self.unescaped(text, 1)
        self.emit("LITERAL" if len(value) == 1 else "CHARS", len(text), Char(value) if len(value) == 1 else value)

    def unescaped(self, literal: str, start: int) -> str:
        def meaning(found: re.Match[str]) -> str:
            escape = found[1]
            if escape in _ESCAPES:
                return _ESCAPES[escape]
            if escape[0] in "01234567":
                return chr(int(escape, 8))
            if len(escape) > 1 and (number := int(escape[1:].strip("{}"), 16)) <= 0x10FFFF:
                return chr(number)
            place = self.position + start
            span = Span(self.source, place + found.start(), place + found.end())
            raise Problem("bad-escape", span, Note("raw-strings"), escape=found[0])

        body = literal[start:-1]
        if "\\" not in body:
            return body
        return re.sub(r"\\([0-7]{1,3}|x[0-9a-fA-F]{2}|u\{[0-9a-fA-F]{1,6}}|.)", meaning, body)

    def field(self, text: str) -> None:
        name = self.unescaped(text, 2) if text[1] == '"' else text[1:]
        self.emit("FIELD" if self.touches_operand() else "SELECTOR", len(text), name)

    def punctuation(self, text: str) -> None:
        if text in PUNCTUATION:
            self.emit(PUNCTUATION[text], 1)
        else:
            self.emit("NAME", len(text), "String")

    def symbol(self, text: str) -> None:
        text = self.first_symbol(text)
        following = self.ahead(len(text))
        if text == "." and following == "[" and self.touches_operand():
            self.emit("_INDEX", 2)
        elif text == "!" and (following.isalpha() or following in tuple("_([{")) and not self.touches_operand():
            self.emit("_STRICT", 1)
        else:
            self.emit(RESERVED.get(text, "SYMBOL"), len(text), text)

    def first_symbol(self, run: str) -> str:
        """A run of symbols is one token, except where it plainly is two: `n*-1`, `f=\\x`, `::!Int`, `t^->a`."""
        if run in RESERVED:
            return run
        if len(run) > 1 and run[-1] == "-" and self.ahead(len(run)).isdigit():
            return run[:-1]
        if run[-1] == "\\" and run[:-1] in RESERVED:
            return run[:-1]
        if run[:2] in ("::", "->") and not run[2:].strip("!*."):
            return run[:2]
        return run[0] if run in ("^->", "\\!") else run
