"""The kernel's poll loop, and links over stream sockets in it.

There is one thread, and the poll is the only place where it waits. A callback may be called when its descriptor
is not ready. Writes are put off to the end of a turn, so that a burst of frames costs one system call.
"""

import select
import socket
from collections.abc import Callable

from famke.wire.frame_socket import FrameSocket
from famke.wire.link import Link
from famke.wire.protocol import Hello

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


class SocketTransport:
    """A link over a stream socket. With a marker, whatever comes before the marker is skipped."""

    def __init__(self, loop: Loop, end: socket.socket, name: str, hello: Hello, marker: bytes = b"") -> None:
        self.explain_hang_up: Callable[[], str] = lambda: f"The connection to {self.link.name} was lost"
        self._loop = loop
        self._socket = FrameSocket(end)
        self._marker = marker
        self._is_open = True
        self._is_backlogged = False
        loop.watch(self._socket.descriptor, self._on_ready)
        self.link = Link(self, name, hello)

    def send(self, frame: bytes) -> None:
        self._socket.send(frame)
        self._loop.soon(self._flush)

    @property
    def backlog(self) -> int:
        return len(self._socket.unsent)

    def close(self) -> None:
        self._is_open = False
        self._loop.forget(self._socket.descriptor)
        self._socket.close()

    def read(self) -> bool:
        """Handle what has arrived, and tell whether there may be more."""
        if not self._is_open:
            return False
        has_read = self._socket.fill()
        self._handle(has_read)
        return has_read

    def _handle(self, has_read: bool) -> None:
        wire = self._socket
        if self._marker and wire.skip_past(self._marker):
            self._marker = b""
        if has_read and not self._marker:
            self.link.note_activity()
            self.link.read_from(wire)
        if wire.has_ended and self._is_open:
            self.link.end(self.explain_hang_up())

    def _on_ready(self) -> None:
        if self._is_backlogged:
            self._flush()
        self.read()

    def _flush(self) -> None:
        self._socket.flush()
        if self._is_open and self._is_backlogged != bool(self._socket.unsent):
            self._is_backlogged = not self._is_backlogged
            self._loop.watch(self._socket.descriptor, self._on_ready, _BOTH if self._is_backlogged else _READING)
