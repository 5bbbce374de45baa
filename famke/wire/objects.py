"""Content-addressed objects: what each side of a link knows that the other holds, and the cache on disk.

A parcel names its objects by SHA-256. Before it goes, the sender sees to it that they are in the receiver's
table for this link. Over a local link it just sends them. Over a network it first offers their digests, and
sends those that the receiver cannot find. A receiver names an object by hashing it, never by being told.
"""

import hashlib
import io
import os
from collections.abc import Callable, Iterable
from contextlib import suppress

from famke.wire.protocol import CHUNK_BYTES, Blob, Forget, Message, Need, Offer, ProtocolError, cost

_TABLE_BYTES = 16 << 20
_DIGEST_BYTES = 32
_BLOCK_BYTES = 4096


class Overflow(Exception):
    """The other side has sent more than its limit allows."""


def digest_of(blob: bytes) -> bytes:
    return hashlib.sha256(blob).digest()


class Cache:
    """A folder of objects. It may be deleted, damaged or unwritable, which only costs a transfer."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._size: int | None = None

    def load(self, digest: bytes) -> bytes | None:
        try:
            with open(os.path.join(self._folder, digest.hex()), "rb") as file:
                blob = file.read()
        except OSError:
            return None
        return blob if digest_of(blob) == digest else None

    def save(self, digest: bytes, blob: bytes, limit: int) -> None:
        """A folder that would pass the limit is emptied first."""
        with suppress(OSError):
            os.makedirs(self._folder, 0o700, exist_ok=True)
            if self._size is None:
                self._size = sum([max(each.stat().st_size, _BLOCK_BYTES) for each in os.scandir(self._folder)])
            self._size += (size := max(len(blob), _BLOCK_BYTES))
            if self._size > limit:
                self._size = size
                for name in os.listdir(self._folder):
                    os.unlink(os.path.join(self._folder, name))
            with open(os.path.join(self._folder, digest.hex()), "wb") as file:
                file.write(blob)


class Exchange:
    """One side's tables of the objects sent and received over one link. Only a link between kernels has a cache."""

    def __init__(self, send: Callable[[Message], None]) -> None:
        self.cache: Cache | None = None
        self.is_awaiting_answer = False
        self._send = send
        self._digests: dict[bytes, bytes] = {}
        self._given: dict[bytes, bytes] = {}
        self.given_cost = 0
        self._held: dict[bytes, bytes] = {}
        self._held_cost = 0
        self._arriving = io.BytesIO()

    def name(self, blobs: tuple[bytes, ...]) -> tuple[bytes, ...] | None:
        """Return the digests by which the other side knows these, or None if it must first answer an offer."""
        if new := self._unknown(blobs):
            if self.given_cost > _TABLE_BYTES:
                self.forget()
                new = self._unknown(blobs)
            digests = tuple(map(self._note, new))
            if self.cache is not None:
                self.is_awaiting_answer = True
                self._send(Offer(digests))
                return None
            self._give(new)
        return tuple(map(self._digests.__getitem__, blobs))

    def resolve(self, digests: tuple[bytes, ...]) -> tuple[bytes, ...]:
        try:
            return tuple(map(self._held.__getitem__, digests))
        except KeyError:
            raise ProtocolError("a parcel names an object that did not arrive") from None

    def handle(self, message: Offer | Need | Blob | Forget, limit: int) -> None:
        """The limit is for the objects of one parcel, which come on top of a table that may be almost full."""
        match message:
            case Offer(digests):
                self._send(Need(tuple(digest for digest in digests if not self._find(digest, limit))))
            case Need(digests):
                if not (self.is_awaiting_answer and self._given.keys() >= set(digests)):
                    raise ProtocolError("it asked for an object that was not offered")
                self.is_awaiting_answer = False
                self._give(self._given[digest] for digest in dict.fromkeys(digests))
            case Blob(data, is_last):
                self._arriving.write(data)
                self._charge(len(data), limit)
                if is_last:
                    self._keep(self._arriving.getvalue(), limit)
                    self._arriving = io.BytesIO()
            case Forget():
                self._held.clear()
                self._held_cost = self._arriving.tell()

    def _unknown(self, blobs: tuple[bytes, ...]) -> list[bytes]:
        return [blob for blob in dict.fromkeys(blobs) if blob not in self._digests]

    def _note(self, blob: bytes) -> bytes:
        digest = self._digests[blob] = digest_of(blob)
        self._given[digest] = blob
        self.given_cost += cost(blob)
        return digest

    def forget(self) -> None:
        self._digests.clear()
        self._given.clear()
        self.given_cost = 0
        self._send(Forget())

    def _give(self, blobs: Iterable[bytes]) -> None:
        for blob in blobs:
            for start in range(0, len(blob) or 1, CHUNK_BYTES):
                self._send(Blob(blob[start : start + CHUNK_BYTES], start + CHUNK_BYTES >= len(blob)))

    def _find(self, digest: bytes, limit: int) -> bool:
        blob = self._given.get(digest)
        if blob is None and self.cache is not None and len(digest) == _DIGEST_BYTES:
            blob = self.cache.load(digest)
        if blob is not None:
            self._held[digest] = blob
            self._charge(cost(blob), limit)
        return blob is not None

    def _keep(self, blob: bytes, limit: int) -> None:
        digest = digest_of(blob)
        self._held[digest] = blob
        self._charge(cost(b""), limit)
        if self.cache is not None:
            self.cache.save(digest, blob, limit)

    def _charge(self, amount: int, limit: int) -> None:
        self._held_cost += amount
        if self._held_cost > limit + _TABLE_BYTES:
            raise Overflow
