"""Links over TCP: a DEALER for each host that we call, and one ROUTER for those that call us.

There is no mode without CURVE. A caller's key is checked through ZAP, in this loop, before ZeroMQ lets any of its
frames through; if that check were missing, nobody would get in. A DEALER never reconnects, so a link is exactly
one TCP connection, and what was meant for one kernel cannot reach its successor.

ZeroMQ's own heartbeats are off, because they disconnect a healthy peer whose receive queue is full. Each message is one
frame, because a multipart send that is interrupted is glued to the next. Only the kernel's loop holds sockets, as
they survive neither a fork nor a second thread.
"""

import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import zmq
from zmq.utils.monitor import parse_monitor_message

from famke.config.hosts import TcpHost, join_address
from famke.errors import FamkeError, describe_excess
from famke.transport.loop import Loop
from famke.transport.sockets import DONTWAIT, Outbox, Watched, bytes_received, size_on_wire
from famke.wire.link import Link
from famke.wire.protocol import HOST, Hello, version_in

_ZAP_ENDPOINT = "inproc://zeromq.zap.01"
_ZAP_ENFORCE_DOMAIN = 93
_DOMAIN = b"famke"
_NEVER_MILLISECONDS = 10**9
"""A DEALER is closed long before this. Told not to reconnect at all, ZeroMQ drops the last frames received."""
_WRONG_KEY = "The host {name} at {address} is not a Famke kernel with the key that we have for it"
_FAILURES = {
    zmq.EVENT_CLOSED: "Cannot connect to the host {name} at {address}: the connection was refused, or has no route",
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "The host {name} does not trust our key; run `famke trust {key}` there",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: _WRONG_KEY,
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: _WRONG_KEY,
    zmq.EVENT_DISCONNECTED: "The connection to the host {name} was lost",
}

KeyPair = tuple[bytes, bytes]


class TcpTransport:
    def __init__(self, loop: Loop, load_keys: Callable[[], KeyPair], hello: Callable[[], Hello]) -> None:
        self.loop = loop
        self.hello = hello
        self.keys = load_keys()
        self.context = zmq.Context()
        self._load_keys = load_keys
        self._listener: _Listener | None = None
        self._received: dict[Link, tuple[int, int]] = {}
        """Each link's TCP descriptor, and how many bytes had arrived on it at the last heartbeat."""
        self.calls: set[_Call] = set()

    @property
    def address(self) -> str | None:
        return self._listener.address if self._listener else None

    def dial(self, name: str, host: TcpHost) -> Link:
        try:
            return _Call(self, name, host).link
        except zmq.ZMQError as error:
            raise FamkeError(error.strerror) from None

    def tick(self) -> None:
        """Count the bytes of a frame that is still on its way as activity."""
        for link, (descriptor, before) in list(self._received.items()):
            if link.ending is not None:
                del self._received[link]
            elif (received := bytes_received(descriptor)) > before:
                self._received[link] = descriptor, received
                link.note_activity()
        for call in list(self.calls):
            call.keep_limit()

    def handle_first(self, link: Link, frame: zmq.Frame) -> None:
        """A link's first frame tells which TCP connection it has."""
        self._received[link] = int(frame.get(zmq.SRCFD)), 0
        link.handle(frame.bytes)

    def listen(
        self, machine: str, port: int, admits: Callable[[str, str], bool], on_caller: Callable[[Link, str], None]
    ) -> str:
        if self._listener is not None:
            raise FamkeError(f"The kernel on {HOST} is listening already, on {self.address}")
        listener = _Listener(self, admits, on_caller)
        try:
            listener.bind(_resolve(machine), port, self.keys)
        except (OSError, zmq.ZMQError) as error:
            listener.close()
            cause = zmq.strerror(error.errno or 0) if isinstance(error, zmq.ZMQError) else error.strerror
            raise FamkeError(f"Cannot listen on {join_address(machine, port)}: {cause}") from None
        self._listener = listener
        return listener.address

    def stop_listening(self) -> None:
        if self._listener is not None:
            self._listener.close()
            self._listener = None

    def take_new_key(self) -> bool:
        """Use the key that is on disk now, and tell whether it is another. One that cannot be read changes nothing."""
        before = self.keys
        with suppress(OSError, FamkeError):
            self.keys = self._load_keys()
        if self.keys != before and self._listener is not None:
            self._listener.change_key(self.keys)
        return self.keys != before

    def close(self) -> None:
        self.context.destroy()


