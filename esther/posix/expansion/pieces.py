"""Text between the stages of expansion. A piece's `Kind` decides which later stages apply to it."""

from __future__ import annotations

from collections.abc import Iterable
from enum import Enum

from msgspec import Struct

from esther.system.globbing import escape


class Kind(Enum):
    WRITTEN = "written"  # Unquoted text of the script: a pattern, but never split.
    EXPANDED = "expanded"  # The result of an unquoted expansion: split, and then a pattern.
    QUOTED = "quoted"  # Stays as it is, and makes a field even when it is empty.
    BREAK = "break"  # Between words, or the parameters of `$@`. Its text joins them where nothing is split.


class Piece(Struct, frozen=True, gc=False):
    kind: Kind
    text: str


Field = list[Piece]


def unquoted(pieces: Iterable[Piece]) -> str:
    """Quote removal."""
    return "".join([piece.text for piece in pieces])


def as_pattern(pieces: Iterable[Piece]) -> str:
    return "".join([escape(piece.text) if piece.kind is Kind.QUOTED else piece.text for piece in pieces])
