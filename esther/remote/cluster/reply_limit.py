"""Bounds what a scheduler can make the gateway read and decode.

Dask's client allocates whatever length a message claims, and then decompresses, joins and unpickles its frames. Here
the lengths are checked before anything is read. A small message can grow in many ways, so decoding is not inspected,
but runs under the system's limit on memory.
"""

from __future__ import annotations

import asyncio
import resource
import ssl
import struct
from collections import defaultdict
from collections.abc import Iterator
from contextlib import AsyncExitStack, contextmanager
from functools import partialmethod
from typing import Any

import psutil
from distributed import protocol
from distributed.comm import CommClosedError, tcp, utils
from distributed.protocol.utils import unpack_frames
from tornado.iostream import StreamClosedError

from famke.config import settings

_SMALL_BYTES = 4 << 20
"""Room for Dask's own messages, and for what it wraps an answer in. Of larger messages, one is read at a time."""
_COPIES = 4
"""Decompressing and joining an honest answer holds it this many times at most."""
_DECODING_BYTES = 64 << 20
_FRAME_BYTES = 256
"""What even an empty frame takes."""
_LENGTH = struct.Struct("Q")
_PROCESS = psutil.Process()


class Excess(Exception):
    """A reply is over the limit. It is no `OSError`, as Dask would take that for a loss and ask again."""


@contextmanager
def limited_memory() -> Iterator[None]:
    """The limit is the whole process's, so the block must not wait."""
    soft, hard = resource.getrlimit(resource.RLIMIT_AS)
    most = _PROCESS.memory_info().vms + _COPIES * settings.reply_bytes() + _DECODING_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (most if soft == resource.RLIM_INFINITY else min(most, soft), hard))
    try:
        yield
    except MemoryError:
        raise Excess from None
    finally:
        resource.setrlimit(resource.RLIMIT_AS, (soft, hard))


async def _read_frames(stream: Any, turn: asyncio.Lock) -> list[Any]:
    """A message is a length, that many bytes which list all its frames and hold the first ones, and the others."""
    most = settings.reply_bytes() + _SMALL_BYTES
    total = 0

    async def admit(size: int) -> None:
        nonlocal total
        was_small, total = total <= _SMALL_BYTES, total + size
        if total > most:
            raise Excess
        if was_small and total > _SMALL_BYTES:
            await held.enter_async_context(turn)

    async with AsyncExitStack() as held:
        (size,) = _LENGTH.unpack(await stream.read_bytes(_LENGTH.size))
        await admit(size)
        start = await tcp.read_bytes_rw(stream, size)
        await admit(_FRAME_BYTES * _LENGTH.unpack_from(start)[0])
        frames, sizes = unpack_frames(start, partial=True)
        await admit(sum(sizes))
        return [*frames, *[await tcp.read_bytes_rw(stream, size) for size in sizes]]


async def _read(comm: Any, turns: dict[str, asyncio.Lock], deserializers: Any = None) -> Any:
    if comm.stream is None:
        raise CommClosedError
    try:
        frames = await _read_frames(comm.stream, turns[comm.peer_address])
        with limited_memory():
            return protocol.loads(frames, deserialize=comm.deserialize, deserializers=deserializers)
    except BaseException as error:
        comm.has_exceeded = isinstance(error, Excess)
        comm.abort()
        if isinstance(error, StreamClosedError | ssl.SSLError):
            tcp.convert_stream_closed_error(comm, error)
        raise


def has_exceeded(client: Any) -> bool:
    """Whether the scheduler's stream of reports was cut off. Dask's client then waits for ever, and tells nobody."""
    return bool(client.scheduler_comm and getattr(client.scheduler_comm.comm, "has_exceeded", False))


def enforce() -> None:
    """For the rest of this process, with or without TLS."""
    tcp.TCP.read = partialmethod(_read, defaultdict(asyncio.Lock))
    utils.OFFLOAD_THRESHOLD = False  # A thread that encodes a large message would come under `limited_memory`.
