"""Reads whole lines from one open file, whatever its name has become."""

from __future__ import annotations

import codecs
import io
import os
import time
from collections.abc import Iterator, Sequence

from msgspec import Struct

from esther.effects import streams, text_decoding
from esther.effects.logs.bookmarks import Position
from esther.system import files
from esther.system.interface import System

_OVERLAP = 1024


class Block(Struct):
    """Lines as they are in the file, where they stop at `end`. After the last block, it is closed or starts again."""

    tail: Tail
    data: bytes
    end: int
    is_last: bool = False

    def lines(self) -> Sequence[str]:
        return [line for batch in streams.line_batches([self.data], drop_returns=True) for line in batch]

    def counted_lines(self) -> Iterator[str]:
        """Move the tail's position past each line as it is given."""
        tail, inode, offset = self.tail, self.tail.status.st_ino, self.end - len(self.data)
        preceding = tail.position.preceding if tail.position.offset == offset else b""
        for raw, line in zip(io.BytesIO(self.data), self.lines(), strict=True):
            offset, preceding = offset + len(raw), (preceding + raw)[-_OVERLAP:]
            tail.position = Position(inode, offset, preceding) if self.end else Position(inode)
            yield line
        if not self.end:
            tail.position = Position(inode)


class Tail:
    """Each read takes in the last bytes of the one before.

    If they differ the file was truncated, even if it has grown to its old size since.
    """

    def __init__(self, system: System, path: str) -> None:
        self._system, self._descriptor = system, system.files.open(path, os.O_RDONLY | os.O_NONBLOCK)
        self.status, self.last_growth = system.files.status(self._descriptor), time.monotonic()
        self.position = Position(self.status.st_ino)
        """After the last line that was counted."""
        self._offset, self._preceding, self._unfinished = 0, b"", bytearray()

    def skip_finished_lines(self) -> None:
        start = max(0, self.status.st_size - streams.CHUNK)
        data = self._read(start, self.status.st_size - start)
        finished = data[: data.rfind(b"\n") + 1]
        self._move(start + len(finished), finished[-_OVERLAP:])

    def resume(self, position: Position) -> bool:
        """Go to a position, if the file still has there what it had."""
        preceding = position.preceding
        if is_same := self._read(position.offset - len(preceding), len(preceding)) == preceding:
            self._move(position.offset, preceding)
        return is_same

    def next_block(self) -> Block | None:
        """Return the lines that one more read completes, or None at the end of the file."""
        data = self._read(self._offset - len(self._preceding), streams.CHUNK)
        if not data.startswith(self._preceding):
            self._offset, self._preceding = 0, b""
            return self.unfinished_line(is_last=True)
        if not (new := data[len(self._preceding) :]):
            return None
        text = new if self._offset else new.removeprefix(codecs.BOM_UTF8)
        self._offset, self._preceding, self.last_growth = self._offset + len(new), data[-_OVERLAP:], time.monotonic()
        # A writer that does not append leaves a hole of zeros in a file that was truncated under it.
        self._unfinished += text if self._unfinished else text.lstrip(b"\0")
        if b"\n" not in text:
            return Block(self, b"", self._offset)
        return self._take(self._unfinished.rfind(b"\n") + 1)

    def unfinished_line(self, *, is_last: bool = False) -> Block:
        return self._take(len(self._unfinished), is_last)

    def close(self) -> None:
        self._system.files.close(self._descriptor)

    def _move(self, offset: int, preceding: bytes) -> None:
        self._offset, self._preceding, self.position = (
            offset,
            preceding,
            Position(self.status.st_ino, offset, preceding),
        )

    def _take(self, size: int, is_last: bool = False) -> Block:
        taken = bytes(self._unfinished[:size])
        del self._unfinished[:size]
        return Block(self, taken, self._offset - len(self._unfinished), is_last)

    def _read(self, offset: int, size: int) -> bytes:
        self._system.files.seek(self._descriptor, offset)
        return self._system.files.read(self._descriptor, size)


class GzipTail(Tail):
    """A rotated file that has been compressed. Offsets count what it held before, and no read goes backwards."""

    def __init__(self, system: System, path: str) -> None:
        super().__init__(system, path)
        self._chunks = text_decoding.unpacked(files.contents(system, self._descriptor), path)
        self._start, self._held = 0, b""

    def _read(self, offset: int, size: int) -> bytes:
        while True:
            passed = min(offset - self._start, len(self._held))
            self._start, self._held = self._start + passed, self._held[passed:]
            if (len(self._held) >= size and self._start == offset) or (chunk := next(self._chunks, None)) is None:
                return self._held[:size]
            self._held += chunk
