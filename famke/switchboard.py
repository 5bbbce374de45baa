"""The kernel's ROUTER socket, made lossless.

A ROUTER drops what it cannot deliver. Here a send never waits and is never lost in silence: a message that
does not fit is held for later, and a peer that has gone is reported by `heartbeat`.
"""

from collections import deque
from collections.abc import Iterator

import zmq

from famke.protocol import FRAME_BYTES, Heartbeat, Message, ProtocolError, decode, encode

Peer = bytes

_BATCH = 64  # Frames read in one turn, so that a talkative peer cannot starve the processes.
_LINGER_MILLISECONDS = 200


class Switchboard:
    def __init__(self, endpoint: str) -> None:
        self._context = zmq.Context()
        self.socket: zmq.Socket[bytes] = self._context.socket(zmq.ROUTER)
        self.socket.router_mandatory = True
        self.socket.maxmsgsize = FRAME_BYTES
        self.socket.linger = _LINGER_MILLISECONDS
        self.socket.backlog = 1024
        self.socket.bind(endpoint)
        self._held: dict[Peer, deque[bytes]] = {}

    @property
    def peers(self) -> list[Peer]:
        return list(self._held)

    def admit(self, peer: Peer) -> None:
        self._held.setdefault(peer, deque())

    def is_admitted(self, peer: Peer) -> bool:
        return peer in self._held

    def dismiss(self, peer: Peer) -> None:
        self._held.pop(peer, None)

    def receive(self) -> Iterator[tuple[Peer, Message | ProtocolError]]:
        for _ in range(_BATCH):
            try:
                peer, *frames = self.socket.recv_multipart(zmq.DONTWAIT)
            except zmq.Again:
                return
            yield peer, _parse(frames)

    def send(self, peer: Peer, message: Message) -> None:
        """Send to a peer, unless it has been dismissed."""
        if peer in self._held:
            self._held[peer].append(encode(message))
            self._flush(peer)

    def heartbeat(self) -> list[Peer]:
        """Send to every peer, and return those that have gone. At most one heartbeat is held for each."""
        for held in self._held.values():
            if not held:
                held.append(encode(Heartbeat()))
        return [peer for peer in self._held if not self._flush(peer)]

    def close(self) -> None:
        self._context.destroy()

    def _flush(self, peer: Peer) -> bool:
        """Send what the peer's queue has room for, and tell whether the peer is still there."""
        held = self._held[peer]
        try:
            while held:
                self.socket.send_multipart([peer, held[0]], zmq.DONTWAIT)
                held.popleft()
        except zmq.Again:
            pass
        except zmq.ZMQError as error:
            if error.errno != zmq.EHOSTUNREACH:
                raise
            return False
        return True


def _parse(frames: list[bytes]) -> Message | ProtocolError:
    if len(frames) != 1:
        return ProtocolError(f"a message is one frame, not {len(frames)}")
    try:
        return decode(frames[0])
    except ProtocolError as error:
        return error
