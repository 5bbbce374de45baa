"""Single characters, as Unicode describes them."""

from __future__ import annotations

import sys
from functools import lru_cache

from esther.runtime.primitive import pure
from store.model.values import Char, failure

_SURROGATES = range(0xD800, 0xE000)
_RAW_BYTES = range(0xDC80, 0xDD00)
"""These surrogates stand for the bytes in a file that are not UTF-8. No other can be written out."""
shared = lru_cache(4096)(Char)
"""Finding a character takes a third of the time of making one, and gives the collector nothing to do."""


@pure
def to_code(character: str) -> int:
    return ord(character)


@pure
def from_code(code: int) -> Char:
    if not 0 <= code <= sys.maxunicode or (code in _SURROGATES and code not in _RAW_BYTES):
        raise failure("argument", f"`toChar` was given {code}, which is not the code of a character")
    return shared(chr(code))


@pure
def to_upper(character: str) -> Char:
    return shared(changed if len(changed := character.upper()) == 1 else character)


@pure
def to_lower(character: str) -> Char:
    return shared(changed if len(changed := character.lower()) == 1 else character)


@pure
def is_upper(character: str) -> bool:
    return character.isupper()


@pure
def is_lower(character: str) -> bool:
    return character.islower()


@pure
def is_letter(character: str) -> bool:
    return character.isalpha()


@pure
def is_printable(character: str) -> bool:
    return character.isprintable()
