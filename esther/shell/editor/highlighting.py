"""Syntax highlighting: gives each character of a line a role, such as "keyword", using the language's own lexer.

A line that is being typed is usually incomplete. Where the lexer fails, the bad token gets the role that it would
have if it were finished, and the lexer goes on after it.
"""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Protocol

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.syntax import bare_commands, tree
from esther.compiler.syntax.lexer import KEYWORDS, PUNCTUATION, TEXT_BLOCK, Lexer, Prompt, Token
from esther.compiler.syntax.parser import lexer_for
from esther.compiler.syntax.tables import Tables

LONGEST = 20_000
"""A longer text is left plain, as it is lexed again at every key."""

_IN_COMMAND = re.compile(
    r"""(?P<comment>(?<!\S)\#.*)|(?P<string>'[^']*'?|"(?:[^"\\]|\\.)*"?)|(?P<variable>\$(?:\w+|[?$#@*!]|\{[^}]*}?|\(\([^()]*\)\)))
    |(?P<redirection>\d?(?:[<>]&[\d-]?|[<>]+)|&>+|\))|(?P<separator>\$?\(|[;|&`]+|\A!|(?<!\\)\n)
    |(?P<assignment>[A-Za-z_]\w*\+?=(?:\([^()]*\)|[^\s;|&<>()'"$`]*))|(?P<word>(?:[^\s;|&<>()'"$`\\]|\\.)+)""",
    re.VERBOSE,
)
_BROKEN = (
    ("comment", re.compile(r"/\*.*", re.DOTALL)),
    ("string", re.compile(rf'{TEXT_BLOCK}.*?(?:"{{3,}}|\Z)', re.DOTALL)),
    ("string", re.compile(r"""[$r]?"(?:[^"\\\n]|\\.)*"?|'(?:[^'\\\n]|\\.)*'?""")),
    ("wrong", re.compile(r"-?\w+|.", re.DOTALL)),
)
_HERE_DOCUMENT = re.compile(r"""(?<!<)<<-?[ ]*["'\\]?(\w+).*\n(?P<body>(?s:.*?)(?:^\t*\1$|\Z))""", re.MULTILINE)
_SH_WORDS = frozenset("! { } [[ case do done elif else esac fi for function if then time until while".split())  # noqa: SIM905
_STAGE = re.compile(r"(?:(?!\|>).)+", re.DOTALL)


class NameLookup(Prompt, bare_commands.Vocabulary, Protocol):
    """Which words are names, and which are programs."""


def roles(text: str, names: NameLookup, tables: Tables) -> list[str]:
    """Return a role for each character, or "" for one that is plain."""
    highlighter = _Highlighter(text, names)
    if len(text) <= LONGEST:
        highlighter.run(lexer_for(Source(text), tables, names))
    return highlighter.roles


def script_roles(text: str, names: NameLookup, tables: Tables) -> list[str]:
    (highlighter := _Highlighter(text, names)).run(lexer_for(Source(text), tables))
    return highlighter.roles


def missing_program(text: str, names: NameLookup, tables: Tables) -> str:
    """Return the first word that is marked as wrong. In a line that has a type, it can only be a program."""
    marked = [each if role == "wrong" else "\n" for each, role in zip(text, roles(text, names, tables), strict=True)]
    return "".join(marked).strip().partition("\n")[0]


