"""What a sender and a receiver of files say to each other. They take turns, so any tree costs three round trips.

    sender     an `Entry` for each thing in the tree, a folder before what it holds, and then `End`
    receiver   `Wanted`: the files whose digests it needs, as it has one of that size
    sender     `Digests`
    receiver   `Wanted`: the files that differ
    sender     for each of them `Gone`, or else its `Entry` as it is now, its `Data`, and `End`
    receiver   `Changed`, if it is not the caller

A parcel is `_MARK` and a MessagePack array of these records. Any other parcel is a message that holds a failure.
"""

from __future__ import annotations

from collections import deque
from typing import Annotated, Literal, TypeVar

from msgspec import DecodeError, Meta, Struct, msgpack

from esther.remote.hosts import replies
from esther.remote.hosts.messages import Kind
from esther.remote.hosts.network import PeerLink
from famke.errors import describe_excess
from famke.wire.parcel import Parcel
from famke.wire.protocol import CHUNK_BYTES
from store.model import types
from store.model.values import Raised, failure, passes_through

CHUNK = CHUNK_BYTES - 1024
"""A parcel of this much data travels in one piece."""
_MARK = b"\xff"
_Name = Annotated[bytes, Meta(max_length=4096)]
_Count = Annotated[int, Meta(ge=0)]


class _Record(Struct, array_like=True, tag=True, forbid_unknown_fields=True):
    """msgspec would skip an unknown field by recursion in C, which a deep one makes crash the shell."""


class Entry(_Record):
    """`name` is the path from the top of the tree, whose own is empty. `modified` is in nanoseconds."""

    name: _Name
    kind: Literal["file", "folder", "link"]
    mode: Annotated[int, Meta(ge=0, le=0o7777)]
    size: _Count = 0
    modified: int = 0
    leads_to: _Name = b""


class Wanted(_Record):
    positions: list[_Count]


class Digests(_Record):
    digests: list[bytes]


class Data(_Record):
    data: bytes


class End(_Record):
    digest: bytes | None = None
    """If a file was written to while it was read: that of as many bytes of it as were sent, read again."""


class Gone(_Record):
    pass


class Changed(_Record):
    paths: list[bytes]


Record = Entry | Wanted | Digests | Data | End | Gone | Changed
_DECODER = msgpack.Decoder(list[Record])
_R = TypeVar("_R")
_S = TypeVar("_S")


class Connection:
    """Records are held back until there is a parcel's worth, or it is the other side's turn."""

    def __init__(self, link: PeerLink) -> None:
        self._link = link
        self._unsent: list[Record] = []
        self._unread = deque[Record]()
        self._unsent_bytes = self._received_bytes = 0

    def send(self, record: Record, size: int = 0) -> None:
        self._unsent.append(record)
        self._unsent_bytes += size + 64
        if self._unsent_bytes >= CHUNK:
            self.flush()

    def flush(self) -> None:
        if self._unsent:
            parcel, self._unsent, self._unsent_bytes = Parcel(_MARK + msgpack.encode(self._unsent)), [], 0
            try:
                self._link.network.call(self._link.peer.send, parcel)
            except Raised as error:
                if not passes_through(error):
                    self._read()  # The other side has ended, and may have said why.
                raise

    def receive(self, kind: type[_R]) -> _R:
        return self.receive_either(kind, kind)

    def receive_either(self, one: type[_R], other: type[_S]) -> _R | _S:
        self.flush()
        while not self._unread:
            self._read()
        if not isinstance(record := self._unread.popleft(), (one, other)):
            raise self.refusal("a message is out of place")
        return record

    def listing(self) -> list[Entry]:
        """It is kept in memory, so it counts as one reply."""
        entries = []
        while isinstance(record := self.receive_either(Entry, End), Entry):
            entries.append(record)
            if self._received_bytes > (limit := self._link.peer.session.reply_limit):
                raise failure("host", describe_excess(self._link.name, limit))
        return entries

    def refusal(self, cause: str) -> Raised:
        return failure("host", f"What {self._link.name} sent is refused: {cause}")

    def _read(self) -> None:
        link = self._link
        parcel = link.network.call(link.peer.receive)
        if not parcel.data.startswith(_MARK):
            message = link.packer.unpack(parcel, link.name)
            replies.expected(link, link.receive() if message.kind is Kind.TRACE else message, types.UNIT)
        self._received_bytes += len(parcel.data)
        try:
            self._unread += _DECODER.decode(memoryview(parcel.data)[1:])
        except DecodeError as cause:
            raise self.refusal(f"a message is malformed ({cause})") from None
