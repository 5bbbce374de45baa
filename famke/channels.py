"""The channels whose queues are in this kernel, and the names under which channels are published.

A channel lasts as long as the circuit that created it. Each parcel goes to exactly one reader, and the parcels
of one writer keep their order. Writers get no credit while the queue is full.
"""

from collections import deque

from famke import names
from famke.flow import Inflow, Outflow, Parcel, Queue
from famke.link import Circuit
from famke.protocol import (
    HOST,
    Accepted,
    Arrived,
    Close,
    Credit,
    Data,
    Empty,
    Message,
    Publish,
    Ready,
    Sync,
    Take,
    Withdraw,
)


class _Channel:
    def __init__(self, token: str) -> None:
        self.token = token
        self.queue = Queue()
        self.users: set[_User] = set()
        self.takers: deque[_User] = deque()
        self.watchers: set[_User] = set()
        self.creditors: set[_User] = set()

    def put(self, parcel: Parcel) -> None:
        if self.takers:
            self.takers.popleft().outflow.put(parcel)
            return
        self.queue.put(parcel)
        while self.watchers:
            self.watchers.pop().circuit.send(Ready())

    def take(self) -> Parcel:
        parcel = self.queue.take()
        while self.creditors and self.queue.has_room:
            self.creditors.pop().inflow.repay()
        return parcel


class _User:
    """A circuit that is attached to a channel, to write or to read."""

    def __init__(self, channel: _Channel, circuit: Circuit, unconfirmed: set["_User"]) -> None:
        self.circuit = circuit
        self.inflow = Inflow(circuit.send)
        self.outflow = Outflow(circuit.send)
        self._channel = channel
        self._unconfirmed = unconfirmed
        self._arrived = 0
        circuit.handler = self._hear
        channel.users.add(self)

    def confirm(self) -> None:
        self._unconfirmed.discard(self)
        self.circuit.send(Arrived(self._arrived))

    def _hear(self, message: Message) -> None:
        channel = self._channel
        match message:
            case Data():
                self._write(message)
            case Take():
                if channel.queue.parcels:
                    self.outflow.put(channel.take())
                elif not message.is_patient:
                    self._watch()
                elif self not in channel.takers:
                    channel.takers.append(self)
            case Credit(amount):
                self.outflow.grant(amount)
            case Withdraw() if self in channel.takers:
                channel.takers.remove(self)
                self._watch()
            case Sync():
                self.confirm()
            case Close():
                for group in (channel.users, channel.watchers, channel.creditors, self._unconfirmed):
                    group.discard(self)
                if self in channel.takers:
                    channel.takers.remove(self)

    def _write(self, piece: Data) -> None:
        if parcel := self.inflow.add(piece):
            self._arrived += 1
            self._unconfirmed.add(self)
            self._channel.put(parcel)
        if self._channel.queue.has_room:
            self.inflow.repay()
        else:
            self._channel.creditors.add(self)

    def _watch(self) -> None:
        self._channel.watchers.add(self)
        self.circuit.send(Empty())


class Channels:
    def __init__(self) -> None:
        self._by_alias: dict[bytes, _Channel] = {}
        self._unconfirmed: set[_User] = set()
        self._published: dict[str, tuple[str, Parcel, Circuit]] = {}

    def create(self, circuit: Circuit, token: str) -> None:
        alias = names.alias_of(token)
        if alias in self._by_alias:
            circuit.close(f"The channel exists already on {HOST}")
        else:
            self._by_alias[alias] = _Channel(token)
            circuit.on_close(lambda: self._destroy(self._by_alias.pop(alias)))

    def attach(self, circuit: Circuit, token: str) -> None:
        if channel := self._by_alias.get(names.alias_of(token)):
            _User(channel, circuit, self._unconfirmed)
            circuit.send(Accepted())
        else:
            circuit.close(_CLOSED)

    def token_of(self, alias: bytes) -> str | None:
        channel = self._by_alias.get(alias)
        return channel.token if channel else None

    def confirm_arrivals(self) -> None:
        for user in list(self._unconfirmed):
            user.confirm()

    def publish(self, circuit: Circuit, request: Publish) -> None:
        """A name lasts as long as its channel if that is here, and otherwise as long as its publisher."""
        inflow = Inflow(circuit.send)
        name, token = request.name, request.token

        def hear(message: Message) -> None:
            holder = self._published[name][2] if name in self._published else None
            if isinstance(message, Close):
                if holder is circuit and names.alias_of(token) not in self._by_alias:
                    del self._published[name]
            elif isinstance(message, Data):
                description = inflow.add(message)
                inflow.repay()
                if description is None:
                    return
                if holder and holder.is_open and holder.link is not circuit.link:
                    circuit.close(f'Another process on {HOST} has published a channel as "{name}"')
                    return
                if holder:
                    holder.close()
                self._published[name] = token, description, circuit
                circuit.send(Accepted())

        circuit.handler = hear

    def connect(self, circuit: Circuit, name: str) -> None:
        def hear(message: Message) -> None:
            if isinstance(message, Credit):
                outflow.grant(message.amount)

        if name not in self._published:
            circuit.close(f'No channel is published as "{name}" on {HOST}')
            return
        token, description, _ = self._published[name]
        outflow = Outflow(circuit.send)
        circuit.handler = hear
        circuit.send(Accepted(token))
        outflow.put(description)

    def _destroy(self, channel: _Channel) -> None:
        for user in channel.users:
            user.confirm()
            user.circuit.close(_CLOSED)
        for name in [name for name, (token, _, _) in self._published.items() if token == channel.token]:
            self._published.pop(name)[2].close()


_CLOSED = f"The channel on {HOST} is closed, because the process that made it has ended"