class _Highlighter:
    def __init__(self, text: str, names: NameLookup) -> None:
        self.text, self.names = text, names
        self.roles = [""] * len(text)

    def run(self, lexer: Lexer) -> None:
        while lexer.position < len(self.text):
            try:
                lexer.run()
            except (Problem, RecursionError):
                self.skip_broken(lexer)
        for gap in re.finditer(r"\S+", self.text):  # What no token covers is a comment.
            self.paint(*gap.span(), "comment")
        for token in lexer.tokens:
            self.token(token, lexer)

    def skip_broken(self, lexer: Lexer) -> None:
        """Emit what the lexer failed on as a token of no kind, whose value is its role."""
        text, position = self.text, lexer.position
        is_first = not text[text.rfind("\n", 0, position) + 1 : position].strip()
        is_command = text.startswith("$(", position)
        with suppress(Problem, RecursionError):
            is_stage = lexer.prompt is not None and lexer.depth == 0 and (is_first or lexer.follows("_PIPE"))
            is_command |= is_stage and self.names.is_command(lexer, is_first)
        for role, pattern in [("command", _STAGE)] * is_command + list(_BROKEN):
            if found := pattern.match(text, position):
                lexer.emit("", len(found[0]), role)
                return

    def paint(self, start: int, end: int, role: str) -> None:
        self.roles[start:end] = [role] * (end - start)

    def token(self, token: Token, lexer: Lexer) -> None:
        role, text = _role(token, self.text[token.start : token.end]), self.text[token.start : token.end]
        self.paint(token.start, token.end, "" if role == "command" else role)
        node = token.value.arguments if isinstance(token.value, tree.Invocation) else token.value
        if role == "command":
            self.command(token.start, text, node.programs if isinstance(node, tree.Command) else None)
        for span in _splices(node):
            self.paint(span.start, span.end, "")
            inner = lexer.branch(span.start, 1)
            for each in inner.run()[:-1]:
                self.token(each, inner)

    def command(self, start: int, text: str, programs: tuple[str, ...] | None) -> None:
        """`programs` are those that the parser found. Without it, only words before any reserved one can be wrong."""
        bodies = [found.span("body") for found in _HERE_DOCUMENT.finditer(text)]
        for begin, end in bodies:
            text = text[:begin] + " " * (end - begin) + text[end:]
        wants_program, is_sure, subject = True, True, 0
        for piece in _IN_COMMAND.finditer(text):
            kind, role, word = piece.lastgroup, _role_in_command(piece, wants_program), piece[0]
            if kind == "word" and (
                word in _SH_WORDS if wants_program else word == "]]" or (subject and word in ("in", "do"))
            ):
                role, is_sure = "keyword", False
            elif role == "program" and (is_sure if programs is None else word in programs) and not self.can_run(word):
                role = "wrong"
            self.paint(start + piece.start(), start + piece.end(), role)
            subject = 2 if role == "keyword" and word in ("for", "case") else max(0, subject - 1)
            goes_on = role == "keyword" and word not in ("for", "case", "in", "[[", "]]")
            opens_body = word == ")" and (not is_sure or text.endswith("(", 0, piece.start()))
            wants_program = kind == "separator" or opens_body or goes_on or (wants_program and kind == "assignment")
        for begin, end in bodies:
            self.paint(start + begin, start + end, "string")

    def can_run(self, word: str) -> bool:
        is_expanded = re.search(r"[~*?{\\!]", word) is not None
        return is_expanded or bare_commands.can_run(word, self.names) or self.names.is_alias(word)


def _splices(node: object) -> list[Span]:
    if isinstance(node, tree.Interpolation):
        return [part.span for part in node.parts if not isinstance(part, str)]
    spliced = [expr for expr, _ in node.splices] if isinstance(node, tree.Command) else []
    braced = [expr.span for expr in spliced if expr.span.source.text[: expr.span.start].rstrip().endswith("{")]
    return braced + [span for expr in spliced if expr.span not in braced for span in _splices(expr)]


def _role_in_command(piece: re.Match[str], wants_program: bool) -> str:
    match piece.lastgroup:
        case "separator" | "redirection":
            return "operator"
        case "assignment":
            return "variable" if wants_program else ""
        case "word":
            return "program" if wants_program else "option" if piece[0].startswith("-") else ""
    return piece.lastgroup or ""


def _role(token: Token, text: str) -> str:
    match token.kind:
        case "":
            return str(token.value)
        case "EMBEDDED":
            return "string" if isinstance(token.value, tree.Interpolation) else "command"
        case "LITERAL" | "CHARS":
            return "string" if text[-1] in "\"'" else "constant"
        case "NAME":
            return "constructor" if text[0].isupper() else ""
        case "FIELD" | "SELECTOR":
            return "field"
    return "keyword" if token.kind in KEYWORDS.values() else "" if token.kind in PUNCTUATION.values() else "operator"
