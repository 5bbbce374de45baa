"""A link: one connection between two parties, which carries many circuits.

A link delivers in order and never reconnects, so nothing is repeated and nothing reaches a successor. When it
ends, every circuit on it receives `Close`. Each side numbers the circuits that it opens upwards from 1, and knows
those of the other side by the negative of their numbers. Nothing here waits or does I/O.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable
from typing import TypeVar
from weakref import WeakKeyDictionary

from famke.errors import describe_excess, describe_unread
from famke.wire.circuit import ALLOWANCE_BYTES, Circuit, Handler, ignore
from famke.wire.frame_socket import FrameSocket
from famke.wire.objects import Overflow
from famke.wire.outbox import Outbox, Transport
from famke.wire.protocol import (
    HEARTBEAT_SECONDS,
    HOST,
    VERSION,
    ActFor,
    Blob,
    Caller,
    Close,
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
    Rights,
    cost,
    decode,
    printable,
    version_in,
)
from famke.wire.tally import SPARE_BYTES, Tally

T = TypeVar("T")

NOBODY = Caller("nobody", "", Rights(may_send_code=False))

_CIRCUIT_BYTES = 4096  # What a circuit counts as, with whatever serves it.
_UNLIMITED = sys.maxsize
_MARGIN = 0.92  # Heartbeats run a little late, and the error is due within the timeout.


class Link:
    def __init__(self, transport: Transport, name: str, hello: Hello) -> None:
        self.name = name
        self.caller = NOBODY
        """Whom the other side acts for."""
        self.address = ""
        """Where a caller came from, if that is known."""
        self.is_trusted = True
        """Whether parcels from the other side keep their mark of trust."""
        self.may_command = True
        """Whether the other side may do more than use channels."""
        self.limit = _UNLIMITED
        """The most bytes of unfinished parcels that we buffer for the other side. Likewise of objects, of circuits,
        of what it has sent that waits on another link, and of what it has not read."""
        self.channel_limit = _UNLIMITED
        """The most bytes in `queued`, and in `taken`."""
        self.queued, self.taken = Tally(), Tally()
        """The parcels that it has put in our channels, and those that it has taken out but not received."""
        self.partial_bytes = self.accepted_count = 0
        self.greeting: Hello | None = None
        self.ending: str | None = None
        self.got_goodbye = False
        self.is_meant_to_end = False
        """Whether its end will count as a cancellation of what it carries, and not as a loss."""
        self._missed_heartbeats = 0
        self.circuits: dict[int, Circuit] = {}
        self._outbox = outbox = Outbox(transport)
        self.objects, self.post, self.send_control = outbox.objects, outbox.post, outbox.send_control
        self.on_act_for: Callable[[Link, Caller], None] | None = None
        """If set, the other side may say once, before its `Hello`, whom it acts for."""
        self.on_greeting: Callable[[Link, Hello], None] = ignore
        self.on_request: Callable[[Circuit, Message], None] = lambda circuit, _: circuit.close()
        self.on_end: Callable[[Link], object] = ignore
        self._shares = WeakKeyDictionary[Link, int]()
        """For each link with a limit, at most how much of our backlog came from there."""
        self._has_overflowed = False
        self.last_opened = self._last_accepted = 0
        self.send_control(hello)

    def set_caller(self, caller: Caller, limit: int) -> None:
        """The limit holds if the caller's rights are limited."""
        self.caller = caller
        self.limit = self.channel_limit = limit if caller.owner else _UNLIMITED

    def describe(self, fault: Callable[[str, int, str], str], limit: int) -> str:
        """Word the other side's passing of a limit."""
        if self.caller.owner:
            return fault(f"of the key {self.caller.name}", limit, f"FAMKE_KEY_SEND_MB on {HOST}")
        return fault(self.name, limit, "FAMKE_REPLY_MB")

    def open(self, request: Message, handler: Handler) -> Circuit:
        self.last_opened += 1
        circuit = Circuit(self, self.last_opened, handler)
        self.post(circuit.number, request)
        self.circuits[circuit.number] = circuit
        if self.ending is not None:
            circuit.release()(Close(self.ending))
        return circuit

    def give(self, numbers: Iterable[int], heir: Link) -> None:
        """Move circuits to another link, on which the other side goes on numbering as it did here."""
        heir._last_accepted, heir.queued, heir.taken = self._last_accepted, self.queued, self.taken
        for circuit in [self.circuits.pop(number) for number in numbers if number in self.circuits]:
            circuit.link, heir.circuits[circuit.number] = heir, circuit
            for link, sign in (self, -1), (heir, 1):
                link.partial_bytes += sign * circuit.partial_bytes
                link.accepted_count += sign * (circuit.number < 0)

    @property
    def backlog(self) -> int:
        return self._outbox.backlog

    @property
    def most_waiting(self) -> int:
        """How much may wait, from the other side or for it. Each circuit that we opened adds its allowance."""
        return self.limit + SPARE_BYTES + ALLOWANCE_BYTES * (len(self.circuits) - self.accepted_count)

    def relay(self, onward: Link, send: Callable[[Message], T], message: Message) -> T:
        """Pass on a message that came over this link. It counts against our limit while it waits on the other."""
        if self.limit == _UNLIMITED:
            return send(message)
        before = onward.backlog
        result = send(message)
        share = onward._shares[self] = min(onward._shares.get(self, 0), before) + onward.backlog - before
        self._has_overflowed |= share > self.most_waiting
        return result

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
            self._has_overflowed = True
        if self.limit != _UNLIMITED:
            self.keep_limit()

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
        self.keep_limit()

    def reject(self, error: ProtocolError) -> None:
        self.send_control(Goodbye(printable(f"The host {HOST} could not understand us: {error}")))
        self.end(f"The host {self.name} broke the protocol: {error}")

    def disconnect(self, reason: str) -> None:
        """End the link, telling both sides why."""
        self.send_control(Goodbye(reason))
        self.end(reason)

    def cancel_circuits(self, reason: str, spared: Circuit | None = None) -> None:
        """Close every circuit at both ends, so that neither takes the end of the link for a loss."""
        while circuit := next((each for each in reversed(self.circuits.values()) if each is not spared), None):
            handler = circuit.handler
            circuit.close(reason)
            handler(Close(reason))

    def end(self, reason: str) -> None:
        if self.ending is None:
            self.ending = printable(reason)
            self._outbox.close()
            self.on_end(self)
            closing = Close(self.ending, is_loss=self.greeting is not None and not self.is_meant_to_end)
            while self.circuits:
                next(reversed(self.circuits.values())).release()(closing)

    def keep_limit(self) -> None:
        """Objects, which need no credit, do not count as unread. Nor does what counts against another host."""
        if self._has_overflowed:
            self.disconnect(self.describe(describe_excess, self.limit))
        elif (over := self.backlog - self.most_waiting) > 0 and over > self._excused_bytes():
            self.disconnect(self.describe(describe_unread, self.limit))

    def _excused_bytes(self) -> int:
        return self.objects.given_cost + sum(self._shares.values())

    def _handle_first(self, frame: bytes | bytearray) -> None:
        if (version := version_in(frame)) not in (None, VERSION):
            self.end(
                f"The host {self.name} speaks version {version} of Famke's protocol, and this one version {VERSION}"
            )
            return
        number, message = decode(frame)
        if isinstance(message, ActFor) and (act_for := self.on_act_for):
            self.on_act_for, self.address = None, message.address
            act_for(self, message.caller)
        elif number == 0 and isinstance(message, Hello | Goodbye):
            self._handle_control(message)
        else:
            raise ProtocolError("a link must begin with Hello")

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
                self._outbox.post_held()
            case _:
                raise ProtocolError(f"{type(message).__name__} needs a circuit")

    def _accept(self, number: int, request: Message) -> None:
        """A request never travels on an open circuit, or a relay could be made to pass it on as its own."""
        if number >= self._last_accepted:
            raise ProtocolError("a request must open a new circuit")
        self._last_accepted = number
        circuit = self.circuits[number] = Circuit(self, number, ignore)
        self.accepted_count += 1
        if self.accepted_count * _CIRCUIT_BYTES > self.limit + SPARE_BYTES:
            raise Overflow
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
        self.partial_bytes += len(piece.data)
        if self.partial_bytes > self.limit:
            handler, excess = circuit.handler, Close(self.describe(describe_excess, self.limit))
            circuit.send(excess)
            handler(excess)
        elif piece.is_last:
            self.partial_bytes -= circuit.partial_bytes
            circuit.partial_bytes = 0
        return circuit.is_open

    def _localised(self, reason: str) -> str:
        return printable(reason.replace(HOST, self.name))
