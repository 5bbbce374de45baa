"""How keys and fixities are encoded in file names: `dec`, `(twice) infixl 9`, `(%2F) infixl 7`."""

from __future__ import annotations

import re
import sys

from store.encoding.entries import FIXITIES, Fixity

_SUFFIXES = tuple([(f") {fixity}", fixity) for fixity in FIXITIES])

# Where file systems usually ignore case, capitals are escaped too, so that `Leaf` and `leaf` stay apart.
_UNSAFE = re.compile(r"[/%A-Z]|^\." if sys.platform == "darwin" else r"[/%]|^\.")

MAX_KEY_BYTES = 200
"""Leaves room for a fixity and a version number within the 255 bytes of a file's name."""


def escape(key: str) -> str:
    return _UNSAFE.sub(lambda found: f"%{ord(found[0]):02X}", key)


def file_name(key: str, fixity: Fixity | None) -> str:
    return escape(key) if fixity is None else f"({escape(key)}) {fixity}"


def candidates(key: str) -> list[tuple[str, Fixity | None]]:
    """Return every name that the key's file could have. Trying these costs the same in a folder of any size."""
    name = escape(key)
    if " " in key:
        return [(name, None)]
    return [(name, None), *[(f"({name}{suffix}", fixity) for suffix, fixity in _SUFFIXES]]


def parse(name: str) -> tuple[str, Fixity | None]:
    """The inverse of `file_name`."""
    fixity = None
    if found := re.fullmatch(r"\((.+)\) (infix[lr]?) ([0-9])", name):
        name, fixity = found[1], Fixity(found[2], int(found[3]))
    return re.sub("%([0-9A-F]{2})", lambda escaped: chr(int(escaped[1], 16)), name), fixity


def is_storable(key: str, fixity: Fixity | None = None) -> bool:
    """Tell whether a key has a file name, in its folder and nowhere else, under which it is found again."""
    if not key.isprintable() or "" in key.split(" ") or len(escape(key).encode()) > MAX_KEY_BYTES:
        return False
    name = file_name(key, fixity)
    return parse(name) == (key, fixity) and (name, fixity) in candidates(key)
