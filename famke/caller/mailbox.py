"""A client's use of channels, whichever kernel has their queues.

A port is the circuit to one channel. The first use of a token opens one, and waits until the channel has been found.
It is kept for the next use; when there are many, the idle ones are closed.
Sends run ahead on credit, and are counted: if the port closes with some unconfirmed, the next send or `flush` raises.
A reader asks for one parcel at a time, and makes a blocking request only if it waits on that channel alone. So it
does not hold a parcel that another reader could use. One that arrives after an interruption is kept for the next read.
"""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from famke.caller.session import LEFT_TO_OTHER, Conversation, Session
from famke.errors import FamkeError
from famke.wire.parcel import Parcel
from famke.wire.protocol import Accepted, Arrived, Attach, Close, Data, Empty, Message, Ready, Sync, Take, Withdraw

_BLOCKING, _NON_BLOCKING = Take(is_blocking=True), Take(is_blocking=False)
_SPARE_PORTS = 256


class _Port(Conversation):
    uses = 0
    """The calls that are under way on it."""

    def __init__(self, session: Session, token: str, discard: Callable[[], object]) -> None:
        self._discard = discard
        super().__init__(session, partial(session.link.open, Attach(token)))

    def is_idle(self) -> bool:
        return not self.uses

    def close(self) -> None:
        self.hang_up()
        self.failure()

    def failure(self) -> FamkeError:
        self._discard()  # It has been reported, so the next use may look for the channel afresh.
        self._discard = lambda: None
        return super().failure()


class _Writer(_Port):
    sent = arrived = 0
    has_room = True

    def is_idle(self) -> bool:
        """A new port would have new credit, so one to a full queue stays."""
        return super().is_idle() and self.arrived >= self.sent and self.has_room

    def handle(self, message: Message) -> None:
        if type(message) is Arrived:
            self.arrived, self.has_room = message.count, message.has_room
        else:
            super().handle(message)
            if type(message) is Close and self.arrived >= self.sent:
                self.failure()

    def _commit(self, parcel: Parcel) -> None:
        self.sent += 1
        super()._commit(parcel)

    def confirm(self) -> None:
        self.finish_sending()
        sent = self.sent
        self.session.step(lambda: self.circuit.send(Sync()))
        self.session.until(lambda: self.arrived >= sent or self.ending)
        if self.arrived < sent:
            raise FamkeError(f"{self.failure()}, so what was last sent to a channel may not have arrived")


class _Reader(_Port):
    request: Take | None = None
    is_watching = False
    """The queue was empty, and its kernel will say when it no longer is."""
    served_at = 0

    def is_idle(self) -> bool:
        return super().is_idle() and self.request is None and not self.inbox.parcels

    def handle(self, message: Message) -> None:
        if type(message) is Empty:
            self.request, self.is_watching = None, True
        elif type(message) is Ready:
            self.is_watching = False
        else:
            super().handle(message)
            if type(message) is Data and message.is_last:
                self.request, self.is_watching = None, False
            elif type(message) is Close and not self.inbox.parcels:
                self.failure()

    def await_parcel(self) -> Parcel:
        try:
            while not self.inbox.parcels:
                self._ask(_BLOCKING)
                self.session.until(lambda: self.request is None or self.inbox.parcels or self.ending)
        except BaseException:
            self.session.step(self._withdraw)
            raise
        return self.take()

    def await_reply_to(self, writer: _Writer) -> Parcel:
        """Wait for a parcel as long as the channel that was written to is there."""
        self._ask(_BLOCKING)
        self.session.until(lambda: self.inbox.parcels or self.ending or writer.ending)
        if not self.inbox.parcels:
            self.session.step(self._withdraw)
            self.poll()
        if not self.inbox.parcels:
            raise writer.failure()
        return self.take()

    def poll(self) -> None:
        """Fetch a parcel if one is there now."""
        self._ask(_NON_BLOCKING)
        self.session.until(lambda: self.request is not _NON_BLOCKING or self.inbox.parcels or self.ending)

    def may_have_parcel(self) -> bool:
        return bool(self.inbox.parcels or self.ending or not (self.is_watching or self.request is _BLOCKING))

    def _ask(self, request: Take) -> None:
        def ask() -> None:
            self.request = request
            self.circuit.send(request)

        if self.ending:
            raise self.failure()
        if self.request is None:
            self.session.step(ask)

    def _withdraw(self) -> None:
        if self.request is _BLOCKING:
            self.request = _NON_BLOCKING
            self.circuit.send(Withdraw())


