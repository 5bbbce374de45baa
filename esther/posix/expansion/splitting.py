"""Field splitting, for expansion and for `read`.

A delimiter is a run of IFS white space, or one other character of IFS with any such white space around it.
Only the second sort can delimit an empty field. Delimiters end fields, so there is no field after the last.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from esther.posix.expansion.pieces import Field, Kind, Piece, unquoted

_WHITE = " \t\n"
_BLANKS = re.compile(f"[{_WHITE}]+")


def split(pieces: Iterable[Piece], separators: str) -> list[Field]:
    """Split one word."""
    return [field for field, _ in _delimited(_cut(pieces, separators))]


def split_line(line: Sequence[tuple[str, bool]], separators: str, count: int) -> list[str]:
    """Return exactly `count` values for `read`. The line comes as runs of text, each with whether it was escaped.

    If there are more fields than that, the last value is the rest of the line, less the IFS white space at its end.
    """
    if len(line) == 1 and not line[0][1] and separators in (_WHITE, ""):
        text = line[0][0].strip(separators)
        values = _BLANKS.split(text, count - 1) if count > 1 and separators else [text]
        return values + [""] * (count - len(values))
    pieces = _cut((Piece(Kind.QUOTED if escaped else Kind.EXPANDED, text) for text, escaped in line), separators)
    found = _delimited(pieces)
    values = [unquoted(field) for field, _ in found[:count]]
    if len(found) > count:
        while pieces[-1].kind is Kind.BREAK and pieces[-1].text in _WHITE:
            pieces.pop()
        values[-1] = unquoted(pieces[found[count - 1][1] :])
    return values + [""] * (count - len(values))


def _cut(pieces: Iterable[Piece], separators: str) -> list[Piece]:
    """Make a break of each separator. The breaks that are there already count as white space."""
    cut: list[Piece] = []
    for piece in pieces:
        if piece.kind is Kind.BREAK:
            cut.append(Piece(Kind.BREAK, " "))
        elif separators and (piece.kind is Kind.EXPANDED or piece.kind is Kind.OUTPUT):
            for index, text in enumerate(_separator(separators).split(piece.text)):
                if text:
                    cut.append(Piece(Kind.BREAK if index % 2 else piece.kind, text))
        elif piece.text or piece.kind is Kind.QUOTED:
            cut.append(piece)
    return cut


def _delimited(pieces: list[Piece]) -> list[tuple[Field, int]]:
    """Return the fields between the breaks, each with the index at which it starts."""
    found: list[tuple[Field, int]] = []
    field: Field = []
    follows_field = False  # Only white space has come since a field.
    for index, piece in enumerate(pieces):
        if piece.kind is not Kind.BREAK:
            if not field:
                found.append((field, index))
            field.append(piece)
            follows_field = True
            continue
        field = []
        if piece.text not in _WHITE:
            if not follows_field:
                found.append(([Piece(Kind.QUOTED, "")], index))
            follows_field = False
    return found


@lru_cache(maxsize=32)
def _separator(separators: str) -> re.Pattern[str]:
    return re.compile(f"([{re.escape(separators)}])")
