"""The kernel's poll loop, and stream sockets plugged into it.

There is one thread, and the poll is the only place where it waits. A callback may be called when its descriptor
has nothing to offer. Writes are put off to the end of a turn, so that a burst of frames costs one system call.
"""

import select
import socket
from collections.abc import Callable

from famke.wire.frames import Wire
from famke.wire.link import Link
from famke.wire.protocol import Hello, ProtocolError

Callback = Callable[[], None]

_READING, _BOTH = select.POLLIN, select.POLLIN | select.POLLOUT


class Loop:
    def __init__(self) -> None:
        self._poller = select.poll()
        self._callbacks: dict[int, Callback] = {}
        self._due: dict[Callback, None] = {}

    def watch(self, descriptor: int, callback: Callback, events: int = _READING) -> None:
        self._poller.register(descriptor, events)
        self._callbacks[descriptor] = callback

    def forget(self, descriptor: int) -> None:
        if self._callbacks.pop(descriptor, None):
            self._poller.unregister(descriptor)

    def soon(self, callback: Callback) -> None:
        """Call this once, before the loop next sleeps."""
        self._due[callback] = None

    def turn(self, seconds: float) -> None:
        for descriptor, _ in self._poller.poll(0 if self._due else seconds * 1000):
            if callback := self._callbacks.get(descriptor):
                callback()
        due, self._due = self._due, {}
        for callback in due:
            callback()


class Plug:
    """A link over a stream socket. With a marker, whatever comes before the marker is skipped."""

    def __init__(self, loop: Loop, end: socket.socket, name: str, hello: Hello, marker: bytes = b"") -> None:
        self.explain_hang_up: Callable[[], str] = lambda: f"The connection to {self.link.name} was lost"
        self._loop = loop
        self._wire = Wire(end)
        self._marker = marker
        self._is_open = True
        self._is_backlogged = False
        loop.watch(self._wire.descriptor, self._attend)
        self.link = Link(self, name, hello)

    def send(self, frame: bytes) -> None:
        self._wire.send(frame)
        self._loop.soon(self._flush)

    def close(self) -> None:
        self._is_open = False
        self._loop.forget(self._wire.descriptor)
        self._wire.close()

    def read(self) -> bool:
        """Hear what has come, and tell whether there may be more."""
        wire = self._wire
        if not self._is_open:
            return False
        has_read = wire.fill()
        if self._marker and wire.skip_past(self._marker):
            self._marker = b""
        if has_read and not self._marker:
            self.link.note_life()
        try:
            while not self._marker and (frame := wire.take()) is not None:
                self.link.hear(frame)
        except ProtocolError as error:
            self.link.reject(error)
        if wire.has_ended and self._is_open:
            self.link.end(self.explain_hang_up())
        return has_read

    def _attend(self) -> None:
        if self._is_backlogged:
            self._flush()
        self.read()

    def _flush(self) -> None:
        self._wire.flush()
        if self._is_open and self._is_backlogged != bool(self._wire.unsent):
            self._is_backlogged = not self._is_backlogged
            self._loop.watch(self._wire.descriptor, self._attend, _BOTH if self._is_backlogged else _READING)
