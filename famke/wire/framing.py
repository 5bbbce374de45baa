"""Messages on a stream of bytes, each after its length, which is big-endian and `width` bytes wide.

This is for a process of our own, as any length is believed. `wire.py` checks those of other peers.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import BinaryIO


def framed(body: bytes, width: int) -> bytes:
    return len(body).to_bytes(width) + body


def take(received: bytearray, width: int) -> bytearray | None:
    """Take the first message out of a buffer, if all of it has come."""
    end = width + int.from_bytes(received[:width])
    if len(received) < end:
        return None
    body = received[width:end]
    del received[:end]
    return body


def read(stream: BinaryIO, width: int) -> Iterator[bytes]:
    """Wait for each message, until the stream ends."""
    while size := int.from_bytes(stream.read(width)):
        yield stream.read(size)
