"""Dynamics as messages: a kind, a type and a value, with the code and definitions that they need beside them."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache

from msgspec import Struct

from esther.compiler.codegen.linker import Linker
from esther.effects import dynamic_io
from esther.effects.unchecked_failures import Unchecked
from esther.remote.hosts.trust import Inspector
from famke.wire.parcel import Parcel
from store.encoding import codec, objects
from store.encoding.objects import Object
from store.encoding.tokens import Reader, Writer
from store.errors import Decoding, Malformed
from store.model import types
from store.model.types import Scheme, Type
from store.model.values import UNIT, Dynamic, Value, elements, make_list

NOTHING = Scheme(0, types.UNIT)
_VALUE_HEADER = objects.header(objects.VALUE)
_REMEMBERED = 256


class Kind(IntEnum):
    """The numbers cross the network, and files made by `--out dyn` hold them, so they never change."""

    VALUE = 0
    LIST = 1
    """A list starts. Its elements follow in batches, and then `END`."""
    BATCH = 2
    END = 3
    EXCEPTION = 4
    REQUEST = 5
    ACCEPTED = 6
    ORIGIN = 7
    """Names the further host that raised the exception which follows."""
    TRACE = 8
    """Says where in the code the exception which follows was raised."""
    WANT = 9
    """Asks for more of a stream that the action has captured."""


_KINDS = tuple(Kind)


class Message(Struct):
    kind: Kind
    scheme: Scheme
    value: Value
    size: int = 0
    """The bytes that it took, as its sender counted them."""

    @property
    def dynamic(self) -> Dynamic:
        return Dynamic(self.value, self.scheme)


class _Envelope(Struct, frozen=True):
    """A message's type and objects: all of it but the value."""

    scheme: Scheme
    held: dict[bytes, Object]


class Packer:
    """Encodes and decodes the messages of one process.

    Most messages have the type and objects of an earlier one, so those are encoded, hashed and checked once.
    """

    def __init__(self, linker: Linker, unchecked: Unchecked | None = None) -> None:
        self._unchecked = unchecked
        self.linker, self.pool, self.inspector = linker, linker.pool, Inspector(linker)
        remembered = lru_cache(_REMEMBERED)
        self._head, self._needed = remembered(_head), remembered(self._find_needed)
        self._envelope, self._agreed = remembered(_envelope), set[tuple[Scheme, Type]]()

    def pack(
        self, kind: Kind, scheme: Scheme = NOTHING, value: Value = UNIT, linkage: codec.Linkage | None = None
    ) -> Parcel:
        (head, definitions), writer = self._head(kind, scheme), codec.write(value, linkage or self.linker)
        return Parcel(writer.finish(head), self._needed(definitions + writer.digests))

    def pack_list(self, items: Sequence[Value]) -> Parcel:
        """For a receiver that needs no type."""
        return self.pack(Kind.BATCH, NOTHING, make_list(items))

    def unpack_list(self, parcel: Parcel, sender: str) -> list[Value]:
        return elements(self.unpack(parcel, sender).value)

    def _find_needed(self, roots: tuple[bytes, ...]) -> tuple[bytes, ...]:
        needed = self.pool.closure(roots)
        self.inspector.sent.update([each.digest for each in needed if each.kind == objects.PYTHON])
        return tuple([each.data for each in needed])

    def unpack(self, parcel: Parcel, sender: str, linkage: codec.Linkage | None = None) -> Message:
        """Nothing of an untrusted parcel enters the pool until all of it has been inspected."""
        with Decoding(f"A message from {sender}"):
            kind, envelope, start = self._opened(parcel)
            reader = Reader(memoryview(parcel.data)[start:])
            _require(reader.digests, envelope.held)
            if not parcel.is_trusted:
                self.inspector.inspect(sender, envelope.scheme, reader, envelope.held)
            for each in envelope.held.values():
                self.pool.add(each)
            # What an action has captured, its caller may still look at.
            watcher = self._unchecked.watcher() if self._unchecked and kind is not Kind.REQUEST else None
            return Message(kind, envelope.scheme, codec.read(reader, linkage or self.linker, watcher), len(parcel.data))

    def type_in(self, parcel: Parcel, sender: str) -> Scheme:
        """Take only a message's type, which can do no harm."""
        with Decoding(f"A message from {sender}"):
            _, envelope, _ = self._opened(parcel)
        for each in envelope.held.values():
            if each.kind == objects.TYPES:
                self.pool.add(each)
        return envelope.scheme

    def _opened(self, parcel: Parcel) -> tuple[Kind, _Envelope, int]:
        """The number says where the value's tokens start."""
        data = parcel.data
        end = 5 + int.from_bytes(data[1:5])
        if not data.startswith(_VALUE_HEADER, end) or data[0] >= len(_KINDS):
            raise Malformed("it is not a value of a known kind and format")
        return _KINDS[data[0]], self._envelope(data[5:end], tuple(parcel.objects)), end + len(_VALUE_HEADER)

    def expect(self, scheme: Scheme, value: Value, expected: Type, name: str) -> Value:
        """Return a value at the expected type."""
        if (scheme, expected) not in self._agreed:
            if dynamic_io.disagreement(self.pool, scheme, expected, name):
                return dynamic_io.unpacked(self.linker, Dynamic(value, scheme), expected, name)
            self._agreed.add((scheme, expected))
        return value


def _head(kind: Kind, scheme: Scheme) -> tuple[bytes, tuple[bytes, ...]]:
    """Return all that precedes a value's tokens, and the definitions that its type needs."""
    writer = Writer()
    writer.scheme(scheme)
    tokens = writer.finish()
    return b"".join([bytes([kind]), len(tokens).to_bytes(4), tokens, _VALUE_HEADER]), writer.digests


def _envelope(tokens: bytes, blobs: tuple[bytes, ...]) -> _Envelope:
    reader, held = Reader(tokens), {each.digest: each for each in map(Object.of, blobs)}
    scheme = reader.scheme()
    reader.end()
    if scheme.context:
        raise Malformed("its value is overloaded")
    _require([*reader.digests, *[need for each in held.values() for need in each.needs]], held)
    return _Envelope(scheme, held)


def _require(digests: Sequence[bytes], held: dict[bytes, Object]) -> None:
    """A message may refer only to objects that came with it, never to ours."""
    for digest in digests:
        if digest not in held:
            raise Malformed(f"it lacks the object {digest.hex()}")
