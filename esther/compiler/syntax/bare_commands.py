"""Decides whether a stage of a line at the prompt is a command written without `$( )`.

It looks only at the stage's words and at which names exist, never at types: a line that fails to check
does not become a command. docs/commands.md has the rules.
"""

from __future__ import annotations

import re
from enum import Enum
from itertools import pairwise
from typing import Protocol

from esther.compiler.syntax.lexer import KEYWORDS, LONG_RAW
from esther.runtime.command_tree import ADVICE, after_time

BUILT_IN = (
    "cd", "export", "unset", "umask", "exit", "pwd", "time", "jobs", "fg", "bg", "disown", "kill", "source", ".",
)  # fmt: skip
SIGNS_OF_SH = ("for ", "while ", "until ", "if ", "case ", "eval ", "()", "( )", "<<", "{ ", "{\n")
_WITHOUT_ARGUMENTS = ("alias", "history", "popd")
TAKE_FILES = ("cd", "ls", "rm", "rmdir", "cp", "mv", "mkdir", "touch", "which")
_READ_FILES = ("hd", "join", "size", "sort", "sum")
"""Library names whose programs take only files, so that any other word is more likely a missing name."""
_COMPARISON = r"""((?:'[^']*'|"(?:[^"\\]|\\.)*"|[^'">])+)(?<! 2)(?<!&)>(?![>&|]) ?([^\s./~$]\S*)"""
"""Some arguments, a `>` outside quotes, and the word after it, unless that starts as only a path does."""
_DEFINITION_SYMBOLS = frozenset({"=", "<-", "::", ":==", "=:"})
_EXPRESSION_SYMBOLS = frozenset({">>=", ">>|", "->"})
_ONLY_SH = r"""\[\[? +(?:-[a-z] |! |"?\$\w).* ]|if .*; *then |\{ [^}=]*; *}|seq +-?\d"""
"""Tests, conditions and groups that no expression resembles, and `seq` with a number, which Clean's never takes."""
_SLEEP = r"\(\s*sleep +[\d.]+ *(?:;|&&)"
_PIECE = rf"""\b{LONG_RAW}|'[^'\n]*'|"(?:[^"\\\n]|\\.)*"|\\(?s:.)|\|>|(?s:.)"""


class Owner(Enum):
    NOBODY = "no name is stored"
    LIBRARY = "a name of the standard library"
    USER = "a name of the user's own"
    ALIAS = "a name of the user's own, whose type is Command"


class Vocabulary(Protocol):
    def owner(self, name: str) -> Owner: ...

    def is_program(self, word: str) -> bool: ...

    def is_file(self, path: str) -> bool: ...

    def is_misspelt(self, word: str) -> bool:
        """Whether a word is no file, and is a hole or close to a name of the user's own."""


def is_command(text: str, position: int, is_first: bool, vocabulary: Vocabulary) -> bool:
    if text.startswith(("!", "[", "{", "if ", "seq "), position) and re.compile(f"!|{_ONLY_SH}").match(text, position):
        return True
    if not re.compile(r"(?!\d+(?![\w-])|//|/\*)[\w./~]|\$[\w{]|\(\s*[\w.]").match(text, position):
        return False
    words, is_last = _stage(text, position)
    if is_last and words[-1].endswith("&") and not words[-1].endswith(("&&", "\\&")):  # It ends either kind of line.
        words = [word for word in (*words[:-1], words[-1][:-1]) if word]
    first = re.split(r"[;|&<>()]", words[0])[0]
    if _DEFINITION_SYMBOLS.intersection(words) or first in KEYWORDS:
        return False
    if words[0].startswith("("):  # `(cd build && make)`
        inner = re.split(r"[\s;|&<>()]", words[0][1:].lstrip())[0]
        is_program = inner == "cd" or (vocabulary.owner(inner) is Owner.NOBODY and vocabulary.is_program(inner))
        is_program |= inner in ("source", ".") and vocabulary.owner(inner) is Owner.NOBODY
        is_program |= inner == "sh" and vocabulary.owner(inner) is Owner.LIBRARY
        is_program |= vocabulary.owner(inner) is Owner.LIBRARY and re.match(_SLEEP, words[0]) is not None
        return is_program and re.search(r";|&&|\|(?!>)", _unquoted(words[0])) is not None
    if re.match(r"[A-Za-z_]\w*=(?![=:])|\$|~\w*/|\.{0,2}/[\w./]", first):
        return True
    owner = vocabulary.owner(first)
    if owner is Owner.NOBODY:
        is_sh_builtin = first in ADVICE and (len(words) > 1 or first in _WITHOUT_ARGUMENTS)
        return first in BUILT_IN or is_sh_builtin or vocabulary.is_program(first)
    if first == "sh" and owner is Owner.LIBRARY:
        return not words[0].startswith("sh(") if words[0] != first else not _is_script(words[1:], vocabulary)
    if owner is Owner.USER or _EXPRESSION_SYMBOLS.intersection(words):
        return False
    if owner is Owner.ALIAS:
        return len(words) > 1 and words[1] not in ("==", "<>", "<+")
    arguments = [word for word in (words[0][len(first) :], *words[1:]) if word]
    if first == "wait":  # The library's takes a process, and sh's takes jobs.
        return is_first and (re.match(r"[%\d;&|]|\$[!\w]", arguments[0]) is not None if arguments else is_last)
    if not (first in BUILT_IN or vocabulary.is_program(first)):
        return False
    if arguments and re.match(r"--?[\w-]" if first in TAKE_FILES else r"--?[^\W\d]|--$", arguments[0]):
        return True
    if len(arguments) > 1 and arguments[-2] == ">>":  # What it is saved as says nothing of what it is.
        arguments = arguments[:-2]
    if not arguments:
        return is_first and is_last
    if not is_first:
        return False
    return _are_files(arguments) if first in TAKE_FILES else _are_not_values(first, arguments, vocabulary)


