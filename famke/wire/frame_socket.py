"""Frames on a non-blocking stream socket, with a buffer in each direction.

This joins a kernel to its clients, its processes and ssh. Unlike a ZeroMQ socket it needs no thread, and its
descriptor is readable exactly when there is something to read. Only `drain` waits.
"""

import os
import select
import socket
import time
from contextlib import suppress

from famke.wire import framing
from famke.wire.protocol import check_size

_READ_BYTES = 120 << 10
_READS_A_TURN = 8
_LINE_BYTES = 4200
_BUFFER_BYTES = 2 << 20

# Once glibc has freed a block this large, it keeps as much spare memory. Otherwise it gives a busy link's buffers back
# to the system after each use, and faulting them in again takes a third of the time.
bytes(2 * _BUFFER_BYTES)


class FrameSocket:
    def __init__(self, end: socket.socket, *, is_limited: bool = True) -> None:
        end.setblocking(False)
        with suppress(OSError):
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
        self._socket, self._is_limited = end, is_limited
        self._unread = bytearray()
        self.unsent = bytearray()
        self.descriptor = end.fileno()
        self.has_ended = False

    def send(self, frame: bytes) -> None:
        """Queue a frame for the next `flush`."""
        self.unsent += len(frame).to_bytes(framing.HEADER_BYTES)
        self.unsent += frame

    @property
    def backlog(self) -> int:
        return len(self.unsent)

    def flush(self) -> None:
        """Write what fits. What is meant for a dead peer is dropped, since reading is what reports its death."""
        if self.unsent:
            try:
                del self.unsent[: self._socket.send(self.unsent, _NO_SIGPIPE)]
            except BlockingIOError:
                pass
            except OSError:
                self.unsent.clear()

    def drain(self, seconds: float) -> None:
        """Write everything, unless that takes longer than this."""
        self.flush()
        deadline = time.monotonic() + seconds
        while self.unsent and (left := deadline - time.monotonic()) > 0:
            poller = select.poll()
            poller.register(self.descriptor, select.POLLOUT)
            poller.poll(left * 1000)
            self.flush()

    def fill(self) -> bool:
        """Read what has come, up to a fair share, and tell whether there was anything."""
        before = len(self._unread)
        for _ in range(_READS_A_TURN):
            try:
                data = self._socket.recv(_READ_BYTES)
            except BlockingIOError:
                break
            except OSError:
                data = b""
            self._unread += data
            self.has_ended = not data
            if len(data) < _READ_BYTES:
                break
        return len(self._unread) > before

    def take(self) -> bytearray | None:
        """Return the next frame if all of it has been read."""
        if len(self._unread) < framing.HEADER_BYTES:
            return None
        if self._is_limited:
            check_size(int.from_bytes(self._unread[: framing.HEADER_BYTES]))
        return framing.take(self._unread)

    def take_line(self) -> bytearray | None:
        """Return the next line of text if all of it has been read. Of a long one, only the end is kept."""
        if not (length := self._unread.find(b"\n") + 1):
            del self._unread[:-_LINE_BYTES]
            return None
        line = self._unread[max(0, length - _LINE_BYTES) : length]
        del self._unread[:length]
        return line

    def skip_past(self, marker: bytes) -> bool:
        """Discard what precedes a marker, and the marker, and tell whether it has come."""
        position = self._unread.find(marker)
        del self._unread[: -len(marker) if position < 0 else position + len(marker)]
        return position >= 0

    def become(self, other: "FrameSocket") -> None:
        """Take over another's connection under our own descriptor, for which someone may be waiting."""
        os.dup2(other.descriptor, self.descriptor, inheritable=False)
        self._unread, self.unsent, self.has_ended = other._unread, bytearray(other.unsent), other.has_ended
        other._socket.close()

    def close(self) -> None:
        self.flush()
        self.unsent.clear()
        self.has_ended = True
        self._socket.close()


_NO_SIGPIPE = getattr(socket, "MSG_NOSIGNAL", 0)  # The program around us may have restored SIGPIPE.
