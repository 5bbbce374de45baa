"""ZeroMQ sockets in the kernel's loop, made lossless.

A socket's descriptor is edge-triggered, and any operation may consume the edge, so a socket is polled again after
each use. A send never waits and is never dropped: what does not fit is queued.
"""

import socket
import struct
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress

import zmq

from famke.transport.loop import Loop
from famke.wire.protocol import FRAME_BYTES, cost

Socket = zmq.Socket[bytes]

# Plain numbers, since arithmetic on pyzmq's enums costs more than the calls that take them.
DONTWAIT, MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
_EVENTS, _POLLIN = zmq.EVENTS, int(zmq.POLLIN)
_BATCH = 64  # Frames read in one turn, so that a busy host cannot starve the others.
_LINGER_MILLISECONDS = 200  # Time for a `Goodbye`. With none it is lost, and with no limit a close can hang.
_BYTES_RECEIVED = struct.Struct("128xQ")  # `tcpi_bytes_received` in Linux's `struct tcp_info`.


def bytes_received(descriptor: int) -> int:
    """Ask the system how much has come on one of ZeroMQ's connections, as ZeroMQ tells only of whole messages."""
    if sys.platform == "linux":
        with suppress(OSError, struct.error), socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM) as copy:
            info = copy.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _BYTES_RECEIVED.size)
            return int(_BYTES_RECEIVED.unpack(info)[0])
    return 0


def size_on_wire(frame_bytes: int) -> int:
    """CURVE wraps a frame in 33 bytes, and ZMTP puts flags and a short or long length before that."""
    wrapped = frame_bytes + 33
    return wrapped + (2 if wrapped < 256 else 9)


class Watched:
    """Calls `read` for each message that arrives, and flushes the `blocked` outboxes when there may be room."""

    def __init__(self, loop: Loop, socket: Socket, read: Callable[[], None]) -> None:
        socket.maxmsgsize = FRAME_BYTES + 1024  # CURVE's wrapping counts.
        socket.linger = _LINGER_MILLISECONDS
        self.socket = socket
        self.is_open = True
        self.blocked: dict[Outbox, None] = {}
        self._loop = loop
        self._read = read
        self._descriptor = socket.fileno()
        loop.watch(self._descriptor, self.poll)
        self.poll_soon()

    def poll_soon(self) -> None:
        self._loop.soon(self.poll)

    def poll(self) -> None:
        for _ in range(_BATCH):
            if not self.is_open:
                return
            has_message = self.socket.get(_EVENTS) & _POLLIN  # type: ignore[operator]
            # Asking for the events is what frees room, so the outboxes come second; and a send may consume an edge.
            has_sent = self.blocked and any([outbox.flush() for outbox in list(self.blocked)])  # noqa: C419
            if has_message and self.is_open:
                self._read()
            elif not has_sent:
                return
        self.poll_soon()

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self._loop.forget(self._descriptor)
            self.socket.close()


class Outbox:
    """The frames for one peer. On a ROUTER, the peer has an identity."""

    def __init__(self, watched: Watched, identity: bytes | None, on_gone: Callable[[], None]) -> None:
        self._watched = watched
        self._identity = identity
        self._on_gone = on_gone
        self._held: deque[bytes] = deque()
        self.backlog = 0

    def send(self, frame: bytes) -> None:
        self._held.append(frame)
        self.backlog += cost(frame)
        if len(self._held) == 1:
            self.flush()
        self._watched.poll_soon()

    def flush(self) -> bool:
        """Send what there is room for, and tell whether there was room for anything."""
        watched, held = self._watched, self._held
        before = len(held)
        try:
            while held and watched.is_open:
                if self._identity is not None:
                    watched.socket.send(self._identity, MORE)
                watched.socket.send(held[0], DONTWAIT)
                self.backlog -= cost(held.popleft())
        except zmq.Again:
            watched.blocked[self] = None
            return len(held) < before
        except zmq.ZMQError as error:
            if error.errno != zmq.EHOSTUNREACH:
                raise
            self._on_gone()
        self.clear()
        return True

    def clear(self) -> None:
        self._held.clear()
        self.backlog = 0
        self._watched.blocked.pop(self, None)
