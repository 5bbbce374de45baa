"""Packing and matching dynamics, and keeping them in files."""

from __future__ import annotations

from esther.effects import dynamic_io
from esther.effects.context import Context
from esther.runtime.primitive import action, lazy, pure
from store.model import matching, values
from store.model.notation import show_scheme
from store.model.types import Type
from store.model.values import NOTHING, UNIT, Dynamic, Value


@lazy(0)
@pure
def pack(value: Value, code: Type, generalise: bool) -> Dynamic:
    return Dynamic(value, matching.close(code, generalise=generalise))


@pure
def match(subject: Dynamic, pattern: Type, known: Value, fixed: int, fresh: int, universal: int) -> Value:
    """Return a tuple of the value and the codes of the type variables, or `Nothing`."""
    codes = [values.evaluated(code) for code in known[1:]]
    found = matching.match(subject.scheme, pattern, codes[:fixed], codes[fixed:], fresh, universal)
    return NOTHING if found is None else values.make_tuple(subject.value, *found)


@pure
def type_of(subject: Dynamic) -> str:
    return show_scheme(subject.scheme)


@action
def write(context: Context, path: str, dynamic: Dynamic) -> Value:
    dynamic_io.write_dynamic(context, path, dynamic)
    return UNIT


@action
def read(context: Context, path: str, *, trusted: bool = False) -> Dynamic:
    """A file may also be what `--out dyn` wrote."""

    def from_stream(data: bytes, is_trusted: bool) -> Dynamic | None:
        from esther.remote.hosts import pipes

        return pipes.from_bytes(context, path, data, is_trusted)

    return dynamic_io.read_dynamic(context, path, trusted=trusted, other=from_stream)


@action
def load(context: Context, code: Type, trusted: bool, path: str) -> Value:
    return dynamic_io.unpacked(context.linker, read(context, path, trusted=trusted), code, path)


@pure
def file_for(name: str) -> values.Path:
    return values.Path(name if name.endswith(".dyn") else f"{name}.dyn")