Port = TypeVar("Port", bound=_Port)


class Mailbox:
    def __init__(self, session: Session) -> None:
        self.session = session
        self._writers: dict[str, _Writer] = {}
        self._readers: dict[str, _Reader] = {}
        self._turn = 0
        self._most_ports = _SPARE_PORTS

    def reconnect(self, session: Session) -> None:
        """Switch to a new kernel. Sends that the old one did not confirm are still reported, unless we are a fork."""
        if self.session.is_inherited:
            self._writers.clear()
        self._readers.clear()
        self.session.close()
        self.session = session

    def busy_circuits(self) -> list[int]:
        """Return those that the work under way needs. A new writer's parcels could overtake an old one's."""
        readers = [reader for reader in self._readers.values() if reader.uses]
        return [port.circuit.number for port in (*self._writers.values(), *readers) if port.circuit.is_open]

    def forget_split_ports(self) -> None:
        for port in [*self._writers.values(), *self._readers.values()]:
            if port.ending is LEFT_TO_OTHER:
                port.close()

    def send(self, token: str, parcel: Parcel) -> None:
        held: list[_Port] = []
        try:
            self._port(self._writers, _Writer, token, held).send(parcel)
        finally:
            self._release(held)

    def ask(self, token: str, parcel: Parcel, reply: str) -> Parcel:
        held: list[_Port] = []
        try:
            (writer := self._port(self._writers, _Writer, token, held)).send(parcel)
            return self._port(self._readers, _Reader, reply, held).await_reply_to(writer)
        finally:
            self._release(held)

    def forget(self, token: str) -> None:
        """Close a channel's ports. What was sent goes on, but its loss is no longer reported."""
        for port in filter(None, (self._writers.get(token), self._readers.get(token))):
            port.close()

    def flush(self) -> None:
        self.session.catch_up()
        self.session.run_callbacks()
        for writer in list(self._writers.values()):
            if writer.arrived < writer.sent:
                writer.confirm()

    def receive(self, tokens: Sequence[str], seconds: float | None) -> tuple[int, Parcel] | None:
        deadline = math.inf if seconds is None else time.monotonic() + seconds
        held: list[_Port] = []
        try:
            return self._receive([self._port(self._readers, _Reader, token, held) for token in tokens], deadline)
        finally:
            self._release(held)

    def _receive(self, readers: list[_Reader], deadline: float) -> tuple[int, Parcel] | None:
        if len(readers) == 1 and deadline == math.inf:
            return 0, readers[0].await_parcel()
        # The channel that was served longest ago goes first, so that a busy one cannot starve the others.
        in_turn = sorted(enumerate(readers), key=lambda entry: (not entry[1].inbox.parcels, entry[1].served_at))
        while True:
            is_last_round = time.monotonic() >= deadline
            for index, reader in in_turn:
                if not reader.inbox.parcels and (is_last_round or reader.may_have_parcel()):
                    reader.poll()
                if reader.inbox.parcels:
                    reader.served_at = self._turn = self._turn + 1
                    return index, reader.take()
                if reader.ending:
                    raise reader.failure()
            if is_last_round:
                return None
            self.session.until(lambda: any(reader.may_have_parcel() for reader in readers), deadline)

    def _port(self, ports: dict[str, Port], kind: type[Port], token: str, held: list[_Port]) -> Port:
        def attach() -> Port:
            port = kind(self.session, token, lambda: ports.pop(token, None))
            return port if port.ending else ports.setdefault(token, port)

        port = ports.get(token) or self.session.step(attach)
        port.uses += 1
        held.append(port)
        if port.reply is None:
            port.await_reply(Accepted)
        return port

    def _release(self, held: list[_Port]) -> None:
        """The ports of this call are spared, or a reader of many channels would open them all each time."""
        if len(self._writers) + len(self._readers) > self._most_ports:
            for port in [*self._writers.values(), *self._readers.values()]:
                if port.is_idle():
                    port.close()
            self._most_ports = 2 * (len(self._writers) + len(self._readers)) + _SPARE_PORTS
        for port in held:
            port.uses -= 1
