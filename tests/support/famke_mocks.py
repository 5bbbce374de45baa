"""A kernel that a test plays by hand."""

import zmq

from famke.config import keys
from famke.wire.protocol import Close, Heartbeat, Hello, Message, decode, encode
from support.famke_sites import PATIENCE, Site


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


def call_by_hand(context: zmq.Context, site: Site | None, host: Site) -> Mock:
    dealer = context.socket(zmq.DEALER)
    if site is not None:
        dealer.curve_publickey, dealer.curve_secretkey = keys.own_pair(str(site.home))
        dealer.curve_serverkey = bytes.fromhex(host.key)
    mock = Mock(dealer)
    dealer.connect(f"tcp://{host.address}")
    return mock
