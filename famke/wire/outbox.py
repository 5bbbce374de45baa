"""What a link sends. A parcel waits until the other side has its objects, and later messages wait behind it."""

from collections import deque
from typing import Protocol

from famke.wire.objects import Exchange
from famke.wire.protocol import Data, Message, cost, encode
from famke.wire.tally import Tally


class Transport(Protocol):
    def send(self, frame: bytes, /) -> None: ...

    def close(self) -> None: ...

    @property
    def backlog(self) -> int:
        """The bytes that wait to be sent."""


class Outbox:
    def __init__(self, transport: Transport) -> None:
        self.objects = Exchange(self.send_control)
        self._transport, self._is_open = transport, True
        self._held: deque[tuple[int, Data] | bytes] = deque()
        self._held_data, self._held_bytes = Tally(), 0

    @property
    def backlog(self) -> int:
        return self._transport.backlog + self._held_data.size + self._held_bytes

    def send_control(self, message: Message) -> None:
        """Send a message about the link itself. It overtakes messages that are held until an `Offer` is answered."""
        if self._is_open:
            self._transport.send(encode(0, message))

    def post(self, number: int, message: Message) -> None:
        if self._is_open and (self._held or not self._try_post(number, message)):
            if type(message) is Data:
                self._held.append((number, message))
                self._held_data.add(message)
            else:
                self._held.append(frame := encode(number, message))
                self._held_bytes += cost(frame)

    def post_held(self) -> None:
        while self._held and not self.objects.is_awaiting_answer:
            if isinstance(first := self._held[0], bytes):
                self._transport.send(first)
                self._held_bytes -= cost(first)
            elif self._try_post(*first):
                self._held_data.remove(first[1])
            else:
                return
            self._held.popleft()

    def close(self) -> None:
        self._is_open = False
        self._held.clear()
        self._transport.close()

    def _try_post(self, number: int, message: Message) -> bool:
        if type(message) is Data and message.objects:
            digests = self.objects.name(message.objects)
            if digests is None:
                return False
            message = Data(message.data, message.is_last, digests, message.is_trusted)
        self._transport.send(encode(number, message))
        return True
