"""Reading what another `esther --out dyn` wrote."""

from __future__ import annotations

from esther.effects import dynamic_io, streams
from esther.effects.context import Context, reporting
from esther.remote.hosts import replies
from esther.remote.hosts.messages import Kind
from esther.remote.hosts.pipes import FORMAT_1_MAGIC, MAGIC, PipeLink
from esther.runtime.primitive import action
from esther.system.interface import STDIN
from esther.system.waiting import READABLE
from store.encoding import files as typed
from store.model.types import Type
from store.model.values import Value, failure

_NAME = "the input"


@action
def read(context: Context, code: Type, trusted: bool) -> Value:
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

    if (start := take(len(MAGIC))).startswith(typed.MAGIC):
        dynamic = dynamic_io.from_bytes(context.linker, "The input", start + take(1 << 62), trusted=trusted)
        return dynamic_io.unpacked(context.linker, dynamic, code, "The input")
    if start not in (MAGIC, FORMAT_1_MAGIC):
        problem = "is empty" if not start else "has a newer format" if start[:-2] == MAGIC[:-2] else "is not typed"
        raise failure("io", f"The input {problem}\n`input` reads what `esther --out dyn` writes; text is `stdinLines`")
    link = PipeLink(context, _NAME, read=take, takes_python=trusted, magic=start)
    first = replies.expected(link, link.receive(), code, Kind.VALUE, Kind.LIST)
    if first.kind is Kind.VALUE:
        return first.value

    def source() -> streams.Batches:
        yield ()
        yield from replies.batches(context, link, code)

    return streams.stream(context, source())
