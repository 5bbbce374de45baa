"""Frames on a byte stream: each is its length in four big-endian bytes, then its content.

Any length is accepted here, which suits our own processes. `FrameSocket` limits the frames of other peers.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import BinaryIO

HEADER_BYTES = 4


def framed(body: bytes, width: int = HEADER_BYTES) -> bytes:
    return len(body).to_bytes(width) + body


def take(received: bytearray, width: int = HEADER_BYTES) -> bytearray | None:
    """Take the first frame out of a buffer, if all of it has come."""
    end = width + int.from_bytes(received[:width])
    if len(received) < end:
        return None
    body = received[width:end]
    del received[:end]
    return body


def read(stream: BinaryIO, width: int = HEADER_BYTES) -> Iterator[bytes]:
    """Wait for each frame, until the stream ends."""
    while size := int.from_bytes(stream.read(width)):
        yield stream.read(size)
