"""The socket between a kernel and its fork server, which carries descriptors as well as messages.

On a non-blocking socket no method waits.
"""

import os
import socket
from collections import deque
from collections.abc import Iterator, Sequence

import msgspec

from famke.wire import framing

_READ_BYTES = 1 << 16
_MOST_DESCRIPTORS = 3


class _Message(msgspec.Struct, tag=True, array_like=True, frozen=True):
    ticket: int


class Fork(_Message, frozen=True):
    """Comes with the process's link and the pipes for its output."""

    user: str | None
    cwd: bytes | None


class KillTree(_Message, frozen=True):
    spares_daemons: bool
    is_loss: bool = False


class Forked(_Message, frozen=True):
    pid: int


class Gone(_Message, frozen=True):
    """The process has been reaped, or could not be forked."""

    reason: str


ForkMessage = Fork | KillTree | Forked | Gone
_decoder: msgspec.msgpack.Decoder[ForkMessage] = msgspec.msgpack.Decoder(ForkMessage)


class ForkChannel:
    def __init__(self, end: socket.socket) -> None:
        self._socket = end
        self._unread = bytearray()
        self._descriptors: deque[int] = deque()
        self.unsent: deque[tuple[bytes, Sequence[int]]] = deque()
        self.descriptor = end.fileno()
        self.has_ended = False

    def send(self, message: ForkMessage, descriptors: Sequence[int] = ()) -> None:
        """Queue a message and write what fits. The descriptors are closed once they are sent."""
        self.unsent.append((framing.framed(msgspec.msgpack.encode(message)), descriptors))
        self.flush()

    def flush(self) -> None:
        while self.unsent:
            data, descriptors = self.unsent[0]
            try:
                sent = socket.send_fds(self._socket, [data], descriptors) if descriptors else self._socket.send(data)
            except BlockingIOError:
                return
            except OSError:
                sent = len(data)
            self.unsent.popleft()
            if sent < len(data):
                self.unsent.appendleft((data[sent:], ()))
            for descriptor in descriptors:
                os.close(descriptor)

    def read(self) -> Iterator[ForkMessage]:
        """Read once, and yield the messages that are now complete."""
        try:
            data, descriptors, _, _ = socket.recv_fds(self._socket, _READ_BYTES, _MOST_DESCRIPTORS)
        except BlockingIOError:
            return
        except OSError:
            data, descriptors = b"", []
        self._unread += data
        self._descriptors += descriptors
        self.has_ended = not data
        while (frame := framing.take(self._unread)) is not None:
            yield _decoder.decode(frame)

    def take_descriptor(self) -> int:
        """Return the oldest descriptor received. It arrives no later than the message that it came with."""
        return self._descriptors.popleft()

    def close(self) -> None:
        self._socket.close()
        self.has_ended = True
        while self._descriptors:
            os.close(self._descriptors.pop())