class _Call:
    """The transport of a link that we asked for."""

    def __init__(self, tcp: TcpTransport, name: str, host: TcpHost) -> None:
        loop, keys, dealer = tcp.loop, tcp.keys, tcp.context.socket(zmq.DEALER)
        dealer.curve_publickey, dealer.curve_secretkey = keys
        dealer.curve_serverkey = bytes.fromhex(host.key)
        dealer.reconnect_ivl = _NEVER_MILLISECONDS
        self._tcp = tcp
        self._port = host.port
        self._descriptor = self._read_bytes = 0
        self._facts = {"name": name, "address": join_address(host.machine, host.port), "key": keys[0].hex()}
        self._events = Watched(
            loop, dealer.get_monitor_socket(sum(_FAILURES) | zmq.EVENT_CONNECTED), self._handle_event
        )
        self._dealer = Watched(loop, dealer, self._read)
        self._outbox = Outbox(self._dealer, None, lambda: None)
        self.send = self._outbox.send
        self.link = Link(self, name, tcp.hello())
        _resolve_in_thread(loop, host.machine, self._connect)

    @property
    def backlog(self) -> int:
        return self._outbox.backlog

    def keep_limit(self) -> None:
        """ZeroMQ reads ahead in a thread of its own, and holds the parts of a message until the last has come."""
        if bytes_received(self._descriptor) - self._read_bytes > self.link.most_waiting + self.link.limit:
            self._dealer.socket.linger = 0
            self.link.disconnect(describe_excess(self.link.name, self.link.limit))

    def close(self) -> None:
        self._tcp.calls.discard(self)
        if self.link.greeting is None:
            self._dealer.socket.linger = 0
        self._dealer.socket.disable_monitor()
        self._dealer.close()
        self._events.close()

    def _read(self) -> None:
        if self.link.greeting is None:
            self._tcp.handle_first(self.link, self._dealer.socket.recv(DONTWAIT, copy=False))
        else:
            frame = self._dealer.socket.recv(DONTWAIT)
            self._read_bytes += size_on_wire(len(frame))
            self.link.handle(frame)

    def _connect(self, machine: str | OSError) -> None:
        if isinstance(machine, OSError):
            self.link.end("Cannot find the host {name} at {address}: ".format_map(self._facts) + str(machine.strerror))
        elif self._dealer.is_open:
            self._dealer.socket.ipv6 = ":" in machine
            self._dealer.socket.connect(f"tcp://{join_address(machine, self._port)}")
            self._dealer.poll_soon()

    def _handle_event(self) -> None:
        report = parse_monitor_message(self._events.socket.recv_multipart(DONTWAIT))
        if (event := report["event"]) == zmq.EVENT_CONNECTED:
            self._descriptor = report["value"]
            self._tcp.calls.add(self)
            return
        with suppress(zmq.Again):
            while self._dealer.is_open:  # A `Goodbye` may say more than the event does.
                self.link.handle(self._dealer.socket.recv(DONTWAIT))
        if self._dealer.is_open:
            self._dealer.socket.linger = 0
        self.link.end(_FAILURES[zmq.Event(event)].format_map(self._facts))


