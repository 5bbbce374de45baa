"""Keeps values from becoming arithmetic, in Esther's dialect.

A splice in arithmetic must be an integer. Whether a subscript is arithmetic shows only when it is used, so there it
is marked as `Data`. Such text may be calculated, as a variable's value is, but it may not assign.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from esther.posix.errors import WordError
from esther.posix.syntax import tree

_INTEGER = re.compile(r"\s*[-+]?[0-9]+\s*", re.ASCII)
_ASSIGNS = re.compile(r"(?<![=!<>])=(?!=)|<<=|>>=|(?:\+\+|--)\s*[A-Za-z_]|(?:\b[A-Za-z_]\w*|])\s*(?:\+\+|--)", re.ASCII)


class Data(str):
    """A subscript that came from a value."""


def refuse_assignment(text: str, dialect: tree.Dialect) -> None:
    if dialect is tree.ESTHER and _ASSIGNS.search(text):
        from store.model.notation import quote

        raise WordError(f"The value {quote(text)} is used as a number, and would assign a variable")


def other_than_integers(word: tree.Word) -> Iterator[str]:
    """Yield the texts that splices put into a word, and that are no integers."""
    for part in word:
        match part:
            case tree.Values(texts) if not _INTEGER.fullmatch(text := " ".join(texts)):
                yield text
            case tree.DoubleQuoted(inner) | tree.Parameter(_, "-" | ":-" | "+" | ":+" | "=" | ":=", inner):
                yield from other_than_integers(inner)


def calculated_words(command: tree.Command) -> Iterator[tree.Word]:
    """Yield the words that are sure to be arithmetic."""
    for node in tree.walk(command):
        match node:
            case tree.Arithmetic(parts) | tree.Evaluation(parts):
                yield parts
            case tree.ArithmeticFor(start, condition, step):
                yield from (start, condition, step)
            case tree.BashParameter(_, ":", offset, length):
                yield from (offset, length or ())
            case tree.Test(operator, operands) if operator in tree.NUMERIC_TESTS:
                yield from operands
