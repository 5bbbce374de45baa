"""Dynamics as messages: a kind, a type and a value, with the code and definitions that they need beside them."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import Protocol

from msgspec import Struct

from esther.codegen.linker import Linker
from esther.lib import shipping
from esther.lib.hosts.trust import Inspector
from store import codec, objects, types
from store.errors import Damaged, Malformed
from store.objects import Object
from store.tokens import Reader, Writer
from store.types import Scheme, Type
from store.values import UNIT, Dynamic, Value, failure

NOTHING = Scheme(0, types.UNIT)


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


class Packet(Protocol):
    """What carries a message. Famke's parcels do."""

    data: bytes
    objects: Sequence[bytes]
    is_trusted: bool


class Message(Struct):
    kind: Kind
    scheme: Scheme
    value: Value

    @property
    def dynamic(self) -> Dynamic:
        return Dynamic(self.value, self.scheme)


class Packer:
    """Makes and opens the messages of one process. A stream has one type, so types are encoded and checked once."""

    def __init__(self, linker: Linker) -> None:
        self.linker, self.pool, self.inspector = linker, linker.pool, Inspector(linker)
        self._written: dict[Scheme, tuple[bytes, list[bytes]]] = {}
        self._read: dict[bytes, tuple[Scheme, list[bytes]]] = {}
        self._agreed: set[tuple[Scheme, Type]] = set()

    def pack(self, kind: Kind, scheme: Scheme = NOTHING, value: Value = UNIT) -> tuple[bytes, list[bytes]]:
        if scheme not in self._written:
            writer = Writer()
            writer.scheme(scheme)
            self._written[scheme] = (tokens := writer.finish()), Reader(tokens).digests
        (tokens, definitions), encoded = self._written[scheme], codec.encode(value, self.linker)
        needed = self.pool.closure([*definitions, *encoded.needs])
        self.inspector.sent.update([each.digest for each in needed if each.kind == objects.PYTHON])
        return b"".join([bytes([kind]), len(tokens).to_bytes(4), tokens, encoded.data]), [each.data for each in needed]

    def unpack(self, packet: Packet, sender: str) -> Message:
        """Nothing of an untrusted packet enters the pool until all of it has been inspected."""
        kind, scheme, encoded, held = self._opened(packet, sender)
        if not packet.is_trusted:
            self.inspector.inspect(sender, scheme, encoded, held)
        for each in held.values():
            self.pool.add(each)
        return Message(kind, scheme, codec.decode(encoded, self.linker))

    def type_in(self, packet: Packet, sender: str) -> Scheme:
        """Take only a message's type, which can do no harm."""
        _, scheme, _, held = self._opened(packet, sender)
        for each in held.values():
            if each.kind == objects.TYPES:
                self.pool.add(each)
        return scheme

    def _opened(self, packet: Packet, sender: str) -> tuple[Kind, Scheme, Object, dict[bytes, Object]]:
        """A message may refer only to objects that came with it, never to ours."""
        data, held = packet.data, {each.digest: each for each in map(Object.of, packet.objects)}
        end = 5 + int.from_bytes(data[1:5])
        try:
            kind, (scheme, definitions) = Kind(data[0]), self._scheme(data[5:end])
        except (IndexError, ValueError, Malformed) as cause:
            raise Damaged(f"A message from {sender}", cause) from None
        encoded = Object.of(data[end:])
        for digest in (*definitions, *encoded.needs, *[need for each in held.values() for need in each.needs]):
            if digest not in held:
                raise Damaged(f"A message from {sender}", f"it lacks the object {digest.hex()}")
        return kind, scheme, encoded, held

    def _scheme(self, tokens: bytes) -> tuple[Scheme, list[bytes]]:
        if tokens not in self._read:
            reader = Reader(tokens)
            scheme = reader.scheme()
            reader.end()
            if scheme.context:
                raise Malformed("its value is overloaded")
            self._read[tokens] = scheme, reader.digests
        return self._read[tokens]

    def expect(self, scheme: Scheme, expected: Type, name: str) -> None:
        if (scheme, expected) not in self._agreed:
            if message := shipping.disagreement(self.pool, scheme, expected, name):
                raise failure("type", message)
            self._agreed.add((scheme, expected))
