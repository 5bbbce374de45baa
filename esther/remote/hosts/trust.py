"""What an untrusted host may send us: data and pure functions, and nothing that could have an effect here.

A sender can lie about a type, and a pure function can make a dynamic of any type when it is applied. So
refusing types that hold effects is not enough. Code can act only through a primitive, or by being a
command, so a message is also refused if any of it mentions one of those.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from copy import copy

from esther.compiler.codegen.linker import Linker
from esther.compiler.core import encoding
from esther.compiler.core import tree as core
from esther.compiler.core.operators import OPERATORS
from esther.runtime.command_values import is_command
from esther.runtime.library_types import FLOW
from store.encoding import codec, objects
from store.encoding.definitions import decode_types
from store.encoding.objects import Object
from store.encoding.tokens import Reader
from store.errors import Decoding
from store.model import types
from store.model.types import Con, Scheme, Type
from store.model.values import Constructor, Dynamic, Raised, Thunk, Value, failure

_EFFECTS = {each.name: each for each in (types.IO, types.WORLD, types.COMMAND, FLOW)}


class _Refused(Exception):
    pass


class Inspector:
    def __init__(self, linker: Linker) -> None:
        self.linker = linker
        self.sent: set[bytes] = set()
        """The Python objects that we have sent, which may therefore come back."""
        self._harmless: set[bytes | Scheme] = set()

    def inspect(self, sender: str, scheme: Scheme, value: Reader, held: Mapping[bytes, Object]) -> None:
        try:
            if scheme not in self._harmless:
                _check_types([scheme.body])
                self._harmless.add(scheme)
            for each in held.values():
                if each.digest not in self._harmless:
                    self._check_object(each)
                    self._harmless.add(each.digest)
            _check_value(value)
        except _Refused as refusal:
            rule = "only data and pure functions are taken from a key that this host does not trust"
            raise failure("trust", f"A value from {sender} is refused, as it holds {refusal}\n{rule}") from None

    def _check_object(self, held: Object) -> None:
        if held.kind == objects.PYTHON and held.digest not in self.sent:
            raise _Refused("Python code")
        if held.kind == objects.VALUE:
            with Decoding(held.origin):
                _check_value(held.reader(objects.VALUE))
        elif held.kind == objects.TYPES:
            _check_types(
                [field for each in decode_types(held) for fields in each.constructors.values() for field in fields]
            )
        elif held.kind == objects.CODE:
            for node in core.walk(*encoding.decode(held)):
                if isinstance(node, core.Construct) and is_command(node.constructor):
                    raise _Refused("a Command")
                if isinstance(node, core.Prim) and self._acts(node.name):
                    raise _Refused("an IO action")

    def _acts(self, name: str) -> bool:
        return name not in OPERATORS and bool(self.linker.primitive(name).effects)


def _check_types(parts: Iterable[Type]) -> None:
    for leaf in types.leaves(*parts):
        if isinstance(leaf, Con) and leaf == _EFFECTS.get(leaf.name):
            raise _Refused(f"the type {leaf.name}")


def _check_value(reader: Reader) -> None:
    """Each name is a token of its own, so most values need no walk. The reader stays where it is."""
    if not any(text in _EFFECTS or text.startswith("_") for text in reader.texts()):
        return
    pending, seen = [root := codec.read(copy(reader), codec.Unlinked())], set()
    while pending:
        node = pending.pop()
        if isinstance(node, tuple | dict | Thunk | Dynamic | Raised) and id(node) not in seen:
            seen.add(id(node))
            if isinstance(node, Dynamic):
                _check_types([node.scheme.body])
            pending += _parts(node)
        elif isinstance(node, Constructor) and is_command(node):
            raise _Refused("a Command")
    del root  # It kept the ids in `seen` taken.


def _parts(node: Value) -> Iterable[Value]:
    if isinstance(node, tuple | dict):
        return node if isinstance(node, tuple) else node.values()
    return [node.held if isinstance(node, Thunk) else node.value if isinstance(node, Dynamic) else node.dynamic]
