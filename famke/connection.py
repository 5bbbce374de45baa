"""A caller's end of one conversation with a kernel.

A connection has a ZeroMQ context of its own and never reconnects. So nothing is shared between threads or
across a fork, and no message reaches a later conversation or a kernel's successor. Every wait here ends.
"""

import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import zmq

from famke import interrupts, settings
from famke.address import Address, is_listening
from famke.errors import FamkeError
from famke.protocol import (
    FRAME_BYTES,
    VERSION,
    Bye,
    Failed,
    Heartbeat,
    Hello,
    Message,
    ProtocolError,
    Welcome,
    decode,
    encode,
)

_GLANCE_MILLISECONDS = 50
_LINGER_MILLISECONDS = 200


class KernelGone(FamkeError):
    """No kernel listens at the address, or it has hung up."""

    def __init__(self) -> None:
        super().__init__("the kernel on localhost died")


class KernelSilent(FamkeError):
    """The kernel is there, but says nothing."""


class Connection:
    def __init__(self, socket: zmq.Socket[bytes], address: Address) -> None:
        self._socket = socket
        self._timeout = settings.timeout_seconds()
        self._dial(address)
        self.kernel_pid = self._greet()

    def send(self, message: Message) -> None:
        """Send without waiting. Credit keeps the queue short, so only a hang-up refuses, and `receive` reports it."""
        with suppress(zmq.Again):
            self._socket.send(encode(message), zmq.DONTWAIT)

    def receive(self) -> Message:
        """Wait for the kernel's next message, which may be a heartbeat."""
        for _ in self._glances():
            if self._socket.poll(_GLANCE_MILLISECONDS, zmq.POLLIN):
                with suppress(zmq.Again):
                    return decode(self._socket.recv(zmq.DONTWAIT))
            elif not self._socket.poll(0, zmq.POLLOUT):
                raise KernelGone
        raise self._silence()

    def answer(self) -> Message:
        """Wait for the next message that is no heartbeat, and raise it if it is a failure."""
        while isinstance(message := self.receive(), Heartbeat):
            pass
        if isinstance(message, Failed):
            raise FamkeError(message.reason)
        return message

    def _dial(self, address: Address) -> None:
        self._socket.connect(address.endpoint)
        for _ in self._glances():
            if self._socket.poll(_GLANCE_MILLISECONDS, zmq.POLLOUT):
                return
            if not is_listening(address):
                raise KernelGone
        raise self._silence()

    def _greet(self) -> int:
        self.send(Hello(VERSION))
        welcome = self.answer()
        if not isinstance(welcome, Welcome) or welcome.version != VERSION:
            raise unexpected(welcome)
        return welcome.pid

    def _glances(self) -> range:
        """Count patience in polls, not by the clock: time that we spend suspended is not the kernel's silence."""
        return range(round(self._timeout * 1000 / _GLANCE_MILLISECONDS))

    def _silence(self) -> KernelSilent:
        return KernelSilent(f"the kernel on localhost has not answered for {self._timeout:g} s")


@contextmanager
def connect(address: Address) -> Iterator[Connection]:
    """Greet the kernel at an address. Once it has answered, it does not leave for idleness until we hang up."""
    if not is_listening(address):
        raise KernelGone
    try:
        with ExitStack() as cleanup:
            socket = _open_socket(cleanup)
            connection = Connection(socket, address)
            try:
                yield connection
            finally:
                connection.send(Bye())
    except zmq.ZMQError as error:
        raise FamkeError(f"cannot talk to the kernel on localhost: {error.strerror}") from None


def _open_socket(cleanup: ExitStack) -> zmq.Socket[bytes]:
    """Make a socket that no Ctrl-C can strand, for a context waits for ever on a socket that it has lost track of.

    The garbage collector would make it lose track. So if an interrupt skips the closing, a finalizer keeps both
    alive, and closes them in order once `cleanup` is dropped.
    """

    def close_now() -> None:
        _close(context, socket)
        backstop.detach()

    with interrupts.deferred():
        context = zmq.Context()
        socket: zmq.Socket[bytes] = context.socket(zmq.DEALER)
        backstop = weakref.finalize(cleanup, _close, context, socket)
        cleanup.callback(close_now)
    socket.maxmsgsize = FRAME_BYTES
    socket.reconnect_ivl = -1
    socket.immediate = True  # So the socket is writable exactly while it is connected.
    return socket


def _close(context: zmq.Context[zmq.Socket[bytes]], socket: zmq.Socket[bytes]) -> None:
    with interrupts.deferred():
        socket.close(_LINGER_MILLISECONDS)
        context.term()


def unexpected(message: Message) -> ProtocolError:
    return ProtocolError(f"the kernel on localhost sent an unexpected {type(message).__name__}")
