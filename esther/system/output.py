"""Buffered output that keeps no line waiting: it is passed on when there is enough, and whenever the shell pauses."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from esther.system.interface import System
from esther.system.waiting import WRITABLE, Waiter

_BATCH = 1 << 16


class Output:
    def __init__(self, system: System, waiter: Waiter, descriptor: int) -> None:
        self._system, self._waiter, self._descriptor = system, waiter, descriptor
        self._held = bytearray()
        self._is_busy = False

    def write(self, data: bytes) -> None:
        self._held += data
        if len(self._held) >= _BATCH:
            self.drain()
            if self._waiter.strand is not None:  # Let whoever reads the other side have a turn.
                self._waiter.wait([], 0.0)

    def drain(self) -> None:
        while self._held:
            self._pass_on()
            if self._held:
                self._waiter.until_ready(self._descriptor, WRITABLE)

    def offer(self) -> None:
        """Write what fits now. Any error will show at the next real write."""
        with suppress(OSError):
            self._pass_on()

    def _pass_on(self) -> None:
        if self._held and not self._is_busy:  # A timer may call this at any moment.
            self._is_busy = True
            try:
                with suppress(BlockingIOError):
                    del self._held[: self._system.files.write(self._descriptor, bytes(self._held[: 16 * _BATCH]))]
            finally:
                self._is_busy = False


class GzippedOutput(Output):
    """Each batch is a member of its own, so a file that is added to is whole between any two writes."""

    def __init__(self, system: System, waiter: Waiter, descriptor: int) -> None:
        super().__init__(system, waiter, descriptor)
        self._plain = bytearray()
        self._lacks_member = not system.files.status(descriptor).st_size  # An empty file is not gzip.

    def write(self, data: bytes) -> None:
        self._plain += data
        if len(self._plain) >= _BATCH:
            self.drain()

    def drain(self) -> None:
        self._pack()
        super().drain()

    def offer(self) -> None:
        self._pack()
        super().offer()

    def _pack(self) -> None:
        import zlib

        if (self._plain or self._lacks_member) and not self._is_busy:
            self._is_busy = True
            try:
                self._held += zlib.compress(self._plain, wbits=31)
                self._plain.clear()
                self._lacks_member = False
            finally:
                self._is_busy = False


@contextmanager
def buffered(system: System, waiter: Waiter, descriptor: int, kind: type[Output] = Output) -> Iterator[Output]:
    output = kind(system, waiter, descriptor)
    waiter.flushers.append(output.offer)
    try:
        yield output
        output.drain()
    finally:
        waiter.flushers.remove(output.offer)
