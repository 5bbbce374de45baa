"""A kernel that a test plays by hand."""

import zmq

from famke.wire.protocol import Close, Heartbeat, Hello, Message, decode, encode
from support.famke_sites import PATIENCE


class Mock:
    """The other end of a link, spoken by hand."""

    def __init__(self, socket: zmq.Socket[bytes]) -> None:
        self.socket = socket
        socket.linger, socket.rcvtimeo = 0, PATIENCE * 1000

    def send(self, circuit: int, message: Message) -> None:
        self.socket.send(encode(circuit, message))

    def expect(self, kind: type) -> tuple[int, Message]:
        while not isinstance((heard := decode(self.socket.recv()))[1], kind):
            assert isinstance(heard[1], Heartbeat | Hello | Close), heard
        return -heard[0], heard[1]
