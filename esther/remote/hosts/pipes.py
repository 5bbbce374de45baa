"""The typed pipe from `esther --out dyn` to `input`.

It is `MAGIC`, and then frames: eight bytes of length, four of CRC-32, and MessagePack for a message, the
digests of the objects that it needs, and those of them that no earlier frame held.
"""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Callable

from msgspec import DecodeError, msgpack

from esther.effects import dynamic_io, streams
from esther.effects.context import Context, reporting
from esther.migration import migration
from esther.remote.hosts import replies
from esther.remote.hosts.messages import NOTHING, Kind, Message, Packer
from esther.system.interface import STDIN
from esther.system.waiting import READABLE
from famke.wire.parcel import Parcel
from store.encoding import codec, objects
from store.encoding import files as typed
from store.encoding.objects import Object
from store.errors import Damaged, Unreadable
from store.model import matching
from store.model.types import Scheme, Type
from store.model.values import NIL, UNIT, Dynamic, Raised, Value, failure, make_list

MAGIC, FORMAT_1_MAGIC = b"\x89Esther|\x02\n", b"\x89Esther|\x01\n"
_PREFIX = struct.Struct(">QI")
_FRAME = msgpack.Decoder(tuple[bytes, list[bytes], list[bytes]])


class PipeLink:
    """Either end of a pipe, for one result. `read(size)` gives fewer bytes only at the end of the input."""

    is_busy = False

    def __init__(
        self, context: Context, name: str, *, read: Callable[[int], bytes] = lambda _: b"",
        write: Callable[[bytes], None] = lambda _: None, takes_python: bool = False, magic: bytes = MAGIC,
    ) -> None:  # fmt: skip
        self.name, self.packer = name, Packer(context.linker)
        self._read, self._write, self._takes_python = read, write, takes_python
        self._title = name[0].upper() + name[1:]
        self._passed: dict[bytes, bytes] = {}
        if magic != MAGIC and context.linker.refuse_unproved:
            context.linker.refuse_unproved("a file of format 1")
        self._migration = None if magic == MAGIC else migration(context.linker.pool)

    def send(self, kind: Kind, scheme: Scheme = NOTHING, value: Value = UNIT) -> int:
        parcel = self.packer.pack(kind, scheme, value)
        by_digest = {Object.of(each).digest: each for each in parcel.objects}
        body = msgpack.encode(
            [parcel.data, list(by_digest), [each for key, each in by_digest.items() if key not in self._passed]]
        )
        self._passed |= by_digest
        self._write(_PREFIX.pack(len(body), zlib.crc32(body)) + body)
        return len(parcel.data)

    def receive(self) -> Message:
        prefix = self._read(_PREFIX.size)
        size, checksum = _PREFIX.unpack(prefix) if len(prefix) == _PREFIX.size else (1, 0)
        if len(body := self._read(size)) < size:
            raise Damaged(self._title, "it is cut short, so its writer may have failed")
        try:
            if zlib.crc32(body) != checksum:
                raise DecodeError("a frame does not match its checksum")
            data, digests, new = _FRAME.decode(body)
            for each in map(Object.of, new):
                if each.kind == objects.PYTHON and not self._takes_python:
                    hint = "if you trust it, use `inputTrusted` or `loadTrusted`"
                    raise Unreadable(f"{self._title} holds Python code, which could do anything\n{hint}")
                self._passed[each.digest] = each.data
            parcel = Parcel(data, [self._passed[digest] for digest in digests])
            if self._migration and data[:1] == bytes([Kind.LIST]):  # In format 1, its value is the unit.
                parcel = self.packer.pack(Kind.LIST, self.packer.type_in(parcel, self.name), NIL)
            message = self.packer.unpack(parcel, self.name)
        except (DecodeError, KeyError) as cause:
            raise Damaged(self._title, cause) from None
        if self._migration:
            message.scheme, value = self._migration.dynamic(
                message.scheme, codec.encode(message.value, self.packer.linker)
            )
            message.value = codec.decode(value, self.packer.linker)
        return message

    def blame(self, exception: Dynamic) -> Raised:
        return Raised(exception, origin=self.name)


def from_bytes(context: Context, name: str, data: bytes, is_trusted: bool) -> Dynamic | None:
    """Read the first result that was written to a file, if it is such a file."""
    stream = io.BytesIO(data)
    if (magic := stream.read(len(MAGIC))) not in (MAGIC, FORMAT_1_MAGIC):
        return None
    link = PipeLink(
        context,
        f"the file {name}",
        read=lambda size: stream.read(min(size, len(data))),
        takes_python=is_trusted,
        magic=magic,
    )
    first = link.receive()
    if first.kind is Kind.EXCEPTION:
        raise link.blame(first.dynamic)
    if first.kind is not Kind.LIST:
        return first.dynamic
    items = [item for batch in replies.batches(context, link, matching.opened(first.scheme)) for item in batch]
    return Dynamic(make_list(items), first.scheme)


def read_input(context: Context, code: Type, trusted: bool) -> Value:
    """Read one result and no further, so that the next `input` gets the next. A typed file is taken too."""

    def take(size: int) -> bytes:
        chunks = []
        with reporting("read", "/dev/stdin"):
            while size:
                context.waiter.until_ready(STDIN, READABLE)
                if not (chunk := context.system.files.read(STDIN, min(size, 1 << 20))):
                    break
                chunks.append(chunk)
                size -= len(chunk)
        return b"".join(chunks)

    context.require_input()
    if context.shell.input_format:
        from esther.formats import standard_input

        return standard_input.read(context, code)
    if (start := take(len(MAGIC))).startswith(typed.MAGIC):
        dynamic = dynamic_io.from_bytes(context.linker, "The input", start + take(1 << 62), trusted=trusted)
        return dynamic_io.unpacked(context.linker, dynamic, code, "The input")
    if start not in (MAGIC, FORMAT_1_MAGIC):
        problem = "is empty" if not start else "has a newer format" if start[:-2] == MAGIC[:-2] else "is not typed"
        raise failure(
            "io",
            f"The input {problem}\n`input` reads what `esther --out dyn` writes; text is `stdinLines`",
        )
    link = PipeLink(context, "the input", read=take, takes_python=trusted, magic=start)
    first = replies.expected(link, link.receive(), code, Kind.VALUE, Kind.LIST)
    if first.kind is Kind.VALUE:
        return first.value

    def source() -> streams.Batches:
        yield ()
        yield from replies.batches(context, link, code)

    return streams.stream(context, source())
