"""Expands the common words directly. Each function gives what `stages` would, or gives up with no side effects."""

from __future__ import annotations

from esther.posix import arithmetic, patterns
from esther.posix.expansion.pieces import ALL
from esther.posix.expansion.substitution import TRIMS
from esther.posix.state import DEFAULT_IFS, Shell
from esther.posix.syntax.tree import (
    ESTHER,
    POSIX,
    Arithmetic,
    DoubleQuoted,
    Literal,
    Parameter,
    Quoted,
    Substitution,
    Word,
)
from esther.system import globbing

_EACH_ARGUMENT = (Parameter("@"),)


def add_fields(shell: Shell, word: Word, found: list[str]) -> bool:
    """Add the fields of a word that is neither a pattern nor split at anything but blanks."""
    field, is_quoted = "", False
    for part in word:
        if type(part) is Literal:
            value: str | None = part.text
        elif type(part) is Quoted:
            field, is_quoted = field + part.text, True
            continue
        elif type(part) is DoubleQuoted:
            if part.parts == _EACH_ARGUMENT and len(word) == 1:
                found += shell.arguments
                return True
            if (value := _plain(shell, part.parts)) is None:
                return False
            field, is_quoted = field + value, True
            continue
        elif type(part) is Parameter and shell.dialect is ESTHER:
            if (value := _parameter(shell, part)) is None:
                return False
            field += value
            continue
        elif type(part) is Parameter and shell.variables.get("IFS", DEFAULT_IFS) == DEFAULT_IFS:
            value = _parameter(shell, part)
            if value is not None and (" " in value or "\n" in value or "\t" in value):
                if len(word) > 1 or patterns.may_be_special(value):
                    return False
                found += filter(None, value.replace("\n", " ").replace("\t", " ").split(" "))
                return True
        else:
            return False
        if value is None or "*" in value or "?" in value or ("]" in value and ("[" in value or "[" in field)):
            return False
        field += value
    if field or is_quoted:
        found.append(field)
    return True


def text(shell: Shell, word: Word) -> str | None:
    if len(word) == 1:
        part = word[0]
        if type(part) is Substitution:
            return shell.substitute(part.body)
        if type(part) is Arithmetic:
            source = _plain(shell, part.parts)
            return None if source is None else str(arithmetic.evaluate(shell, source))
    return _plain(shell, word)


def pattern(shell: Shell, word: Word) -> str | None:
    found = ""
    for part in word:
        if type(part) is Literal:
            found += part.text
        elif (value := _plain(shell, (part,))) is None or (type(part) is Parameter and part.word):
            return None
        else:
            found += value if type(part) is Parameter else globbing.escape(value)
    return found


def _plain(shell: Shell, word: Word) -> str | None:
    """Return the text of a word that does nothing but read parameters."""
    found = ""
    for part in word:
        if type(part) is Literal or type(part) is Quoted:
            found += part.text
            continue
        if type(part) is Parameter:
            value = _parameter(shell, part)
        else:
            value = _plain(shell, part.parts) if type(part) is DoubleQuoted else None
        if value is None:
            return None
        found += value
    return found


def _parameter(shell: Shell, node: Parameter) -> str | None:
    value = shell.variables.get(node.name)
    if not value and shell.dialect is not POSIX:  # It may be an error, a gap in a path, or RANDOM.
        return None
    if value is None:
        if node.name in ALL or "nounset" in shell.options:
            return None
        value = shell.get(node.name) or ""
    if not node.operator:
        return value
    if node.operator in TRIMS:
        trimmed = pattern(shell, node.word)
        if trimmed is None or "(" in trimmed:
            return None
        return patterns.trim(value, node.operator, trimmed) or ("" if shell.dialect is POSIX else None)
    return value if value and node.operator[-1] != "+" else None
