"""Dynamics as self-contained bytes, for a file or another process."""

from __future__ import annotations

import os
from collections.abc import Callable

from msgspec.structs import replace

from esther.compiler.codegen.linker import Linker
from esther.effects.context import Context, reporting
from esther.migration import migration
from esther.system import files
from store.encoding import codec, entries, objects
from store.encoding import files as typed
from store.encoding.definitions import data_type, show_data_type
from store.encoding.entries import Entry, ValueName
from store.encoding.objects import Object, Pool, Ref
from store.errors import Damaged, Missing, Unreadable
from store.model import matching, types
from store.model.notation import show_scheme, show_type
from store.model.types import Con, Type
from store.model.unify import Clash
from store.model.values import Dynamic, Value, failure


def to_chunks(linker: Linker, dynamic: Dynamic) -> list[bytes]:
    value = linker.encode(dynamic.value, dynamic.scheme)
    entry = Entry(ValueName(dynamic.scheme, Ref(value.digest)))
    return typed.encode(entry, [value, *linker.pool.closure(_needs(entry, value))])


def _needs(entry: Entry, root: Object) -> list[bytes]:
    return [digest for digest in (*entries.needs(entry), *root.needs) if digest != root.digest]


def from_bytes(linker: Linker, name: str, data: bytes, *, trusted: bool) -> Dynamic:
    """Verify a dynamic's type and all that it needs. A typed value is verified as it is decoded, on first use."""
    file = typed.TypedFile.of_bytes(name, data)
    meaning, held = file.entry.meaning, file.objects()
    if not isinstance(meaning, ValueName) or meaning.scheme.context:
        raise Unreadable(f"{name} does not hold a value of one type")
    if not trusted and any(each.kind == objects.PYTHON for each in held):
        raise Unreadable(f"{name} holds Python code, which could do anything\nif you trust it, use `loadTrusted`")
    root = next((each for each in held if each.digest == meaning.ref.digest and each.kind == objects.VALUE), None)
    for each in held:
        if each is not root:
            linker.pool.add(each)
    if linker.refuse_unproved:
        _admit(linker, name, file, held)
    try:
        linker.pool.closure(entries.needs(file.entry) if root is None else _needs(file.entry, root))
    except Missing as error:
        raise Damaged(name, f"it needs {error.path}, which is missing") from None
    if file.version < typed.VERSION:
        value = linker.unshared(meaning.ref)
        scheme, root = migration(linker.pool).dynamic(meaning.scheme, root or codec.encode(value, linker))
        return Dynamic(linker.passing(replace(root, file=name), scheme), scheme)
    if root is None:
        linker.claim(name, meaning.ref, meaning.scheme)
    value = linker.unshared(meaning.ref) if root is None else linker.passing(root, meaning.scheme)
    linker.verify([each for each in held if each is not root])
    return Dynamic(value, meaning.scheme)


def _admit(linker: Linker, name: str, file: typed.TypedFile, held: list[Object]) -> None:
    """Such a file must be whole in itself: a hash must not reach what the store holds."""
    present = {linker.pool.add(each) for each in held}
    if linker.refuse_unproved and file.version < typed.VERSION:
        advice = "the host's owner can convert its data: `(load file :: IO T) >>= evaluate >>= save file`"
        linker.refuse_unproved(f"a file of format 1\n{advice}")
    for digest in {*entries.needs(file.entry), *[need for each in held for need in each.needs]} - present:
        raise Damaged(name, f"it lacks the object {digest.hex()}")
    linker.admit(held)


def write_dynamic(context: Context, path: str, dynamic: Dynamic) -> None:
    chunks = to_chunks(context.linker, dynamic)
    with reporting("write", path):
        files.write_file(context.system, path, chunks)


def read_dynamic(
    context: Context, path: str, *, trusted: bool, other: Callable[[bytes, bool], Dynamic | None] = lambda *_: None
) -> Dynamic:
    """What is in the store is the user's own, and so is trusted. `other` may know a file that is not a typed one."""
    with reporting("read", path):
        data = files.read_file(context.system, path)
        is_own = context.system.files.real_path(path).startswith(os.path.join(context.home, ""))
    found = None if data.startswith(typed.MAGIC) else other(data, trusted or is_own)
    return found or from_bytes(context.linker, path, data, trusted=trusted or is_own)


def disagreement(pool: Pool, scheme: types.Scheme, expected: Type, name: str) -> str | None:
    """Say why a value of this scheme cannot be used at the expected type, if it cannot."""
    try:
        matching.conform(scheme, expected)
    except Clash as clash:
        lines = [f"{name} has type {show_scheme(scheme)}, but {show_type(expected)} is expected"]
        left, right = clash.left, clash.right
        if isinstance(left, Con) and isinstance(right, Con) and left.name == right.name:
            ours, theirs = [show_data_type(data_type(pool, con)) if con.digest else con.name for con in (left, right)]
            lines += (
                f"these are two different types that are both called {left.name}",
                f"expected  {ours}",
                f"found     {theirs}",
            )
        return "\n".join(lines)
    return None


def unpacked(linker: Linker, dynamic: Dynamic, expected: Type, name: str) -> Value:
    """Return a value from elsewhere at the expected type, whose constructors may be declared in another order."""
    if message := disagreement(linker.pool, dynamic.scheme, expected, name):
        from esther.migration.rewriting import reordered

        dynamic = reordered(linker, dynamic, expected)
        if disagreement(linker.pool, dynamic.scheme, expected, name):
            raise failure("type", message)
    return dynamic.value
