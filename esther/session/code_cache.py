"""Keeps compiled groups on disk, so that a large library is not optimised again by each process that uses it.

A file is named for the group, this Python and this compiler. It is never shipped, and may be deleted at any time: one
that is missing or damaged is just made again. Its Core stays packed until a closure of the group is saved.
"""

from __future__ import annotations

import io
import marshal
import os
import pickle
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from hashlib import sha256
from typing import Any

from esther.compiler.codegen.linker import Compiled
from esther.runtime.primitive import Primitive
from esther.stdlib import primitives
from store import cache
from store.encoding.objects import Pool
from store.model import values

_LARGEST = 1 << 15
"""Bytes of Core. Pickle recurses in C, and a group of this size cannot nest deeply enough to matter."""
_SINGLE = values.NIL, values.UNIT, values.NOTHING
_ROOT = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
_COMPILER = "esther/compiler/codegen", "esther/compiler/core", "esther/runtime", "esther/stdlib/primitives", "store"


def _compiler_version() -> str:
    """Change with any module that decides what code is emitted, or how that code calls a primitive."""
    paths = {os.path.join(_ROOT, *module.split(".")) + ".py" for module in set(primitives.homes().values())}
    for package in _COMPILER:
        for folder, below, names in os.walk(os.path.join(_ROOT, package)):
            below[:] = [name for name in below if name != "__pycache__"]
            paths.update([os.path.join(folder, name) for name in names])
    stamps = [sys.version]
    for path in sorted(paths):
        status = os.stat(path)
        stamps.append(f"{os.path.basename(path)} {status.st_size} {status.st_mtime_ns}")
    return sha256("\n".join(stamps).encode()).hexdigest()[:12]


class CodeCache:
    def __init__(
        self,
        folder: str,
        pool: Pool,
        linker: object,
        primitive: Callable[[str], Primitive],
        write_store: Callable[[Callable[[], object]], object],
    ) -> None:
        self._prefix = os.path.join(folder, f"code-{_compiler_version()}-")
        self._pool, self._linker, self._primitive, self._write_store = pool, linker, primitive, write_store

    def read(self, digest: bytes) -> Compiled | None:
        if not (data := cache.read(self._prefix + digest.hex())):
            return None
        code, program, rest = marshal.loads(data)
        return Compiled(code, lambda: self._unpack(program), *self._unpack(rest))

    def keeps(self, digest: bytes) -> bool:
        """Whether a group is in the store, and so may be run again."""
        return os.path.exists(self._pool.path(digest)) and len(self._pool.get(digest).data) <= _LARGEST

    def write(self, digest: bytes, compiled: Compiled, primitive_names: Mapping[int, str]) -> None:
        """`primitive_names` are by `id` of function."""
        self._write_store(lambda: self._write(digest, compiled, primitive_names))

    def _write(self, digest: bytes, compiled: Compiled, primitive_names: Mapping[int, str]) -> None:
        with suppress(pickle.PicklingError):
            rest = compiled.constants, compiled.values, compiled.imports, compiled.conventions, compiled.assumed
            parts = self._pack(compiled.program(), primitive_names), self._pack(rest, primitive_names)
            cache.write(self._prefix + digest.hex(), marshal.dumps((compiled.code, *parts)))

    def _pack(self, content: object, primitive_names: Mapping[int, str]) -> bytes:
        """What running code tells apart with `is` goes by name."""
        names: dict[int, tuple[str, object]] = {id(self._linker): ("linker", None)}
        names |= {id(each): ("single", at) for at, each in enumerate(_SINGLE)}
        names |= {key: ("primitive", name) for key, name in primitive_names.items()}

        class Packer(pickle.Pickler):
            def persistent_id(self, part: object) -> object:
                if type(part) is values.Constructor:
                    return "constructor", (part.name, part.arity, part.rank)
                return names.get(id(part))

        Packer(packed := io.BytesIO()).dump(content)
        return packed.getvalue()

    def _unpack(self, data: bytes) -> Any:
        finders: dict[str, Callable[[Any], object]] = {
            "linker": lambda _: self._linker,
            "single": _SINGLE.__getitem__,
            "primitive": lambda name: self._primitive(name).function,
            "constructor": lambda key: values.constructor(*key),
        }

        class Unpacker(pickle.Unpickler):
            def persistent_load(self, name: tuple[str, object]) -> object:
                return finders[name[0]](name[1])

        return Unpacker(io.BytesIO(data)).load()
