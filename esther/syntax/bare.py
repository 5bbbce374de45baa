"""Decides whether a stage of a line at the prompt is a command written without `$( )`.

It looks only at the stage's words and at which names exist, never at types: a line that fails to check
does not become a command. docs/commands.md has the rules.
"""

from __future__ import annotations

import re
from enum import Enum
from typing import Protocol

from esther.syntax.lexer import KEYWORDS

_BUILT_IN = ("cd", "export", "unset", "umask", "exit", "pwd", "time")
_TAKE_FILES = ("cd", "ls", "rm", "rmdir", "cp", "mv", "mkdir", "touch", "which")
_OF_DEFINITIONS = frozenset({"=", "<-", "::", ":==", "=:"})
_OF_EXPRESSIONS = frozenset({">>=", ">>|", "->"})
_PIECE = r"""'[^'\n]*'|"(?:[^"\\\n]|\\.)*"|\\(?s:.)|\|>|(?s:.)"""


class Owner(Enum):
    NOBODY = "no name is stored"
    LIBRARY = "a name of the standard library"
    USER = "a name of the user's own"
    ALIAS = "a name of the user's own, whose type is Command"


class Surroundings(Protocol):
    def owner(self, name: str) -> Owner: ...

    def is_program(self, word: str) -> bool: ...


def is_command(text: str, position: int, is_first: bool, surroundings: Surroundings) -> bool:
    if text.startswith("!", position):
        return True
    if not re.compile(r"(?!\d+(?![\w-]))\w|[./~]|\$[\w{]|\(\s*cd\s").match(text, position):
        return False
    words, is_last = _stage(text, position)
    first = re.split(r"[;|&<>()]", words[0])[0] if words else ""
    if _OF_DEFINITIONS.intersection(words) or first in KEYWORDS or not words or words[0].startswith(("//", "/*")):
        return False
    if words[0].startswith("("):
        return "&&" in words[0] or ";" in words[0]
    if re.match(r"[A-Za-z_]\w*=(?![=:])|\$|~\w*/|\.{0,2}/[\w./]", first):
        return True
    owner = surroundings.owner(first)
    if owner is Owner.NOBODY:
        from esther.syntax.command_parser import ADVICE

        return (
            first in _BUILT_IN
            or (first in ADVICE and (first != "." or len(words) > 1))
            or surroundings.is_program(first)
        )
    if owner is Owner.USER or _OF_EXPRESSIONS.intersection(words):
        return False
    if owner is Owner.ALIAS:
        return len(words) > 1 and words[1] not in ("==", "<>", "<+")
    if not (first in _BUILT_IN or surroundings.is_program(first)):
        return False
    if len(words) > 1 and re.match(r"--?[\w-]", words[1]):
        return first != "exit"
    if len(words) > 2 and words[-2] == ">>":  # What it is saved as says nothing of what it is.
        words = words[:-2]
    arguments = [words[0][len(first) :], *words[1:]] if words[0] != first else words[1:]
    if not is_first or not arguments:
        return is_first and is_last
    if first in _TAKE_FILES:
        is_text = [re.fullmatch(r'r?"(?:[^"\\$]|\\.|\$(?![\w{(]))*"', word) for word in arguments]
        return not all(is_text) and not any(word.startswith("(") for word in arguments)
    if any(re.search(r"(?<!\$)\(|\[|\{(?!})", _unquoted(word)) for word in arguments) or any(
        word.startswith("$(") for word in arguments
    ):
        return False
    return arguments[-1] in (".", "/", "*", "~", "-") or any(_is_foreign(word, surroundings) for word in arguments)


def _stage(text: str, position: int) -> tuple[list[str], bool]:
    """Split a stage at the blanks outside quotes and brackets. Also say whether the line ends with it."""
    words, depth = [""], 0
    for piece in re.compile(_PIECE).finditer(text, position):
        if depth <= 0 and piece[0] in ("|>", "\n"):
            goes_on = piece[0] == "|>" or text[piece.end() :].lstrip().startswith("|>")
            return [word for word in words if word], not goes_on
        if depth <= 0 and piece[0] in (" ", "\t", "\r"):
            if text.startswith("// ", piece.end()):
                break
            words.append("")
        else:
            depth += (piece[0] in ("(", "[", "{")) - (piece[0] in (")", "]", "}"))
            words[-1] += piece[0]
    return [word for word in words if word], True


def _unquoted(word: str) -> str:
    return re.sub(r"""'[^']*'|"(?:[^"\\]|\\.)*"|\\.""", "", word)


def _is_foreign(word: str, surroundings: Surroundings) -> bool:
    """Whether a word could not be part of an expression."""
    if word in KEYWORDS or re.fullmatch(r"""True|False|UNIT|-?\d[\d.]*(?:[eE]-?\d+)?|[r$]?".*"|'(?:.|\\.+)'""", word):
        return False
    name = re.fullmatch(r"(\w+)(?:\.\w+)+", word)
    owner = surroundings.owner(name[1] if name else word)
    return owner is Owner.NOBODY or (name is not None and owner is Owner.LIBRARY)
