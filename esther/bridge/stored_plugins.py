"""A plug-in as an object of the store.

Bytecode from another version of Python loads without complaint and then crashes. So the object says, outside its
pickles, which version wrote it, and all of its source is compiled before the pickle that goes with that is opened.
"""

from __future__ import annotations

import io
import pickle
import sys
from collections.abc import Callable, Sequence
from importlib.util import MAGIC_NUMBER
from types import CodeType

from msgspec import Struct

from esther.bridge import settings
from esther.bridge.boundary import describe
from esther.bridge.functions import Callee
from esther.bridge.rebuilding import Snippet
from store.encoding import objects
from store.encoding.objects import Object
from store.encoding.tokens import Writer
from store.errors import Unsavable
from store.model.values import failure

THIS_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
THIS_BYTECODE = f"{sys.implementation.name}-{MAGIC_NUMBER.hex()}"


class StoredPlugin(Struct, frozen=True):
    """Each pickle holds a `Callee` but for its name. If there is an `obstacle`, the one that uses source is empty."""

    name: str
    python: str
    bytecode: str
    with_bytecode: bytes
    obstacle: str = ""
    snippets: tuple[Snippet, ...] = ()
    with_source: bytes = b""


def encode(stored: StoredPlugin) -> Object:
    writer = Writer()
    writer.put(stored.name, stored.python, stored.bytecode)
    writer.blob(stored.with_bytecode)
    writer.put(stored.obstacle, len(stored.snippets))
    for snippet in stored.snippets:
        writer.put(snippet.text, len(snippet.free), *snippet.free, snippet.flags)
    writer.blob(stored.with_source)
    return Object.written(objects.PYTHON, writer)


def decode(encoded: Object) -> StoredPlugin:
    with encoded.reading(objects.PYTHON) as reader:
        name, python, bytecode = reader.text(), reader.text(), reader.text()
        with_bytecode, obstacle = reader.blob(), reader.text()
        snippets = reader.each(lambda: Snippet(reader.text(), reader.each(reader.text), reader.below(1 << 31)))
        return StoredPlugin(name, python, bytecode, with_bytecode, obstacle, snippets, reader.blob())


def pickled(callee: Callee) -> StoredPlugin:
    """If some module of the user's cannot be carried, only the function's own is, and the others go by name."""
    from esther.bridge import pickling

    with settings.for_python():
        own = pickling.own_modules()
        home = [module for module in own if module.__name__ == getattr(callee.function, "__module__", None)]
        for modules in own, home:
            try:
                with pickling.by_value(modules):
                    return _pickled(callee)
            except Exception as error:
                cause = str(error)
    raise Unsavable(f"the Python function `{callee.name}`: {cause}")


def _pickled(callee: Callee) -> StoredPlugin:
    from esther.bridge.pickling import BytecodePickler, SourcePickler

    contents = callee[1:]
    common = callee.name, THIS_PYTHON, THIS_BYTECODE, BytecodePickler().dumps(contents)
    try:
        with_source = (pickler := SourcePickler()).dumps(contents)
    except Exception as obstacle:
        return StoredPlugin(*common, str(obstacle) or describe(obstacle))
    return StoredPlugin(*common, "", tuple(pickler.snippets), with_source)


def unpickled(stored: StoredPlugin, deserialise: Callable[[bytes], object]) -> Callee:
    """`deserialise` makes a Python object of a dynamic. This runs the plug-in's code, which can do anything."""
    is_native = (stored.python, stored.bytecode) == (THIS_PYTHON, THIS_BYTECODE)
    data, codes = (stored.with_bytecode, []) if is_native else (stored.with_source, _compiled(stored))
    try:
        contents = _Unpickler(data, codes, deserialise).load()
    except Exception as error:
        raise failure("python", f"The Python function `{stored.name}` cannot be loaded: {describe(error)}") from error
    return Callee(stored.name, *contents)


def _compiled(stored: StoredPlugin) -> list[CodeType]:
    obstacle = stored.obstacle
    if not obstacle:
        try:
            return [snippet.compile() for snippet in stored.snippets]
        except (SyntaxError, ValueError) as error:
            obstacle = f"its source does not compile: {getattr(error, 'msg', error)}"
    headline = f"The Python function `{stored.name}` was saved under Python {stored.python}, and cannot be rebuilt"
    raise failure("python", f"{headline}\n{obstacle}\nsave it again under Python {THIS_PYTHON}")


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, codes: Sequence[CodeType], deserialise: Callable[[bytes], object]) -> None:
        super().__init__(io.BytesIO(data))
        self._codes, self._deserialise = codes, deserialise

    def persistent_load(self, key: int | bytes) -> object:
        return self._deserialise(key) if isinstance(key, bytes) else self._codes[key]
