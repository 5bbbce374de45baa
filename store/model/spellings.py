"""Values that keep the text of the table cell they came from, such as `1.10`, `TRUE` or `NA`, for writing it back.

Each is equal to the plain value, and is shown and hashed like it. Whatever is computed from one is plain. So code
that tells numbers from other values must ask `kind_of` or `isinstance`, and not `type`.
"""

from __future__ import annotations

from store.model.values import NOTHING, Value


class SpeltInt(int):
    text: str


class SpeltReal(float):
    __slots__ = ("text",)
    text: str


class SpeltBool(int):
    """Python's `bool` can have no subclass."""

    text: str

    def __repr__(self) -> str:
        return repr(bool(self))


SPELT: dict[type, type] = {int: SpeltInt, float: SpeltReal, bool: SpeltBool}
_PLAIN = {spelt_kind: kind for kind, spelt_kind in SPELT.items()}
_WORDS = ("NA", "N/A", "n/a", "#N/A", "null", "NULL")
NOTHINGS: dict[str, Value] = {text: (*NOTHING,) for text in _WORDS}  # noqa: C420
"""A `Nothing` has no room for a text, so there is one object for each text."""
TEXTS_OF_NOTHINGS = {id(nothing): text for text, nothing in NOTHINGS.items()}


def spelt(value: Value, text: str) -> Value | None:
    """Give a plain Int, Real, Bool or `Nothing` its text. The result is None if it can have no such text."""
    if (kind := SPELT.get(type(value))) is None:
        return NOTHINGS.get(text) if type(value) is tuple and value[0] is NOTHING[0] else None
    made = kind(value)
    made.text = text
    return made


def text_of(value: Value) -> str | None:
    return value.text if type(value) in _PLAIN else TEXTS_OF_NOTHINGS.get(id(value))


def kind_of(value: Value) -> type:
    """Return the Python type that the plain value has."""
    return _PLAIN.get(type(value), type(value))


def plain(value: Value) -> Value:
    if (kind := _PLAIN.get(type(value))) is not None:
        return kind(value)
    return NOTHING if id(value) in TEXTS_OF_NOTHINGS else value
