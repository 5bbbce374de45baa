"""A circuit: one conversation on a link, from the request that opens it to its `Close`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from famke.wire.protocol import WINDOW_BYTES, Cancel, Close, Credit, Message, printable

if TYPE_CHECKING:
    from famke.wire.link import Link

Handler = Callable[[Message], None]

ALLOWANCE_BYTES = 5 * WINDOW_BYTES  # A window of data, one of output, and what two pipes can hold beyond that.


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
        self.allowance = ALLOWANCE_BYTES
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
        self.link.partial_bytes -= self.partial_bytes
        self.link.accepted_count -= self.number < 0
        handler, self.handler = self.handler, ignore
        return handler

    def extend(self, link: Link, request: Message) -> None:
        """Forward a request over another link, and from then on relay messages in both directions."""

        def pass_back(message: Message) -> None:
            link.relay(self.link, self.send, message)

        onward = self.link.relay(link, partial(link.open, handler=pass_back), request)

        def pass_on(message: Message) -> None:
            if type(message) is Cancel and link.greeting is None:  # The request has not been taken up.
                onward.close()
                self.close()
            self.link.relay(link, onward.send, message)

        self.handler = pass_on
