"""Frames on a byte stream: each is its length in four big-endian bytes, then its content.

Any length is accepted here, which suits our own processes. `FrameSocket` limits the frames of other peers.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import BinaryIO

HEADER_BYTES = 4


def framed(body: bytes) -> bytes:
    return len(body).to_bytes(HEADER_BYTES) + body


def take(received: bytearray) -> bytearray | None:
    """Take the first frame out of a buffer, if all of it has come."""
    end = HEADER_BYTES + int.from_bytes(received[:HEADER_BYTES])
    if len(received) < end:
        return None
    body = received[HEADER_BYTES:end]
    del received[:end]
    return body


def read(stream: BinaryIO) -> Iterator[bytes]:
    """Wait for each frame, until the stream ends."""
    while size := int.from_bytes(stream.read(HEADER_BYTES)):
        yield stream.read(size)
