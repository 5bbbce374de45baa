"""Text to tokens. A token's kind is its terminal in grammar.lark.

Three things depend on what touches a token's left side. After an operand, `.name` selects a field,
`-1` subtracts and `!x` is an operator; anywhere else they are a selector, a number and a strictness mark.
`...` is a spread where a field can start, and an operator anywhere else.

A `#` line is a comment if it is the first, or starts at the margin and defines nothing. Clean's `from Std... import`
is skipped, as those names are always there.

A command or an interpolated string is one token, which holds its tree. The expressions in its braces are
read by a lexer of their own.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Protocol

from msgspec import Struct

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.syntax.tables import END
from esther.compiler.syntax.tree import Expr, Interpolation, Literal
from store.model.values import UNIT, Char, Value

TAB_WIDTH = 4
MAX_SPLICES = 20
SEMICOLON = ";"
_WORDS = ("let", "in", "case", "of", "do", "where", "class", "instance", "dynamic", "import", "module", "if")
KEYWORDS = {word: f"_{word.upper()}" for word in _WORDS}
KEYWORDS |= dict.fromkeys(("infix", "infixl", "infixr"), "FIXITY")
_CONSTANTS: dict[str, Value] = {"True": True, "False": False, "UNIT": UNIT}
RESERVED = {
    "=": "_EQUALS", "=>": "_EQUALS", ":==": "_MACRO", "=:": "_ALIAS", "::": "_TYPED", "->": "_ARROW",
    "<-": "_FROM", "<-:": "_FROM_ARRAY", "|": "_BAR", "&": "_AND", ":": "_COLON", "..": "_RANGE",
    "\\\\": "_DRAWN", "\\": "_LAMBDA", "|>": "_PIPE", ">>": "_SAVE", "#": "HASH", "#!": "HASH",
    ".": "_DOT", "^": "_CARET",
}  # fmt: skip
PUNCTUATION = {
    "(": "_LPAR", ")": "_RPAR", "[": "_LBRACKET", "]": "_RBRACKET", "{": "_LBRACE", "}": "_RBRACE",
    ",": "_COMMA", ";": SEMICOLON,
}  # fmt: skip
OPENERS = frozenset({"_LPAR", "_LBRACKET", "_LBRACE", "_LARRAY", "_INDEX"})
CLOSERS = frozenset({"_RPAR", "_RBRACKET", "_RBRACE", END})
_ESCAPES = dict(zip("nrtbfvae\\\"'{}", "\n\r\t\b\f\v\a\x1b\\\"'{}", strict=True))

_WORD = r"(?:[^\W\d]|`)[\w`]*(?:'(?!.'|\\))*"
_TEXT = r'"(?:[^"\\\n]|\\.)*"'
_WITH_UNIT = r"(?i)[0-9.]+(?:[kmgt]i?b?|m?s|sec|min|h|hr|d|day)"
LONG_RAW = r'r""".*?"{3,}'
"""A raw string that may hold quotes, even at its end."""
TEXT_BLOCK = r'[r$]?"{3}[ \t]*(?=\r?\n|\Z)'
"""What opens a string of several lines."""
_LAST_AND = r"&[ \t\r]*(?://.*)?(?:\s*\Z|\n(?![ \t]))"
_TOKEN = re.compile(
    rf"""(?P<blank>[ \t\r\n\f]+|//.*|\A\#.*|(?<![^\n])(?:\#[^=\n]*(?![^\n])|from[ ]+Std\w+[ ]+import.*))
    |(?P<comment>/\*)|(?P<text_block>{TEXT_BLOCK})
    |(?P<raw>{LONG_RAW}|r"[^"\n]*")|(?P<word>{_WORD})
    |(?P<number>-?[0-9](?:[0-9]*(?:\.[0-9]+)?[eE][-+][0-9]|[0-9]*\.[0-9])?\w*)|(?P<string>{_TEXT})
    |(?P<characters>'(?:[^'\\\n]|\\.)*')|(?P<field>\.(?:{_WORD}|{_TEXT}))|(?P<punctuation>\{{\#\.?Char}}|[][(){{}},;])
    |(?P<command>\$\()|(?P<interpolation>\$")|(?P<symbol>(?:(?!//|/\*|\$[("])[-~@\#$%^?!+*<>\\/|&=:.])+)""",
    re.VERBOSE,
)


