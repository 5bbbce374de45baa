"""The bytes of simulated files.

All of them share one spool, a sparse file without a name: it is in no listing, and it goes when the process does.
A file holds there only what was written to it. The rest is read, when asked for, from the real file that it was.
"""

from __future__ import annotations

import os
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator

from esther.system.files import opened
from esther.system.interface import System
from esther.system.scratch import nameless_file, write_at

_SMALLEST_EXTENT, _LARGEST_EXTENT = 1 << 12, 1 << 26


class Spool:
    """Hands out extents of one nameless file, and takes them back for reuse."""

    def __init__(self) -> None:
        self._descriptor: int | None = None
        self._end = 0
        self._free: defaultdict[int, list[int]] = defaultdict(list)

    @property
    def descriptor(self) -> int:
        if self._descriptor is None:
            self._descriptor = nameless_file()
        return self._descriptor

    def allocate(self, size: int) -> int:
        if self._free[size]:
            return self._free[size].pop()
        self._end += size
        return self._end - size

    def free(self, address: int, size: int) -> None:
        self._free[size].append(address)

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None


def _extent_size(offset: int) -> int:
    """Extents double in size along a file, so a small file wastes little and a large one has few."""
    return min(max(_SMALLEST_EXTENT, (1 << offset.bit_length()) >> 1), _LARGEST_EXTENT)


class Content:
    """One file's bytes: what was written, over the first `size` bytes of the real file `origin`, over zeros."""

    def __init__(self, spool: Spool, below: System, origin: str | None, size: int) -> None:
        self._spool, self._below, self._origin = spool, below, origin
        self.size = self._inherited = size
        self._extents: dict[int, int] = {}
        """Where each extent starts in the file, and where in the spool."""
        self._edges: list[int] = []
        """The starts and ends of the written ranges, in order. So an offset is in one if an odd number precede it."""

    def clear(self) -> None:
        for start, address in self._extents.items():
            self._spool.free(address, _extent_size(start))
        self._extents, self._edges = {}, []
        self.size = self._inherited = 0

    def write(self, offset: int, data: bytes | memoryview) -> None:
        rest, end = memoryview(data), offset + len(data)
        for address, length in self._places(offset, end):
            write_at(self._spool.descriptor, address, rest[:length])
            rest = rest[length:]
        first, last = bisect_left(self._edges, offset), bisect_right(self._edges, end)
        self._edges[first:last] = ([] if first % 2 else [offset]) + ([] if last % 2 else [end])
        self.size = max(self.size, end)

    def read(self, offset: int, size: int) -> bytes:
        pieces, end = [], min(offset + size, self.size)
        while offset < end:
            index = bisect_right(self._edges, offset)
            stop = min([end, *self._edges[index : index + 1]])
            if index % 2:
                pieces += [os.pread(self._spool.descriptor, length, at) for at, length in self._places(offset, stop)]
            else:
                pieces.append(self._read_origin(offset, min(stop, self._inherited)).ljust(stop - offset, b"\0"))
            offset = stop
        return b"".join(pieces)

    def _read_origin(self, offset: int, end: int) -> bytes:
        if self._origin is None or end <= offset:
            return b""
        with opened(self._below, self._origin, os.O_RDONLY) as descriptor:
            self._below.files.seek(descriptor, offset)
            return self._below.files.read(descriptor, end - offset)

    def _places(self, offset: int, end: int) -> Iterator[tuple[int, int]]:
        """Give the address and length in the spool of each part of a range."""
        while offset < end:
            size = _extent_size(offset)
            start = offset - offset % size
            if start not in self._extents:
                self._extents[start] = self._spool.allocate(size)
            stop = min(end, start + size)
            yield self._extents[start] + offset - start, stop - offset
            offset = stop
