"""Strings, and single characters as Unicode describes them."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable

from esther.runtime.integers import SMALL, show_int
from esther.runtime.primitive import Lazy
from esther.runtime.show import show, show_real
from store.model import values
from store.model.values import CONS, JUST, NOTHING, Char, Path, Raised, Thunk, Value, failure, force

_SPACE = " \t\n\v\f\r"
"""Python's own idea of white space takes in the no-break space and the ASCII field separators."""
_WORD = f"[^{_SPACE}]+"
LONGEST = 500_000_000
_SURROGATES = range(0xD800, 0xE000)
_RAW_BYTES = range(0xDC80, 0xDD00)
"""These surrogates stand for the bytes in a file that are not UTF-8. No other can be written out."""
_MOST_REMEMBERED = 4096


class _Characters(dict[str, Char]):
    """What each character becomes. Finding a `Char` is much quicker than making one, and leaves no garbage."""

    def __init__(self, change: Callable[[str], str]) -> None:
        self.change = change

    def __missing__(self, character: str) -> Char:
        if len(self) >= _MOST_REMEMBERED:
            self.clear()
        changed = self.change(character)
        return self.setdefault(character, Char(changed if len(changed) == 1 else character))


_char, _upper, _lower = [_Characters(change).__getitem__ for change in (str, str.upper, str.lower)]


def check_size(size: int) -> None:
    """Refuse a string that one step would make from a much smaller input, before Python asks for all the memory."""
    if size > LONGEST:
        raise failure("memory", f"This string would have more than {LONGEST:,} characters")


def _outside(text: str, position: int) -> Raised:
    return failure("index", f"Index {position} is outside a string of size {len(text)}")


def describe(value: Value) -> str:
    if type(value) is int:
        return f"{value}" if abs(value) < SMALL else show_int(value)
    if isinstance(value, str):
        return str(value)
    return show_real(value) if type(value) is float else show((value, value := None)[0])


def path(text: str) -> Path:
    return Path(text)


def append(left: Value, right: str) -> str:
    """A `Value` is moved into its last call, unlike a `str`. If nothing else holds it, Python extends it in place."""
    left += right
    return left  # type: ignore[no-any-return]


def char_at(text: str, position: int) -> Char:
    if not 0 <= position < len(text):
        raise _outside(text, position)
    return _char(text[position])


def update(text: str, position: int, character: str) -> str:
    if not 0 <= position < len(text):
        raise _outside(text, position)
    return f"{text[:position]}{character}{text[position + 1 :]}"


def between(start: int, end: int, text: str) -> str:
    return text[start if start > 0 else 0 : end if end > 0 else 0]


def chars_before(text: str, rest: Lazy) -> Value:
    for character in map(_char, reversed(text)):
        rest = CONS, character, rest
    return rest


def from_chars(cell: Value) -> str:
    return "".join(values.items_of((cell, cell := None)[0]))


def split(separator: str, text: str) -> Value:
    if not separator:
        raise failure("argument", "`split` was given an empty separator\n`toChars` gives the characters of a string")
    return values.make_list(text.split(separator))


def join(separator: str, cell: Value) -> str:
    pieces, size = [], 0
    while cell[0] is CONS:
        _, piece, cell = cell
        if type(piece) is Thunk:
            piece = force(piece)
        if type(cell) is Thunk:
            cell = force(cell)
        pieces.append(piece)
        size += len(piece)
    if (size := size + len(separator) * (len(pieces) - 1)) > LONGEST:
        check_size(size)
    return separator.join(pieces)


def lines(text: str) -> Value:
    return values.make_list(text.replace("\r\n", "\n").removesuffix("\n").split("\n") if text else [])


def words(text: str) -> Value:
    """Of the characters that Python takes for white space, only the space is printable."""
    return values.make_list(text.split() if text.isprintable() else re.findall(_WORD, text))


def trim_start(text: str) -> str:
    return text.lstrip(_SPACE)


def trim_end(text: str) -> str:
    return text.rstrip(_SPACE)


def replace(old: str, new: str, text: str) -> str:
    if not old:
        raise failure("argument", "`replace` was given an empty string to look for")
    if len(new) > len(old):
        check_size(len(text) + text.count(old) * (len(new) - len(old)))
    return text.replace(old, new)


def repeat(times: int, text: str) -> str:
    check_size(times * len(text))
    return text * times if text and times > 0 else ""


def starts_with(prefix: str, text: str) -> bool:
    return text.startswith(prefix)


def ends_with(suffix: str, text: str) -> bool:
    return text.endswith(suffix)


def contains(part: str, text: str) -> bool:
    return part in text


def index_of(part: str, text: str) -> Value:
    return NOTHING if (position := text.find(part)) < 0 else (JUST, position)


def last_index_of(part: str, text: str) -> Value:
    return NOTHING if (position := text.rfind(part)) < 0 else (JUST, position)


def to_upper(text: str) -> str:
    return text.upper()


def to_lower(text: str) -> str:
    return text.lower()


def difference(old: Value, new: Value) -> Value:
    import difflib

    return values.make_list(list(difflib.unified_diff(values.items_of(old), values.items_of(new), lineterm=""))[2:])


def from_code(code: int) -> Char:
    if not 0 <= code <= sys.maxunicode or (code in _SURROGATES and code not in _RAW_BYTES):
        raise failure("argument", f"`toChar` was given {code}, which is not the code of a character")
    return _char(chr(code))


def char_to_upper(character: str) -> Char:
    return _upper(character)


def char_to_lower(character: str) -> Char:
    return _lower(character)
