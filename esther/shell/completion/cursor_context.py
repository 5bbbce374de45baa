"""Finds the syntactic context of the cursor: an expression, a string, or a word of a command.

The parser needs a whole line, and this needs only the start of one. It follows quotes and brackets as the lexer
does, and takes what it cannot read for plain text, so it never fails.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress

from msgspec import Struct

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source
from esther.compiler.syntax.lexer import LONG_RAW, TEXT_BLOCK, unescaped
from esther.posix.syntax.escapes import in_dollar_quotes

NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_CODE = re.compile(
    rf"(?P<text_block>{TEXT_BLOCK})|{LONG_RAW}|"
    r"""//.*|/\*(?s:.*?)(?:\*/|\Z)|r"|(?:[^\W\d]|`)[\w`]*(?:'(?!.'|\\))*|'(?:[^'\\\n]|\\.)*'|\$[("]"""
    r"""|(?:(?!//|/\*|\$[("])[-~@#$%^?!+*<>\\/|&=:.])+|(?s:.)"""
)
_OPERATOR = re.compile(
    r"\|>|[<>]\(|&>>?|\d?(?:<<<|>>|[<>]&(?:[\d-](?!\S))?|>\||[<>])|&&|\|[|&]?|\$\((?!\([^()]*\)\))|[;&()`\n]"
)
_VARIABLE = re.compile(rf"\$({NAME})|\$\{{({NAME})}}")
_NO_SPLICE = re.compile(r"\{(?:-?\d*|[^][{}()\s]*(?:,|\.\.)[^][{}()\s]*)}|\{(?=[\\%$.])|\$\(\([^()]*\)\)")
_WRAPPERS = ("time", "sudo", "doas", "env", "nice", "nohup", "exec", "xargs", "watch", "command")
"""Programs whose first argument is a program."""
_SH_OPENERS = ("if", "then", "elif", "else", "while", "until", "do", "!", "{")


class Code(Struct):
    """`stage` is where a stage of the line begins, while it may yet turn out to be a command."""

    closer: str = ""
    stage: int | None = None


class String(Struct):
    """`start` is just after the opening quote, which is `"`, `r"` or `$"`, or has three quotes."""

    start: int
    opening: str
    is_plain: bool = True

    @property
    def closer(self) -> str:
        return self.opening.lstrip("r$")


class Words(Struct):
    """A command. `value` is what the word at `start` means so far, or None if only running something could tell.

    `quote` is the one that is open. `stage` is where a bare command begins.
    """

    closer: str
    start: int
    stage: int | None = None
    earlier: list[str | None] = []
    value: str | None = ""
    quote: str = ""
    is_target: bool = False

    @property
    def is_program(self) -> bool:
        return not self.earlier and not self.is_target


class Comment(Struct):
    pass


Region = Code | String | Words | Comment


class CursorContext(Struct, frozen=True):
    """`closers` would end all the brackets and quotes that are open around the region, though not its own quote."""

    region: Region
    closers: str


def context_at(
    text: str, position: int, is_command: Callable[[int, bool], bool], expand: Callable[[str], str | None]
) -> CursorContext:
    """`is_command` takes a stage's position and whether it is the first. `expand` expands `$NAME` and `~user`."""
    scanner = _Scanner(text[:position], is_command, expand)
    while scanner.position < position:
        scanner.step()
    *outer, region = scanner.open
    own = region.closer if isinstance(region, Code | Words) else ""
    return CursorContext(region, own + "".join([_closer(each) for each in reversed(outer)]))


def _closer(region: Region) -> str:
    if isinstance(region, Words):
        return region.quote + region.closer
    return "" if isinstance(region, Comment) else region.closer