class Token(Struct):
    """`column` counts from the start of the line, with tabs expanded."""

    kind: str
    value: Value
    start: int
    end: int
    column: int = 0
    starts_line: bool = False


class Prompt(Protocol):
    """Recognises the commands that a line at the prompt may hold without `$( )`."""

    def is_command(self, lexer: Lexer, is_first: bool) -> bool:
        """Whether the stage that starts here is a command."""

    def is_alias(self, name: str) -> bool:
        """Whether a name is that of a `Command`."""

    def aliases(self) -> Mapping[str, str]:
        """Return those of sh."""

    def invocation(self, lexer: Lexer, is_first: bool) -> Expr | None:
        """Read the stage that starts here, if it is a function with the words of a command."""


def plain_tokens(text: str) -> list[Token]:
    """Tokenise text that may hold no splice, such as a name or a type. This needs no parser."""

    def refuse(_: list[Token]) -> Expr:
        raise Problem("unclosed-splice", None)

    return Lexer(Source(text), 0, refuse, None).run()


def end_of_comment(text: str, start: int) -> int | None:
    depth = 0
    for mark in re.compile(r"/\*|\*/").finditer(text, start):
        if not (depth := depth + (1 if mark[0] == "/*" else -1)):
            return mark.end()
    return None


def unescaped(source: Source, start: int, end: int) -> str:
    """Return what the inside of a literal means."""

    def meaning(found: re.Match[str]) -> str:
        escape = found[1]
        if escape in _ESCAPES:
            return _ESCAPES[escape]
        if escape[0] in "01234567":
            return chr(int(escape, 8))
        if len(escape) > 1 and (number := int(escape[1:].strip("{}"), 16)) <= 0x10FFFF:
            return chr(number)
        span = Span(source, start + found.start(), start + found.end())
        raise Problem("bad-escape", span, Note("raw-strings"), escape=found[0])

    body = source.text[start:end]
    if "\\" not in body:
        return body
    return re.sub(r"\\([0-7]{1,3}|x[0-9a-fA-F]{2}|u\{[0-9a-fA-F]{1,6}}|u[0-9a-fA-F]{4}|.)", meaning, body)


def _left_open(tokens: list[Token]) -> list[Token]:
    opened = []
    for token in tokens:
        if token.kind in OPENERS:
            opened.append(token)
        elif token.kind in CLOSERS:
            del opened[-1:]
    return opened


