"""Syntax highlighting: gives each character of a line a role, such as "keyword", using the language's own lexer.

A line that is being typed is usually incomplete. Where the lexer fails, the bad token gets the role that it would
have if it were finished, and the lexer goes on after it.
"""

from __future__ import annotations

import re
from typing import Protocol

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.syntax import bare_commands, tree
from esther.compiler.syntax.lexer import KEYWORDS, PUNCTUATION, Lexer, Prompt, Token
from esther.runtime.command_tree import script_of

LONGEST = 20_000
"""A longer text is left plain, as it is lexed again at every key."""

_IN_COMMAND = re.compile(
    r"""(?P<comment>(?<!\S)\#.*)|(?P<string>'[^']*'?|"(?:[^"\\]|\\.)*"?)|(?P<variable>\$(?:\w+|[?$]|\{[^}]*}?))
    |(?P<redirection>\d?(?:[<>]&[\d-]?|[<>]+)|&>+|\))|(?P<separator>\$?\(|[;|&]+|\A!|(?<!\\)\n)
    |(?P<assignment>[A-Za-z_]\w*=[^\s;|&<>()'"$]*)|(?P<word>(?:[^\s;|&<>()'"$\\]|\\.)+)""",
    re.VERBOSE,
)
_BROKEN = (
    ("comment", re.compile(r"/\*.*", re.DOTALL)),
    ("string", re.compile(r"""[$r]?"(?:[^"\\\n]|\\.)*"?|'(?:[^'\\\n]|\\.)*'?""")),
    ("wrong", re.compile(r"-?\w+|.", re.DOTALL)),
)
_HERE_DOCUMENT = re.compile(r"""(?<!<)<<-?[ ]*["'\\]?(\w+).*\n(?P<body>(?s:.*?)(?:^\t*\1$|\Z))""", re.MULTILINE)
_SH_WORDS = frozenset("! { } case do done elif else esac fi for if then time until while".split())  # noqa: SIM905
_STAGE = re.compile(r"(?:(?!\|>).)+")


class NameLookup(Prompt, bare_commands.Vocabulary, Protocol):
    """Which words are names, and which are programs."""


def roles(text: str, names: NameLookup) -> list[str]:
    """Return a role for each character, or "" for one that is plain."""
    highlighter = _Highlighter(text, names)
    if len(text) <= LONGEST:
        highlighter.run()
    return highlighter.roles


def missing_program(text: str, names: NameLookup) -> str:
    """Return the first word that is marked as wrong. In a line that has a type, it can only be a program."""
    marked = [each if role == "wrong" else "\n" for each, role in zip(text, roles(text, names), strict=True)]
    return "".join(marked).strip().partition("\n")[0]


class _Highlighter:
    def __init__(self, text: str, names: NameLookup) -> None:
        self.source, self.text, self.names = Source(text), text, names
        self.roles = [""] * len(text)
        self.splices: list[list[Token]] = []

    def run(self) -> None:
        lexer = Lexer(self.source, 0, self.note_splice, self.names)
        while lexer.position < len(self.text):
            try:
                lexer.run()
            except (Problem, RecursionError):
                self.skip_broken(lexer)
        for gap in re.finditer(r"\S+", self.text):  # What no token covers is a comment.
            self.paint(*gap.span(), "comment")
        for tokens in [lexer.tokens, *reversed(self.splices)]:
            for token in tokens:
                self.token(token)

    def note_splice(self, tokens: list[Token]) -> tree.Expr:
        start, end = tokens[0].start, tokens[-1].end
        self.splices.append([Token("", "", start, end), *tokens[:-1]])
        return tree.Name(Span(self.source, start, end), "_")

    def skip_broken(self, lexer: Lexer) -> None:
        """Emit what the lexer failed on as a token of no kind, whose value is its role."""
        text, position = self.text, lexer.position
        is_first = not text[text.rfind("\n", 0, position) + 1 : position].strip()
        is_stage = lexer.depth == 0 and (is_first or lexer.follows("_PIPE"))
        is_command = text.startswith("$(", position) or (is_stage and self.names.is_command(text, position, is_first))
        for role, pattern in [("command", _STAGE)] * is_command + list(_BROKEN):
            if found := pattern.match(text, position):
                lexer.emit("", len(found[0]), role)
                return

    def paint(self, start: int, end: int, role: str) -> None:
        self.roles[start:end] = [role] * (end - start)

    def token(self, token: Token) -> None:
        role = _role(token, self.text[token.start : token.end])
        self.paint(token.start, token.end, "" if role == "command" else role)
        if role == "command":
            is_sh = isinstance(token.value, tree.Command) and script_of(token.value.command)
            paint = self.sh if is_sh else self.command
            paint(token.start, self.text[token.start : token.end])

    def sh(self, start: int, text: str) -> None:
        """sh has names of its own, so no word is marked as wrong."""
        bodies = [found.span("body") for found in _HERE_DOCUMENT.finditer(text)]
        for begin, end in bodies:
            text = text[:begin] + " " * (end - begin) + text[end:]
        wants_program, subject = True, 0
        for piece in _IN_COMMAND.finditer(text):
            kind, role = piece.lastgroup, _role_in_command(piece, wants_program)
            if kind == "word" and (piece[0] in _SH_WORDS if wants_program else subject and piece[0] in ("in", "do")):
                role = "keyword"
            self.paint(start + piece.start(), start + piece.end(), role)
            subject = 2 if role == "keyword" and piece[0] in ("for", "case") else max(0, subject - 1)
            goes_on = role == "keyword" and piece[0] not in ("for", "case", "in")
            wants_program = (
                kind == "separator" or piece[0] == ")" or goes_on or (wants_program and kind == "assignment")
            )
        for begin, end in bodies:
            self.paint(start + begin, start + end, "string")

    def command(self, start: int, text: str) -> None:
        wants_program = True
        for piece in _IN_COMMAND.finditer(text):
            kind, role = piece.lastgroup, _role_in_command(piece, wants_program)
            if role == "program" and not self.can_run(piece[0]):
                role = "wrong"
            self.paint(start + piece.start(), start + piece.end(), role)
            wants_program = kind == "separator" or (wants_program and (kind == "assignment" or piece[0] == "time"))

    def can_run(self, word: str) -> bool:
        is_expanded = re.search(r"[~*?{\\]", word) is not None
        return is_expanded or word in bare_commands.BUILT_IN or self.names.is_alias(word) or self.names.is_program(word)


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