class _Scanner:
    def __init__(self, text: str, is_command: Callable[[int, bool], bool], expand: Callable[[str], str | None]) -> None:
        self.text, self.is_command, self.expand = text, is_command, expand
        self.top = Code(stage=0)
        self.open: list[Region] = [self.top]
        self.position = 0
        self.is_first, self.is_definition = True, False

    def take(self, pattern: str | re.Pattern[str]) -> re.Match[str] | None:
        if found := re.compile(pattern).match(self.text, self.position):
            self.position = found.end()
        return found

    def step(self) -> None:
        match self.open[-1]:
            case Code() as code:
                self.code(code)
            case String() as string:
                self.string(string)
            case Words(quote="") as words:
                self.unquoted(words)
            case Words() as words:
                self.quoted(words)

    def code(self, code: Code) -> None:
        if code.stage == self.position:
            if self.take(r"\s+"):
                code.stage = self.position
                return
            if self.is_command(self.position, self.is_first):
                self.take("!")
                self.open.append(Words("", self.position, code.stage))
                return
        found = self.take(_CODE)
        token = found[0] if found else ""
        if found and found["text_block"]:
            self.open.append(String(self.position, token.rstrip(), is_plain=False))
        elif token in ('"', 'r"', '$"'):
            self.open.append(String(self.position, token))
        elif token == "$(":
            self.open.append(Words(")", self.position))
        elif token in _CLOSERS:
            self.open.append(Code(_CLOSERS[token]))
        elif token == code.closer:
            self.open.pop()
        elif token.startswith(("//", "/*")):
            self.open += [Comment()] if self.position == len(self.text) and not token.endswith("*/") else []
        elif code is self.top:
            self.between_stages(token)

    def between_stages(self, token: str) -> None:
        if token == "\n" and not re.match(r"[\s|=#]", self.text[self.position :]):
            self.top.stage, self.is_first, self.is_definition = self.position, True, False
        elif token == "|>" and not self.is_definition:
            self.top.stage, self.is_first = self.position, False
        elif token in ("=", ":==", "::"):
            self.is_definition = True

    def string(self, string: String) -> None:
        if self.take('["\n]' if string.closer == '"' else '"{3,}'):
            self.open.pop()
        elif string.opening[0] == "$" and self.take(r"\{(?!}|[ \t]*\r?\n)"):
            string.is_plain = False
            self.open.append(Code("}"))
        else:
            self.take("(?s:.)" if string.opening[0] == "r" else r"\\u\{\w*}|\\.|(?s:.)")

    def unquoted(self, words: Words) -> None:
        at_start = self.position == words.start
        if operator := self.take(_OPERATOR) if at_start or not self.text[self.position].isdigit() else None:
            self.operator(words, operator)
        elif blank := self.take(r"(?:[ \t\r]|\\\n)+"):
            self.end_word(words, blank.start())
        elif at_start and self.take("#.*"):
            words.start = self.position
            self.open += [Comment()] if self.position == len(self.text) else []
        elif at_start and (home := self.take(r"~[\w.-]*(?=/)")):
            self.add(words, self.expand(home[0]))
        elif escaped := self.take(r"\$'((?:[^'\\]|\\.)*)'"):
            self.add(words, in_dollar_quotes(escaped[1], is_posix=False))
        elif self.take(r'\$"'):
            self.add(words, None)
            self.open.append(String(self.position, '$"'))
        elif quote := self.take("['\"]"):
            words.quote = quote[0]
        elif at_start and not words.earlier and self.take(r"\{(?=\s)"):
            pass
        elif self.take(r"[*?[]"):
            self.add(words, None)
        else:
            self.part(words, r"\\(.)")

    def quoted(self, words: Words) -> None:
        if self.take(words.quote):
            words.quote = ""
        elif words.quote == "'":
            self.add(words, (self.take("[^']+") or [""])[0])
        elif self.take(r"\$\("):
            self.add(words, None)
            self.open.append(Words(")", self.position))
        else:
            self.part(words, r'\\(["\\$`{])')

    def part(self, words: Words, escape: str) -> None:
        if variable := self.take(_VARIABLE):
            self.add(words, self.expand("$" + (variable[1] or variable[2])))
        elif self.take(r"\$\{[^}]*}?|\\\Z") or self.take(_NO_SPLICE):
            self.add(words, None)
        elif self.take(r"\{"):
            self.add(words, None)
            self.open.append(Code("}"))
        elif plain := self.take(escape) or self.take("(?s:(.))"):
            self.add(words, plain[1])

    def add(self, words: Words, text: str | None) -> None:
        words.value = None if words.value is None or text is None else words.value + text

    def end_word(self, words: Words, end: int) -> None:
        written = self.text[words.start : end]
        if written and words.is_target:
            words.is_target = False
        elif written and (words.earlier or not (re.match(f"{NAME}=", written) or written in _WRAPPERS + _SH_OPENERS)):
            words.earlier.append(words.value)
        words.start, words.value = self.position, ""

    def operator(self, words: Words, found: re.Match[str]) -> None:
        operator = found[0]
        if operator in ("$(", "<(", ">("):
            self.add(words, None)
            self.open.append(Words(")", self.position))
            return
        self.end_word(words, found.start())
        if operator == "(":
            self.open.append(Words(")", self.position))
        elif operator == words.closer:
            self.open.pop()
        elif operator in ("|>", "\n") and not words.closer:
            self.open.pop()
            self.between_stages(operator)
        elif "<" in operator or ">" in operator:
            words.is_target = not re.search(r"&[\d-]", operator)
        else:
            words.earlier, words.is_target = [], False


def decoded(body: str) -> str | None:
    """Return what the inside of a string literal means, or None if it ends in half an escape or holds a bad one."""
    with suppress(Problem):
        return None if (len(body) - len(body.rstrip("\\"))) % 2 else unescaped(Source(body), 0, len(body))
    return None
