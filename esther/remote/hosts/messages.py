"""Dynamics as messages: a kind, a type and a value, with the code and definitions that they need beside them.

A value is verified against its message's type as it is decoded. The receiver then compares that with what it expects.
A message that holds secrets starts with a private part, which has them; see `store/encoding/secrets.py`.
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache

from msgspec import Struct

from esther.compiler.codegen.linker import Linker
from esther.effects import dynamic_io
from esther.effects.unchecked_failures import Unchecked
from esther.remote.hosts.trust import Inspector
from esther.runtime.library_types import EITHER, MAYBE
from famke.wire.parcel import PRIVATE, Parcel
from store.encoding import codec, objects
from store.encoding.objects import Object, Ref
from store.encoding.tokens import Reader, Writer
from store.errors import Decoding, HoldsSecret, Malformed
from store.model import types
from store.model.types import HIDDEN, Scheme, Type
from store.model.values import SECRETS, UNIT, Dynamic, Value, elements, make_list

NOTHING, ANY_LIST = Scheme(0, types.UNIT), Scheme(0, types.applied(types.LIST, HIDDEN))
_VALUE_HEADER, _SECRET_HEADER = objects.header(objects.VALUE), objects.header(objects.SECRET)
_REMEMBERED = 256


class Kind(IntEnum):
    """The numbers cross the network, and files made by `--out dyn` hold them, so they never change."""

    VALUE = 0
    LIST = 1
    """A list starts. The value is empty: the elements follow in batches, and then `END`."""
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
    """Asks for more of a stream that the action has captured, or of one between the parts of a flow."""
    CALL = 10
    """A request that names a saved function, and holds only data."""


_KINDS = tuple(Kind)


class Message(Struct):
    kind: Kind
    scheme: Scheme
    value: Value
    size: int = 0
    """The bytes that it took, as its sender counted them."""
    uses: Sequence[tuple[Ref, Type]] = ()
    """The code that the value names, and the type that it has there."""

    @property
    def dynamic(self) -> Dynamic:
        return Dynamic(self.value, self.scheme)


class _Envelope(Struct, frozen=True):
    """A message's type and objects: all of it but the value."""

    scheme: Scheme
    held: dict[bytes, Object]
    has_hidden: bool
    secrets: frozenset[bytes]


