"""Values that keep the text of the table cell they came from, such as `1.10`, `TRUE` or `NA`, for writing it back.

Each is equal to the plain value, and is shown and hashed like it. Whatever is computed from one is plain. So code
that tells numbers from other values must ask `kind_of` or `isinstance`, and not `type`.
"""

from __future__ import annotations

from functools import cache

from store.model.values import NOTHING, Constructor, Value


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
TEXTS_OF_CONSTANTS: dict[int, str] = {}
"""A constructor without fields has no room for a text, so there is one object for each text, known by its `id`."""


@cache
def _constant(made_by: Constructor, text: str) -> Value:
    TEXTS_OF_CONSTANTS[id(value := (made_by,))] = text
    return value


NOTHINGS: dict[str, Value] = {text: _constant(NOTHING[0], text) for text in _WORDS}


ABSENT: dict[int, frozenset[str]] = {}
"""For each `Nothing` that stands for members that a JSON object lacked, by its `id`, the fields of its record."""


@cache
def absent(fields: frozenset[str]) -> Value:
    ABSENT[id(value := (NOTHING[0],))] = fields
    return value


def is_absent(record: dict[str, Value], name: str, value: Value) -> bool:
    """Whether a field is left out of JSON. It is, in the record that it was read with, and in any extension of it."""
    fields = ABSENT.get(id(value), frozenset())
    return name in fields and fields <= record.keys()


def without(record: dict[str, Value], names: tuple[str, ...]) -> dict[str, Value]:
    """Remove fields from a record that nothing else holds yet. Its absent members stay absent."""
    if ABSENT and not ABSENT.keys().isdisjoint(map(id, record.values())):
        for name, value in record.items():
            if is_absent(record, name, value):
                record[name] = absent(ABSENT[id(value)].difference(names))
    for name in names:
        del record[name]
    return record


def spelt(value: Value, text: str) -> Value | None:
    """Give a plain number, Bool or constructor without fields its text. The result is None if it cannot have it."""
    if (kind := SPELT.get(type(value))) is None:
        if type(value) is not tuple or len(value) != 1:
            return None
        if value[0] is NOTHING[0] and text in NOTHINGS:
            return NOTHINGS[text]
        is_its_name = text.strip().lower() == value[0].name.lower()
        return _constant(value[0], text) if is_its_name or (value[0].name == "JsonNull" and text in _WORDS) else None
    made = kind(value)
    made.text = text
    return made


def text_of(value: Value) -> str | None:
    return value.text if type(value) in _PLAIN else TEXTS_OF_CONSTANTS.get(id(value))


def kind_of(value: Value) -> type:
    """Return the Python type that the plain value has."""
    return _PLAIN.get(type(value), type(value))


def plain(value: Value) -> Value:
    if (kind := _PLAIN.get(type(value))) is not None:
        return kind(value)
    if id(value) not in TEXTS_OF_CONSTANTS:
        return value
    return NOTHING if value[0] is NOTHING[0] else (value[0],)
