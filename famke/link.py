"""Messages over a Unix socket pair: how a kernel talks to its warm parent and to its processes.

Unlike a ZeroMQ socket, a link survives a fork, needs no thread and can carry descriptors.
A frame is its length in four bytes, then the message. On a non-blocking socket no method waits.
"""

import os
import socket
from collections import deque
from collections.abc import Sequence

from famke.protocol import CHUNK_BYTES, Message, check_size, decode, encode

_HEADER_BYTES = 4
_MOST_DESCRIPTORS = 3


class Link:
    def __init__(self, end: socket.socket) -> None:
        self._socket = end
        self._unsent: deque[tuple[memoryview, Sequence[int]]] = deque()
        self._unread = bytearray()
        self._descriptors: deque[int] = deque()
        self.ended = False

    def fileno(self) -> int:
        return self._socket.fileno()

    @property
    def backlogged(self) -> bool:
        return bool(self._unsent)

    def send(self, message: Message, descriptors: Sequence[int] = ()) -> None:
        """Queue a message and write what fits. The descriptors are given away: the link closes them."""
        frame = encode(message)
        self._unsent.append((memoryview(len(frame).to_bytes(_HEADER_BYTES) + frame), descriptors))
        self.flush()

    def flush(self) -> None:
        """Write what fits. Messages to a dead peer are dropped, since reading is what reports its death."""
        while self._unsent:
            data, descriptors = self._unsent[0]
            try:
                sent = socket.send_fds(self._socket, [data], descriptors) if descriptors else self._socket.send(data)
            except BlockingIOError:
                return
            except ConnectionError:
                sent = len(data)
            self._unsent.popleft()
            if sent < len(data):
                self._unsent.appendleft((data[sent:], ()))
            for descriptor in descriptors:
                os.close(descriptor)

    def fill(self) -> bool:
        """Read once, and tell whether anything came."""
        try:
            data, descriptors, _, _ = socket.recv_fds(self._socket, CHUNK_BYTES, _MOST_DESCRIPTORS)
        except BlockingIOError:
            return False
        except ConnectionError:
            data, descriptors = b"", []
        self._unread += data
        self._descriptors += descriptors
        self.ended = not data
        return not self.ended

    def take(self) -> Message | None:
        """Return the next message if all of it has been read."""
        if len(self._unread) < _HEADER_BYTES:
            return None
        size = int.from_bytes(self._unread[:_HEADER_BYTES])
        check_size(size)
        end = _HEADER_BYTES + size
        if len(self._unread) < end:
            return None
        frame = self._unread[_HEADER_BYTES:end]
        del self._unread[:end]
        return decode(frame)

    def take_descriptor(self) -> int:
        """Return the oldest descriptor received. It arrives no later than the message that it came with."""
        return self._descriptors.popleft()

    def receive(self) -> Message | None:
        """Wait, on a blocking socket, for the next message. None means that the peer has gone."""
        while (message := self.take()) is None and self.fill():
            pass
        return message

    def close(self) -> None:
        self._socket.close()
        self.ended = True
        while self._unsent:
            self._descriptors += self._unsent.pop()[1]
        while self._descriptors:
            os.close(self._descriptors.pop())
