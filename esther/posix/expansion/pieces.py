"""Text between the stages of expansion. A piece's `Kind` decides which later stages apply to it."""

from __future__ import annotations

from collections.abc import Iterable
from enum import Enum

from msgspec import Struct

from esther.posix.arrays import Key
from esther.posix.state import Shell
from esther.posix.syntax import tree
from esther.system.globbing import escape, without_groups

ALL = ("@", "*")
EVERY_ELEMENT = [(tree.Literal(name),) for name in ALL]


class Kind(Enum):
    WRITTEN = "written"  # Unquoted text of the script: a pattern, but never split.
    EXPANDED = "expanded"  # The result of an unquoted expansion: split, and then a pattern.
    VALUE = "value"  # The same in Esther's dialect: never split, and a pattern for text but not for pathnames.
    OUTPUT = "output"  # The same of a command substitution, which is split.
    QUOTED = "quoted"  # Stays as it is, and makes a field even when it is empty.
    BREAK = "break"  # Between words, or the parameters of `$@`. Its text joins them where nothing is split.


class Piece(Struct, frozen=True, gc=False):
    kind: Kind
    text: str


Field = list[Piece]

EMPTY = Piece(Kind.QUOTED, "")
"""In Esther's dialect, this very object is what an expansion that came out empty gives."""
NOTHING = Piece(Kind.VALUE, "")
"""The same for one that makes no field, as an empty array does."""


class Subject(Struct, frozen=True, gc=False):
    """What a `${...}` is about. It has one value, or any number if it is `spread` by `@` or `*`, or None if unset."""

    name: str
    values: tuple[str, ...] | None
    spread: str = ""
    key: Key | None = None

    @staticmethod
    def named(shell: Shell, name: str) -> Subject:
        if name in ALL:
            return Subject(name, tuple(shell.arguments), name)
        value = shell.get(name)
        return Subject(name, None if value is None else (value,))

    @property
    def label(self) -> str:
        return self.name if self.key is None else f"{self.name}[{self.key}]"


def unquoted(pieces: Iterable[Piece]) -> str:
    """Quote removal."""
    return "".join([piece.text for piece in pieces])


def for_matching(shell: Shell, pieces: Field, *, is_extended: bool = False) -> str:
    """Return a pattern for text. Its groups count if it `is_extended`, in Esther's dialect, and under `extglob`."""
    pattern = "".join([escape(piece.text) if piece.kind is Kind.QUOTED else piece.text for piece in pieces])
    return pattern if is_extended or has_groups(shell) else without_groups(pattern)


def has_groups(shell: Shell) -> bool:
    return shell.dialect is tree.ESTHER or "extglob" in shell.options