def is_sh(text: str, position: int, vocabulary: Vocabulary) -> bool:
    """Whether a stage is in sh's own syntax. Most lines have no word that makes it worth loading the rules."""
    line = text[position : text.find("\n", position) + 1 or None]
    if not any(sign in line for sign in SIGNS_OF_SH):
        return False
    from esther.compiler.syntax import sh_lines

    is_keyword = vocabulary.owner("time") is Owner.NOBODY
    return sh_lines.is_sh(text, after_time(text, position) if is_keyword else position, vocabulary)


def defines(text: str) -> bool:
    return not _DEFINITION_SYMBOLS.isdisjoint(_stage(text, 0)[0])


def _is_script(arguments: list[str], vocabulary: Vocabulary) -> bool:
    """The library's `sh` takes one text. With options, a file, more words or none, the program is meant."""
    if not arguments or arguments[0].startswith("("):
        return bool(arguments)
    first, *rest = arguments
    if rest and rest[0] not in (*_EXPRESSION_SYMBOLS, ">>", "==", "<>"):
        return False
    if literal := re.fullmatch(r'"([^"]*)"', first):
        return not (re.fullmatch(r"\S*\$[\w{]\S*", literal[1]) or vocabulary.is_file(literal[1]))
    is_name = vocabulary.owner(first) is Owner.USER or first == "_"
    return re.match(r'[r$]?"', first) is not None or (is_name and not vocabulary.is_file(first))


def _are_files(arguments: list[str]) -> bool:
    """After `rm` and its like a word is never a name. Only brackets, or nothing but plain strings, make it Esther's."""
    is_text = [re.fullmatch(r'r?"(?:[^"\\$]|\\.|\$(?![\w{(]))*"|\$".*"', word) for word in arguments]
    return not all(is_text) and not any(word.startswith("(") for word in arguments)


def _are_not_values(name: str, arguments: list[str], vocabulary: Vocabulary) -> bool:
    if any(re.search(r"^\$\(|(?<!\$)\(|\[|\{(?!})", _unquoted(word)) for word in arguments):
        return False
    # `sum xss > limit` is probably a typo. As a command it would truncate a file.
    targets = [word for before, word in pairwise(arguments) if before in ("<", ">")]
    if any(vocabulary.owner(word) is Owner.USER for word in targets):
        return False
    if compared := re.match(_COMPARISON, " ".join(arguments)):
        return _is_redirected(name, _stage(compared[1], 0)[0], compared[2], vocabulary)
    return _has_shell_word(arguments, vocabulary)


def _has_shell_word(arguments: list[str], vocabulary: Vocabulary) -> bool:
    words = [word for word in arguments if _is_shell_word(word, vocabulary) and not vocabulary.is_misspelt(word)]
    return bool(words) or arguments[-1] in (".", "/", "*", "~", "-")


def _is_redirected(name: str, before: list[str], target: str, vocabulary: Vocabulary) -> bool:
    """`size "abc" > limit` may be a comparison with a name that is missing, so only what precedes the `>` counts."""
    texts = [word[1:-1] for word in before if re.fullmatch('".*"', word)]
    if re.search(r"[./][^\W\d]", target) and any(map(vocabulary.is_file, texts)):
        return True
    if name in _READ_FILES:
        before = [word for word in before if not word.isidentifier() or vocabulary.is_file(word)]
    return bool(before) and _has_shell_word(before, vocabulary)


def _stage(text: str, position: int) -> tuple[list[str], bool]:
    """Split a stage at the blanks outside quotes and brackets. Also say whether the line ends with it."""
    words, depth, is_last = [""], 0, True
    for piece in re.compile(_PIECE).finditer(text, position):
        if depth > 0 or not (piece[0] == "|>" or piece[0].isspace()):
            depth += (piece[0] in ("(", "[", "{")) - (piece[0] in (")", "]", "}"))
            words[-1] += piece[0]
        elif piece[0] == "|>":
            is_last = False
            break
        elif text.startswith("// ", piece.end()) or (piece[0] == "\n" and text[piece.end() :][:1] not in " \t|=#"):
            break
        else:
            words.append("")
    return [word for word in words if word], is_last


def _unquoted(word: str) -> str:
    return re.sub(rf"""\b{LONG_RAW}|'[^']*'|"(?:[^"\\]|\\.)*"|\\.""", "", word)


def _is_shell_word(word: str, vocabulary: Vocabulary) -> bool:
    """Whether a word could not be part of an expression."""
    if word in KEYWORDS or re.fullmatch(r"""True|False|UNIT|-?\d[\d.]*(?:[eE]-?\d+)?|[r$]?".*"|'(?:.|\\.+)'""", word):
        return False
    name = re.fullmatch(r"(\w+)(?:\.\w+)+", word)
    if name and vocabulary.owner(".".join(word.split(".")[:2])) is not Owner.NOBODY:  # A qualified name.
        return False
    owner = vocabulary.owner(name[1] if name else word)
    return owner is Owner.NOBODY or (name is not None and owner is Owner.LIBRARY)
