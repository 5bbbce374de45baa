"""The channels whose queues are in this kernel, and the names under which channels are published.

A channel lasts as long as the circuit that created its group. One that is empty and has no circuit attached is freed,
and made again when it is next attached to. So the kernel need not know who still holds its token.
Each parcel goes to exactly one reader, and the parcels of one writer keep their order. Writers get no credit while the
queue is full.
"""

import hmac
from collections import deque

from famke.wire import names
from famke.wire.flow_control import Inflow, Outflow, Queue
from famke.wire.link import Circuit
from famke.wire.parcel import Parcel
from famke.wire.protocol import (
    HOST,
    Accepted,
    Arrived,
    Close,
    Credit,
    Data,
    Discard,
    Empty,
    Message,
    Publish,
    Ready,
    Sync,
    Take,
    Withdraw,
)


class _Channel:
    def __init__(self, group: dict[str, "_Channel"], token: str) -> None:
        self._group = group
        self._token = token
        self.queue = Queue()
        self.attachments: set[_Attachment] = set()
        self.waiting_readers: deque[_Attachment] = deque()
        self.watchers: set[_Attachment] = set()
        self.blocked_writers: set[_Attachment] = set()

    def put(self, parcel: Parcel) -> None:
        if self.waiting_readers:
            self.waiting_readers.popleft().outflow.put(parcel)
            return
        self.queue.put(parcel)
        while self.watchers:
            self.watchers.pop().circuit.send(Ready())

    def take(self) -> Parcel:
        parcel = self.queue.take()
        while self.blocked_writers and self.queue.has_room:
            (writer := self.blocked_writers.pop()).inflow.return_credit()
            writer.owe_confirmation()
        return parcel

    def free_if_idle(self) -> None:
        if not (self.attachments or self.queue.parcels):
            del self._group[self._token]


class _Attachment:
    """A circuit that is attached to a channel, to write or to read."""

    def __init__(self, channel: _Channel, circuit: Circuit, unconfirmed: set["_Attachment"]) -> None:
        self.circuit = circuit
        self.inflow = Inflow(circuit.send)
        self.outflow = Outflow(circuit.send)
        self._channel = channel
        self._unconfirmed = unconfirmed
        self._arrived = 0
        circuit.handler = self._handle
        channel.attachments.add(self)

    def confirm(self) -> None:
        self._unconfirmed.discard(self)
        self.circuit.send(Arrived(self._arrived, self not in self._channel.blocked_writers))

    def owe_confirmation(self) -> None:
        self._unconfirmed.add(self)

    def _handle(self, message: Message) -> None:
        channel = self._channel
        match message:
            case Data():
                self._write(message)
            case Take():
                if channel.queue.parcels:
                    self.outflow.put(channel.take())
                elif not message.is_blocking:
                    self._watch()
                elif self not in channel.waiting_readers:
                    channel.waiting_readers.append(self)
            case Credit(amount):
                self.outflow.grant(amount)
            case Withdraw() if self in channel.waiting_readers:
                channel.waiting_readers.remove(self)
                self._watch()
            case Sync():
                self.confirm()
            case Close():
                for group in (channel.attachments, channel.watchers, channel.blocked_writers, self._unconfirmed):
                    group.discard(self)
                if self in channel.waiting_readers:
                    channel.waiting_readers.remove(self)
                channel.free_if_idle()

    def _write(self, piece: Data) -> None:
        if parcel := self.inflow.add(piece):
            self._arrived += 1
            self.owe_confirmation()
            self._channel.put(parcel)
        if self._channel.queue.has_room:
            self.inflow.return_credit()
        else:
            self._channel.blocked_writers.add(self)

    def _watch(self) -> None:
        self._channel.watchers.add(self)
        self.circuit.send(Empty())


class Channels:
    def __init__(self) -> None:
        self._keys: dict[str, str] = {}
        self._groups: dict[str, dict[str, _Channel]] = {}
        """For each group, the channels that are in use, by token."""
        self._unconfirmed: set[_Attachment] = set()
        self._published: dict[str, tuple[str, Parcel, Circuit]] = {}

    def create(self, circuit: Circuit, key: str) -> None:
        def handle(message: Message) -> None:
            if isinstance(message, Close):
                self._destroy(name)
            elif isinstance(message, Discard) and (channel := self._groups[name].get(message.token)):
                channel.queue = Queue()
                channel.free_if_idle()

        if (name := names.group_of_key(key)) in self._keys:
            circuit.close(f"The channel exists already on {HOST}")
        else:
            self._keys[name], self._groups[name] = key, {}
            circuit.handler = handle

    def attach(self, circuit: Circuit, token: str) -> None:
        if self._is_here(token):
            group = self._groups[_group_of(token)]
            channel = group[token] = group.get(token) or _Channel(group, token)
            _Attachment(channel, circuit, self._unconfirmed)
            circuit.send(Accepted())
        else:
            circuit.close(_CLOSED)

    def token_of(self, alias: str) -> str | None:
        key = self._keys.get(names.group_of_alias(alias))
        return key and names.token_for(key, alias)

    def _is_here(self, token: str) -> bool:
        expected = self.token_of(names.alias_of(token))
        return expected is not None and hmac.compare_digest(token.encode(), expected.encode())

    def confirm_arrivals(self) -> None:
        for attachment in list(self._unconfirmed):
            attachment.confirm()

    def publish(self, circuit: Circuit, request: Publish) -> None:
        """A name lasts as long as its channel if that is here, and otherwise as long as its publisher."""
        inflow = Inflow(circuit.send)
        name, token = request.name, request.token

        def handle(message: Message) -> None:
            holder = self._published[name][2] if name in self._published else None
            if isinstance(message, Close):
                if holder is circuit and not self._is_here(token):
                    del self._published[name]
            elif isinstance(message, Data):
                description = inflow.add(message)
                inflow.return_credit()
                if description is None:
                    return
                if holder and holder.is_open and holder.link is not circuit.link:
                    circuit.close(f'Another process on {HOST} has published a channel as "{name}"')
                    return
                if holder:
                    holder.close()
                self._published[name] = token, description, circuit
                circuit.send(Accepted())

        circuit.handler = handle

    def connect(self, circuit: Circuit, name: str) -> None:
        def handle(message: Message) -> None:
            if isinstance(message, Credit):
                outflow.grant(message.amount)

        if name not in self._published:
            circuit.close(f'No channel is published as "{name}" on {HOST}')
            return
        token, description, _ = self._published[name]
        outflow = Outflow(circuit.send)
        circuit.handler = handle
        circuit.send(Accepted(token))
        outflow.put(description)

    def _destroy(self, group: str) -> None:
        del self._keys[group]
        for channel in self._groups.pop(group).values():
            while channel.attachments:
                (attachment := channel.attachments.pop()).confirm()
                attachment.circuit.close(_CLOSED)
        for name in [name for name, (token, _, _) in self._published.items() if _group_of(token) == group]:
            self._published.pop(name)[2].close()


def _group_of(token: str) -> str:
    return names.group_of_alias(names.alias_of(token))


_CLOSED = f"The channel on {HOST} is closed, because the process that made it has ended"
