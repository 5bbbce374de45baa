"""Strings and characters."""

from __future__ import annotations

from esther.runtime.primitive import pure
from esther.runtime.show import show
from store import values
from store.values import Char, Path, Value, failure


@pure
def describe(value: Value) -> str:
    return str(value) if isinstance(value, str) else show((value, value := None)[0])


@pure
def append(left: str, right: str) -> str:
    return left + right


@pure
def size(text: str) -> int:
    return len(text)


@pure
def char_at(text: str, position: int) -> Char:
    if not 0 <= position < len(text):
        raise failure("index", f"Index {position} is outside a string of size {len(text)}")
    return Char(text[position])


@pure
def to_chars(text: str) -> Value:
    return values.make_list(list(map(Char, text)))


@pure
def from_chars(characters: Value) -> str:
    return "".join(values.items_of(characters))


@pure
def path(text: str) -> Path:
    return Path(text)
