"""A link: one connection between two parties, which carries many circuits.

A link delivers in order and never reconnects, so nothing is repeated and nothing reaches a successor. When it
ends, every circuit on it receives `Close`. Each side numbers the circuits that it opens upwards from 1, and knows
those of the other side by the negative of their numbers. Nothing here waits or does I/O.
"""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Callable
from typing import Protocol

from famke.errors import describe_excess
from famke.wire.frame_socket import FrameSocket
from famke.wire.objects import Exchange, Overflow
from famke.wire.protocol import (
    HEARTBEAT_SECONDS,
    HOST,
    VERSION,
    WINDOW_BYTES,
    Blob,
    Cancel,
    Close,
    Credit,
    Data,
    Forget,
    Goodbye,
    Heartbeat,
    Hello,
    Message,
    Need,
    Offer,
    Output,
    ProtocolError,
    Request,
    cost,
    decode,
    encode,
    printable,
    version_in,
)

Handler = Callable[[Message], None]

_ALLOWANCE_BYTES = 5 * WINDOW_BYTES  # A window of data, one of output, and what two pipes can hold beyond that.
_MARGIN = 0.92  # Heartbeats run a little late, and the error is due within the timeout.


class Transport(Protocol):
    def send(self, frame: bytes, /) -> None: ...

    def close(self) -> None: ...


def ignore(*_: object) -> None:
    pass


class Circuit:
    """One end of a conversation. Its handler receives `Close` last, unless this end closes first."""

    __slots__ = ("allowance", "handler", "is_open", "link", "number", "partial_bytes")

    def __init__(self, link: Link, number: int, handler: Handler) -> None:
        self.link = link
        self.number = number
        self.handler = handler
        self.is_open = True
        self.allowance = _ALLOWANCE_BYTES
        self.partial_bytes = 0
        """The bytes that have come of a parcel that is not yet whole."""

    def send(self, message: Message) -> None:
        if self.is_open:
            if type(message) is Credit:
                self.allowance += message.amount
            elif type(message) is Close:
                self.release()
            self.link.post(self.number, message)

    def close(self, reason: str | None = None) -> None:
        self.send(Close(reason and printable(reason)))

    def answer(self, message: Message) -> None:
        self.send(message)
        self.close()

    def on_close(self, action: Callable[[], None]) -> None:
        """Ignore every message but the other end's `Close`."""
        self.handler = lambda message: action() if isinstance(message, Close) else None

    def release(self) -> Handler:
        self.is_open = False
        del self.link.circuits[self.number]
        handler, self.handler = self.handler, ignore
        return handler

    def extend(self, link: Link, request: Message) -> None:
        """Forward a request over another link, and from then on relay messages in both directions."""
        onward = link.open(request, self.send)

        def pass_on(message: Message) -> None:
            if type(message) is Cancel and link.greeting is None:  # The request has not been taken up.
                onward.close()
                self.close()
            onward.send(message)

        self.handler = pass_on


