"""Packing and matching dynamics, and keeping them in files."""

from __future__ import annotations

from esther.effects import dynamic_io
from esther.effects.context import Context
from esther.runtime.primitive import Lazy
from store.model import matching, values
from store.model.notation import show_scheme
from store.model.types import Type
from store.model.values import NOTHING, Dynamic, Value


def pack(value: Lazy, code: Type, generalise: bool) -> Dynamic:
    return Dynamic(value, matching.close(code, generalise=generalise))


def match(subject: Dynamic, pattern: Type, known: Value, fixed: int, fresh: int, universal: int) -> Value:
    """Return a tuple of the value and the codes of the type variables, or `Nothing`."""
    codes = [values.evaluated(code) for code in known[1:]]
    found = matching.match(subject.scheme, pattern, codes[:fixed], codes[fixed:], fresh, universal)
    return NOTHING if found is None else values.make_tuple(subject.value, *found)


def type_of(subject: Dynamic) -> str:
    return show_scheme(subject.scheme)


def read(context: Context, path: str, *, trusted: bool = False) -> Dynamic:
    """A file may also be what `--out dyn` wrote."""

    def from_stream(data: bytes, is_trusted: bool) -> Dynamic | None:
        from esther.remote.hosts import pipes

        return pipes.from_bytes(context, path, data, is_trusted)

    return dynamic_io.read_dynamic(context, path, trusted=trusted, other=from_stream)


def load(context: Context, code: Type, trusted: bool, path: str) -> Value:
    return dynamic_io.unpacked(context.linker, read(context, path, trusted=trusted), code, path)


def file_for(name: str) -> values.Path:
    return values.Path(name if name.endswith(".dyn") else f"{name}.dyn")