class Packer:
    """Encodes and decodes the messages of one process.

    Most messages have the type and objects of an earlier one, so those are encoded, hashed and checked once.
    """

    def __init__(
        self,
        linker: Linker,
        unchecked: Unchecked | None = None,
        *,
        is_for_forks: bool = False,
        carries_secrets: bool = False,
    ) -> None:
        """Only what passes between a process and its own forks is not verified."""
        self._unchecked, self._is_for_forks = unchecked, is_for_forks
        self._carries_secrets = carries_secrets or is_for_forks
        self.linker, self.pool, self.inspector = linker, linker.pool, Inspector(linker)
        remembered = lru_cache(_REMEMBERED)
        self._head, self._needed = remembered(_head), remembered(self._find_needed)
        self._envelope, self._agrees = remembered(_envelope), remembered(self._find_if_agrees)

    def pack(
        self, kind: Kind, scheme: Scheme = NOTHING, value: Value = UNIT, linkage: codec.Linkage | None = None
    ) -> Parcel:
        writer = codec.write(value, self.linker) if self._is_for_forks else self.linker.write(value, scheme, linkage)
        head, definitions = self._head(kind, scheme)
        needed = self._needed(definitions + writer.digests)
        return Parcel(writer.finish(self._private_part(needed) + head if SECRETS else head), needed)

    def _private_part(self, needed: Sequence[bytes]) -> bytes:
        if not (held := [SECRETS[Object.of(each).digest] for each in needed if each.startswith(_SECRET_HEADER)]):
            return b""
        if not self._carries_secrets:
            raise HoldsSecret("write out", "a typed pipe and Dask may keep it in a file; `on` can send it to a host")
        writer = Writer()
        writer.each([secret.salt + secret.data for secret in held], writer.blob)
        tokens = writer.finish()
        return PRIVATE + len(tokens).to_bytes(4) + tokens

    def pack_list(self, items: Sequence[Value]) -> Parcel:
        """For a receiver that trusts us, and only hands the items to code of ours."""
        return self.pack(Kind.BATCH, ANY_LIST, make_list(items))

    def unpack_list(self, parcel: Parcel, sender: str) -> list[Value]:
        return elements(self.unpack(parcel, sender).value)

    def _find_needed(self, roots: tuple[bytes, ...]) -> tuple[bytes, ...]:
        needed = self.pool.closure(roots)
        self.inspector.sent.update([each.digest for each in needed if each.kind == objects.PYTHON])
        return tuple([each.data for each in needed])

    def unpack(self, parcel: Parcel, sender: str, linkage: codec.Linkage | None = None) -> Message:
        """Nothing of an untrusted parcel enters the pool until all of it is verified. Other code is when linked."""
        with Decoding(origin := f"A message from {sender}"):
            kind, envelope, start = self._opened(parcel)
            reader, scheme, linkage = Reader(memoryview(parcel.data)[start:]), envelope.scheme, linkage or self.linker
            _require(reader.digests, envelope.held)
            held = {digest: Object(digest, each.data, origin) for digest, each in envelope.held.items()}
            # What an action has captured, its caller may still look at.
            watcher = self._unchecked.watcher() if self._unchecked and kind is not Kind.REQUEST else None
            if not parcel.is_trusted:
                is_cast = envelope.has_hidden and kind is not Kind.EXCEPTION
                value, verdict = self.inspector.read(sender, scheme, reader, held, linkage, watcher, is_cast=is_cast)
            for each in held.values():
                self.pool.add(each)
            if parcel.is_trusted:
                if self._is_for_forks:
                    return Message(kind, scheme, codec.read(reader, linkage), len(parcel.data))
                value, verdict = self.linker.read(reader, scheme, origin, linkage, watcher)
            self.linker.admit(held.values(), verdict)
            return Message(kind, scheme, value, len(parcel.data), verdict.uses)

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
        given = _take_secrets(data) if (start := _private_size(data)) else frozenset()
        end = start + 5 + int.from_bytes(data[start + 1 : start + 5])
        if not data.startswith(_VALUE_HEADER, end) or data[start] >= len(_KINDS):
            raise Malformed("it is not a value of a known kind and format")
        envelope = self._envelope(data[start + 5 : end], tuple(parcel.objects))
        if envelope.secrets != given:  # Or whoever found a placeholder in a cache could name a secret of ours.
            raise Malformed("it does not bring the secrets that it names")
        return _KINDS[data[start]], envelope, end + len(_VALUE_HEADER)

    def expect(self, scheme: Scheme, value: Value, expected: Type, name: str) -> Value:
        """Return a value at the expected type. Where that is `HIDDEN`, the value's must be too."""
        if self._agrees(scheme, expected):
            return value
        return dynamic_io.unpacked(self.linker, Dynamic(value, scheme), expected, name)

    def _find_if_agrees(self, scheme: Scheme, expected: Type) -> bool:
        return scheme == Scheme(0, expected) or not dynamic_io.disagreement(self.pool, scheme, expected, "")


def known_part(type_: Type) -> Type:
    """Return the type at which to send a value whose own is only partly known: each unknown part becomes `HIDDEN`.

    So does all of a function or a data type that has such a part, since it may tie two of them together.
    """
    head, arguments = types.spine(type_)
    if all(isinstance(leaf, types.Con) and leaf != HIDDEN for leaf in types.leaves(type_)):
        return types.canonical(type_)
    if head in (types.LIST, MAYBE, EITHER) or types.is_tuple(head):
        return types.applied(head, *map(known_part, arguments))
    return HIDDEN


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
    secrets = frozenset([digest for digest, each in held.items() if each.data.startswith(_SECRET_HEADER)])
    return _Envelope(scheme, held, HIDDEN in types.leaves(scheme.body), secrets)


def _take_secrets(data: bytes) -> frozenset[bytes]:
    """Make the secrets in a message's private part known, and return their digests."""
    from store.encoding.secrets import SALT_SIZE, salted

    blobs = (reader := Reader(data[len(PRIVATE) + 4 : _private_size(data)])).each(reader.blob)
    return frozenset([salted(blob[:SALT_SIZE], blob[SALT_SIZE:]).digest for blob in blobs])


def _private_size(data: bytes) -> int:
    start = len(PRIVATE)
    return start + 4 + int.from_bytes(data[start : start + 4]) if data.startswith(PRIVATE) else 0


def has_kind(parcel: Parcel, kind: Kind) -> bool:
    return parcel.data.startswith(bytes([kind]), _private_size(parcel.data))


def _require(digests: Sequence[bytes], held: dict[bytes, Object]) -> None:
    """A message may refer only to objects that came with it, never to ours."""
    for digest in digests:
        if digest not in held:
            raise Malformed(f"it lacks the object {digest.hex()}")