class Lexer:
    def __init__(
        self, source: Source, start: int, parse: Callable[[list[Token]], Expr], prompt: Prompt | None, splices: int = 0
    ) -> None:
        """`parse` is used on the tokens of each splice. Inside `splices` pairs of braces, they end at the `}`."""
        self.source, self.text, self.parse, self.prompt, self.splices = source, source.text, parse, prompt, splices
        self.start = self.position = start
        self.tokens: list[Token] = []
        self.depth = 0
        self.is_definition = False
        self.plain_braces: set[int] = set()
        """Where a `{` of a command has proved to be text. All the lexers of a source share this."""
        self.unclosed_braces: set[int] = set()
        """Where a splice is known to fail, as an earlier one failed while that `{` was open. It is shared too."""

    def branch(self, start: int, splices: int = 0) -> Lexer:
        """Return a lexer of expressions that starts elsewhere in the same text, inside so many more splices."""
        lexer = Lexer(self.source, start, self.parse, None, self.splices + splices)
        lexer.plain_braces, lexer.unclosed_braces = self.plain_braces, self.unclosed_braces
        return lexer

    def run(self) -> list[Token]:
        while self.position < len(self.text) and not (self.splices and self.depth <= 0 and self.ahead(0) == "}"):
            if self.prompt and self.depth == 0 and not self.ahead(0).isspace() and self.bare_command(self.prompt):
                continue
            self.step()
        end = self.tokens[-1].end if self.tokens else self.start
        self.mark_columns()
        return [*self.tokens, Token(END, None, end, end)]

    def run_to_brace(self, opening: Span) -> list[Token]:
        try:
            tokens = self.run()
            if self.position == len(self.text):
                raise Problem("unclosed-splice", opening)
            return tokens
        except Problem:
            self.unclosed_braces.update(token.start for token in _left_open(self.tokens))
            raise

    def step(self) -> None:
        found = _TOKEN.match(self.text, self.position)
        if found is None:
            character = self.text[self.position]
            code = {'"': "unclosed-string", "'": "unclosed-character"}.get(character, "stray-character")
            raise Problem(code, self.span(1), character=character, number=f"U+{ord(character):04X}")
        getattr(self, found.lastgroup or "")(found[0])

    def bare_command(self, prompt: Prompt) -> bool:
        """Take a command if a stage starts here and is one. No stage of a definition is."""
        is_line = not self.tokens or self.text[self.position - 1] == "\n"
        is_first = is_line and not self.follows("_PIPE")
        if is_first and self.ahead(0) not in "|=#":
            self.is_definition = False
        if self.follows("_FROM") and not self.is_definition and (bound := prompt.invocation(self, True)):
            self.embed(bound)
            return True
        if self.is_definition or not (is_first or self.follows("_PIPE")):
            return False
        if not prompt.is_command(self, is_first):
            if invocation := prompt.invocation(self, is_first):
                self.embed(invocation)
            return invocation is not None
        from esther.compiler.syntax.commands import parse_bare

        self.embed(parse_bare(self, prompt, is_first=is_first))
        return True

    def embed(self, expr: Expr) -> None:
        self.emit("EMBEDDED", expr.span.end - self.position, expr)

    def command(self, _: str) -> None:
        from esther.compiler.syntax.commands import parse_quoted

        self.embed(parse_quoted(self))

    def text_block(self, opening: str) -> None:
        from esther.compiler.syntax import text_blocks

        block = text_blocks.read(self, self.position, opening)
        if isinstance(block, Literal):
            self.emit("LITERAL", block.span.end - self.position, block.value)
        else:
            self.embed(block)

    def interpolation(self, _: str) -> None:
        self.embed(self.interpolated(self.position)[0])

    def interpolated(self, start: int) -> tuple[Expr, int]:
        parts: list[str | Expr] = []
        position = start + 2
        while not self.text.startswith('"', position):
            if plain := re.compile(r'(?:[^"\\{\n]|\\u\{\w*}|\\.|\{})+').match(self.text, position):
                parts.append(self.unescaped(position, plain.end()))
                position = plain.end()
            elif self.text.startswith("{", position):
                expr, position = self.splice(position)
                parts.append(expr)
            else:
                raise Problem("unclosed-string", Span(self.source, start, start + 2))
        return Interpolation(Span(self.source, start, position + 1), tuple(parts)), position + 1

    def splice(self, position: int) -> tuple[Expr, int]:
        brace = Span(self.source, position, position + 1)
        if self.splices == MAX_SPLICES:
            raise Problem("nested-too-deep", brace, limit=MAX_SPLICES)
        inner = self.branch(position + 1, 1)
        try:
            return self.parse(inner.run_to_brace(brace)), inner.position + 1
        except Problem as problem:
            if problem.is_unfinished:
                raise Problem("unclosed-splice", brace, Note("literal-braces")) from None
            problem.notes += [] if self.splices else [Note("literal-braces")]
            raise

    def mark_columns(self) -> None:
        previous, column, end = self.text.rfind("\n", 0, self.start) + 1, 0, 0
        for token in self.tokens:
            line_start = self.text.rfind("\n", previous, token.start) + 1
            token.starts_line = line_start > end or token is self.tokens[0]  # A token may hold line ends.
            if line_start:
                previous, column = line_start, 0
            between, slack = self.text[previous : token.start], column % TAB_WIDTH
            column += len((" " * slack + between).expandtabs(TAB_WIDTH)) - slack
            token.column, previous, end = column, token.start, token.end

    def span(self, length: int) -> Span:
        return Span(self.source, self.position, self.position + length)

    def emit(self, kind: str, length: int, value: Value = None) -> None:
        self.tokens.append(Token(kind, value, self.position, self.position + length))
        self.position += length
        self.depth += (kind in OPENERS) - (kind in CLOSERS)
        self.is_definition |= self.depth == 0 and kind in ("_EQUALS", "_MACRO", "_TYPED")

    def follows(self, *kinds: str) -> bool:
        return bool(self.tokens) and self.tokens[-1].kind in kinds

    def touches_operand(self) -> bool:
        operands = "NAME", "LITERAL", "EMBEDDED", "FIELD", "SELECTOR", "_RPAR", "_RBRACKET", "_RBRACE"
        return self.follows(*operands) and self.tokens[-1].end == self.position

    def ahead(self, length: int) -> str:
        return self.text[self.position + length : self.position + length + 1]

    def blank(self, text: str) -> None:
        self.position += len(text)

    def comment(self, _: str) -> None:
        if (end := end_of_comment(self.text, self.position)) is None:
            raise Problem("unfinished-comment", self.span(2))
        self.position = end

    def word(self, text: str) -> None:
        if text in _CONSTANTS:
            self.emit("LITERAL", len(text), _CONSTANTS[text])
        elif not self.tokens and (heading := re.compile(r"implementation\s+module\b").match(self.text, self.position)):
            self.emit("_MODULE", len(heading[0]), "module")
        elif text == "A" and self.ahead(1) == "." and not self.ahead(2).isupper() and self.follows("_TYPED"):
            self.emit("_FORALL", 2)
        elif text in KEYWORDS and not self.names_field(text):
            self.emit(KEYWORDS[text], len(text), text)
        elif self.ahead(len(text)) == "." and (operator := self.qualified_class()):
            self.emit("SYMBOL", len(operator), operator)
        else:
            self.emit("NAME", len(text), text)

    def qualified_class(self) -> str:
        """Return a class such as `B.+`, if one can stand here. Other qualified names are put together later."""
        before = self.text[self.text.rfind("\n", 0, self.position) + 1 : self.position]
        is_context = self.follows("_BAR", "_AND", "_COMMA") and re.match(r"\s*(class|instance)\b|[^=]*::", before)
        if not (is_context or self.follows("_INSTANCE")):
            return ""
        found = re.compile(r"\w+\.(?!\.)[-~@#$%^?!+*<>/|&=:]+(?=[ ,])").match(self.text, self.position)
        return found[0] if found else ""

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
            unit = Note("units-are-functions") if re.fullmatch(_WITH_UNIT, text) else None
            raise Problem("bad-number", self.span(len(text)), octal, unit, text=text) from None
        if value in (float("inf"), float("-inf")):
            raise Problem("number-too-large", self.span(len(text)), text=text)
        self.emit("LITERAL", len(text), value)

    def raw(self, text: str) -> None:
        self.emit("LITERAL", len(text), text[4:-3] if text.startswith('r"""') else text[2:-1])

    def string(self, text: str) -> None:
        self.emit("LITERAL", len(text), self.unescaped(self.position + 1, self.position + len(text) - 1))

    def characters(self, text: str) -> None:
        value = self.unescaped(self.position + 1, self.position + len(text) - 1)
        self.emit("LITERAL" if len(value) == 1 else "CHARS", len(text), Char(value) if len(value) == 1 else value)

    def unescaped(self, start: int, end: int) -> str:
        return unescaped(self.source, start, end)

    def field(self, text: str) -> None:
        if not text[1].isupper() and self.follows_parameters():  # As in `\x.x + 1`, but not `\B.Empty -> 0`.
            self.emit("_DOT", 1, ".")
            return
        name = self.unescaped(self.position + 2, self.position + len(text) - 1) if text[1] == '"' else text[1:]
        self.emit("FIELD" if self.touches_operand() else "SELECTOR", len(text), name)

    def follows_parameters(self) -> bool:
        before = next((token.kind for token in reversed(self.tokens) if token.kind != "NAME"), None)
        return before == "_LAMBDA" and self.follows("NAME") and not str(self.tokens[-1].value)[0].isupper()

    def punctuation(self, text: str) -> None:
        if text == "{" and self.ahead(1) in ("#", "!") and not self.follows("_LET", "_WHERE", "_OF", "_DO", "HASH"):
            self.emit("_LARRAY", 2)
        elif text in PUNCTUATION:
            self.emit(PUNCTUATION[text], 1)
        else:
            self.emit("NAME", len(text), "String")

    def symbol(self, text: str) -> None:
        if text.startswith("...") and self.follows("_LBRACE", "_COMMA"):
            self.emit("_SPREAD", 3, "...")
            return
        text = self.first_symbol(text)
        following = self.ahead(len(text))
        if text in (".", "!") and following == "[" and self.touches_operand():
            self.emit("_INDEX", 2, text)
        elif text == "!" and (following.isalpha() or following in tuple("_([{")) and not self.touches_operand():
            self.emit("_STRICT", 1)
        elif text == "&" and self.prompt and not self.depth and re.compile(_LAST_AND).match(self.text, self.position):
            self.emit("_BACKGROUND", 1, text)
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