class _Listener:
    def __init__(
        self, tcp: TcpTransport, admits: Callable[[str, str], bool], on_caller: Callable[[Link, str], None]
    ) -> None:
        self.address = ""
        self.links: dict[bytes, Link] = {}
        self.tcp = tcp
        self._admits = admits
        self._on_caller = on_caller
        self._zap = Watched(tcp.loop, tcp.context.socket(zmq.REP), self._authenticate)
        self.router = Watched(tcp.loop, tcp.context.socket(zmq.ROUTER), self._read)

    def bind(self, machine: str, port: int, keys: KeyPair) -> None:
        self._zap.socket.bind(_ZAP_ENDPOINT)
        router = self.router.socket
        router.router_mandatory = True  # Or else a full queue drops frames in silence.
        router.backlog = 1024
        router.curve_server = True
        router.curve_secretkey = keys[1]
        router.zap_domain = _DOMAIN
        router.set(_ZAP_ENFORCE_DOMAIN, 1)
        router.ipv6 = ":" in machine
        router.bind(f"tcp://{join_address(machine, port)}")
        self.address = router.get_string(zmq.LAST_ENDPOINT).removeprefix("tcp://")

    def change_key(self, keys: KeyPair) -> None:
        """A key takes effect when an address is bound, and `unbind` frees the address only after a moment."""
        router, endpoint = self.router.socket, f"tcp://{self.address}"
        router.curve_secretkey = keys[1]
        with suppress(zmq.ZMQError):
            router.unbind(endpoint)
        for _ in range(100):
            with suppress(zmq.ZMQError):
                router.bind(endpoint)
                break
            time.sleep(0.005)
        self.router.poll_soon()

    def close(self) -> None:
        self.router.close()
        with suppress(zmq.ZMQError):
            self._zap.socket.unbind(_ZAP_ENDPOINT)
        self._zap.close()

    def _authenticate(self) -> None:
        version, request, domain, address, _, mechanism, *credentials = self._zap.socket.recv_multipart(DONTWAIT)
        key = b"".join(credentials).hex()
        is_admitted = (domain, mechanism) == (_DOMAIN, b"CURVE") and self._admits(key, address.decode())
        self._zap.socket.send_multipart([version, request, b"200" if is_admitted else b"400", b"", key.encode(), b""])

    def _read(self) -> None:
        router = self.router.socket
        identity = router.recv(DONTWAIT)
        frame = router.recv(DONTWAIT, copy=False)
        if frame.more:  # No kernel sends a message in parts.
            router.recv_multipart(DONTWAIT)
        elif link := self.links.get(identity):
            link.handle(frame.bytes)
        elif version_in(frame.bytes) is not None:
            key, address = str(frame.get("User-Id")), ""
            with suppress(zmq.ZMQError):
                address = str(frame.get("Peer-Address"))
            if self._admits(key, address):
                link = self.links[identity] = _Caller(self, identity).link
                link.address = address
                self._on_caller(link, key)
                self.tcp.handle_first(link, frame)


class _Caller:
    """The transport of a link that another kernel asked for. A frame that cannot be routed shows that it has gone."""

    def __init__(self, listener: _Listener, identity: bytes) -> None:
        self._listener = listener
        self._identity = identity
        self._outbox = Outbox(listener.router, identity, partial(listener.tcp.loop.soon, self._lose))
        self.send = self._outbox.send
        self.link = Link(self, "a caller", listener.tcp.hello())

    @property
    def backlog(self) -> int:
        return self._outbox.backlog

    def close(self) -> None:
        self._outbox.clear()
        del self._listener.links[self._identity]

    def _lose(self) -> None:
        self.link.end(f"The connection to the host {self.link.name} was lost")


def _resolve(machine: str) -> str:
    """Return a numeric address, for IPv4 if there is one."""
    try:
        found = socket.getaddrinfo(machine, None, type=socket.SOCK_STREAM)
    except UnicodeError:
        raise OSError(0, "it is not a valid name") from None
    return str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0])


def _resolve_in_thread(loop: Loop, machine: str, then: Callable[[str | OSError], None]) -> None:
    """Look a name up in a thread. Left to ZeroMQ, a slow name server would stall the traffic of every host."""
    outcome: list[str | OSError] = []
    near, far = socket.socketpair()

    def look_up() -> None:
        with far:
            try:
                outcome.append(_resolve(machine))
            except OSError as error:
                outcome.append(error)

    def finish() -> None:
        if outcome:
            loop.forget(near.fileno())
            near.close()
            then(outcome[0])

    loop.watch(near.fileno(), finish)
    threading.Thread(target=look_up, daemon=True).start()