class Link:
    def __init__(self, transport: Transport, name: str, hello: Hello) -> None:
        self.name = name
        self.is_trusted = True
        """Whether parcels from the other side keep their mark of trust."""
        self.may_command = True
        """Whether the other side may do more than use channels."""
        self.limit = sys.maxsize
        """The most bytes of unfinished parcels that we buffer for the other side, and likewise of objects."""
        self.greeting: Hello | None = None
        self.ending: str | None = None
        self.got_goodbye = False
        self.is_meant_to_end = False
        """Whether its end will count as a cancellation of what it carries, and not as a loss."""
        self._missed_heartbeats = 0
        self.circuits: dict[int, Circuit] = {}
        self.objects = Exchange(self.send_control)
        self.on_greeting: Callable[[Link, Hello], None] = ignore
        self.on_request: Callable[[Circuit, Message], None] = lambda circuit, _: circuit.close()
        self.on_end: Callable[[Link], object] = ignore
        self._transport = transport
        self._held: deque[tuple[int, Message]] = deque()
        self._last_opened = self._last_accepted = 0
        self.send_control(hello)

    def open(self, request: Message, handler: Handler) -> Circuit:
        self._last_opened += 1
        circuit = Circuit(self, self._last_opened, handler)
        self.post(circuit.number, request)
        self.circuits[circuit.number] = circuit
        if self.ending is not None:
            circuit.release()(Close(self.ending))
        return circuit

    def send_control(self, message: Message) -> None:
        """Send a message about the link itself. It overtakes messages that are held until an `Offer` is answered."""
        if self.ending is None:
            self._transport.send(encode(0, message))

    def post(self, number: int, message: Message) -> None:
        if self.ending is None and (self._held or not self._try_post(number, message)):
            self._held.append((number, message))

    def handle(self, frame: bytes | bytearray) -> None:
        if self.ending is not None:
            return
        self._missed_heartbeats = 0
        try:
            if self.greeting is None:
                self._handle_first(frame)
                return
            number, message = decode(frame)
            if number == 0:
                self._handle_control(message)
            elif isinstance(message, Request):
                self._accept(-number, message)
            elif circuit := self.circuits.get(-number):  # Otherwise it crossed our `Close` on the way.
                self._deliver(circuit, message)
        except ProtocolError as error:
            self.reject(error)
        except Overflow:
            self.disconnect(describe_excess(self.name, self.limit))

    def read_from(self, wire: FrameSocket) -> None:
        """Handle every whole frame that a socket has buffered."""
        try:
            while (frame := wire.take()) is not None:
                self.handle(frame)
        except ProtocolError as error:
            self.reject(error)

    def note_activity(self) -> None:
        """Part of a frame has come. On a slow line, a whole one can take longer than the timeout."""
        self._missed_heartbeats = 0

    def heartbeat(self, timeout: float, *, wants_echo: bool = False) -> None:
        """Send a heartbeat, or end the link if the other side has been silent too long."""
        self._missed_heartbeats += 1
        if self._missed_heartbeats * HEARTBEAT_SECONDS >= timeout * _MARGIN:
            self.send_control(Goodbye(f"The host {HOST} heard nothing from us for {timeout:g} s, and hung up"))
            self.end(f"The host {self.name} has not answered for {timeout:g} s")
        self.send_control(Heartbeat(wants_echo))

    def reject(self, error: ProtocolError) -> None:
        self.send_control(Goodbye(printable(f"The host {HOST} could not understand us: {error}")))
        self.end(f"The host {self.name} broke the protocol: {error}")

    def disconnect(self, reason: str) -> None:
        """End the link, telling both sides why."""
        self.send_control(Goodbye(reason))
        self.end(reason)

    def cancel_circuits(self, reason: str) -> None:
        """Close every circuit at both ends, so that neither takes the end of the link for a loss."""
        while self.circuits:
            circuit = next(reversed(self.circuits.values()))
            handler = circuit.handler
            circuit.close(reason)
            handler(Close(reason))

    def end(self, reason: str) -> None:
        if self.ending is None:
            self.ending = printable(reason)
            self._held.clear()
            self._transport.close()
            self.on_end(self)
            closing = Close(self.ending, is_loss=self.greeting is not None and not self.is_meant_to_end)
            while self.circuits:
                next(reversed(self.circuits.values())).release()(closing)

    def _try_post(self, number: int, message: Message) -> bool:
        if type(message) is Data and message.objects:
            digests = self.objects.name(message.objects)
            if digests is None:
                return False
            message = Data(message.data, message.is_last, digests, message.is_trusted)
        self._transport.send(encode(number, message))
        return True

    def _handle_first(self, frame: bytes | bytearray) -> None:
        if (version := version_in(frame)) not in (None, VERSION):
            self.end(
                f"The host {self.name} speaks version {version} of Famke's protocol, and this one version {VERSION}"
            )
            return
        number, message = decode(frame)
        if number != 0 or not isinstance(message, Hello | Goodbye):
            raise ProtocolError("a link must begin with Hello")
        self._handle_control(message)

    def _handle_control(self, message: Message) -> None:
        match message:
            case Heartbeat(wants_echo):
                if wants_echo:
                    self.send_control(Heartbeat())
            case Hello() if self.greeting is None or self.greeting.node == message.node:
                self.greeting = message
                self.on_greeting(self, message)
            case Goodbye(reason):
                self.got_goodbye = True
                self.end(self._localised(reason))
            case Offer() | Need() | Blob() | Forget():
                self.objects.handle(message, self.limit)
                while self._held and not self.objects.is_awaiting_answer and self._try_post(*self._held[0]):
                    self._held.popleft()
            case _:
                raise ProtocolError(f"{type(message).__name__} needs a circuit")

    def _accept(self, number: int, request: Message) -> None:
        """A request never travels on an open circuit, or a relay could be made to pass it on as its own."""
        if number >= self._last_accepted:
            raise ProtocolError("a request must open a new circuit")
        self._last_accepted = number
        circuit = self.circuits[number] = Circuit(self, number, ignore)
        self.on_request(circuit, request)

    def _deliver(self, circuit: Circuit, message: Message) -> None:
        if type(message) is Data:
            circuit.allowance -= cost(message.data)
            if (circuit.partial_bytes or not message.is_last) and not self._count_piece(circuit, message):
                return
            if message.objects or not self.is_trusted:
                objects = self.objects.resolve(message.objects)
                message = Data(message.data, message.is_last, objects, message.is_trusted and self.is_trusted)
        elif type(message) is Output:
            circuit.allowance -= cost(message.data)
        elif type(message) is Close:
            circuit.release()(Close(message.reason and self._localised(message.reason), message.is_loss))
            return
        if circuit.allowance < 0:
            raise ProtocolError("it sent more than its credit allows")
        circuit.handler(message)

    def _count_piece(self, circuit: Circuit, piece: Data) -> bool:
        """Count a piece of a long parcel, and tell whether it fits. If not, its circuit is closed at both ends."""
        circuit.partial_bytes += len(piece.data)
        if sum([each.partial_bytes for each in self.circuits.values()]) > self.limit:
            handler, excess = circuit.handler, Close(describe_excess(self.name, self.limit))
            circuit.send(excess)
            handler(excess)
        elif piece.is_last:
            circuit.partial_bytes = 0
        return circuit.is_open

    def _localised(self, reason: str) -> str:
        return printable(reason.replace(HOST, self.name))
