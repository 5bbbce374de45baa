"""The channels whose queues are in this kernel, and the names under which channels are published.

A channel lasts as long as the circuit that created its group. One that is empty and has no circuit attached is freed,
and made again when it is next attached to. So the kernel need not know who still holds its token.
Each parcel goes to exactly one reader, and the parcels of one writer keep their order. Writers get no credit while the
queue is full. Each attachment starts with credit, so what waits is also counted by host, over all channels.
A limited key reaches only the channels that its processes made, has names of its own, and is trusted by no one else.
"""

import hmac
from collections import defaultdict, deque

from famke.errors import describe_excess, describe_unread
from famke.kernel import limited
from famke.wire import names
from famke.wire.circuit import Circuit
from famke.wire.flow_control import Inflow, Outflow, Queue
from famke.wire.parcel import Parcel
from famke.wire.protocol import (
    HOST,
    Accepted,
    Arrived,
    Caller,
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
from famke.wire.tally import SPARE_BYTES, Tally

_MOST_NAMES = 256  # That a limited key may publish.


class _Channel:
    def __init__(self, group: dict[str, "_Channel"], token: str, owner: str, queued: Tally) -> None:
        self.owner = owner
        self.queued = queued
        """What a limited owner has put in all its channels, over any link."""
        self._group = group
        self._token = token
        self.queue = Queue()
        self._tallies: deque[Tally] = deque()
        """For each parcel in the queue, the tally of its sender."""
        self.attachments: set[_Attachment] = set()
        self.waiting_readers: deque[_Attachment] = deque()
        self.watchers: set[_Attachment] = set()
        self.blocked_writers: set[_Attachment] = set()

    def put(self, parcel: Parcel, tally: Tally) -> None:
        """The parcel is in the tally, and is removed from it when it leaves."""
        while self.waiting_readers:
            if (reader := self.waiting_readers.popleft()).may_take():
                tally.remove(parcel)
                reader.give(parcel)
                return
        self.queue.put(parcel)
        self._tallies.append(tally)
        while self.watchers:
            self.watchers.pop().circuit.send(Ready())

    def take(self) -> Parcel:
        parcel = self.queue.take()
        self._tallies.popleft().remove(parcel)
        while self.blocked_writers and self.queue.has_room:
            (writer := self.blocked_writers.pop()).inflow.return_credit()
            writer.owe_confirmation()
        return parcel

    def clear(self) -> None:
        while self.queue.parcels:
            self._tallies.popleft().remove(self.queue.take())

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
        self._given: deque[Parcel] = deque()
        """The parcels that count as taken, since they are not yet sent."""
        circuit.handler = self._handle
        channel.attachments.add(self)

    def confirm(self) -> None:
        self._unconfirmed.discard(self)
        self.circuit.send(Arrived(self._arrived, self not in self._channel.blocked_writers))

    def owe_confirmation(self) -> None:
        self._unconfirmed.add(self)

    def may_take(self) -> bool:
        """A reader whose host is too far behind is detached, before it has taken anything more."""
        link = self.circuit.link
        if link.taken.size > link.channel_limit + SPARE_BYTES:
            self.detach(link.describe(describe_unread, link.channel_limit))
        return self.circuit.is_open

    def give(self, parcel: Parcel) -> None:
        if self._channel.owner not in ("", self.circuit.link.caller.owner):
            parcel = Parcel(parcel.data, parcel.objects, is_trusted=False)
        self.circuit.link.taken.add(parcel)
        self._given.append(parcel)
        self.outflow.put(parcel)
        self._settle(len(self.outflow.unsent))

    def detach(self, reason: str | None = None) -> None:
        channel = self._channel
        self.confirm()
        self.circuit.close(reason)
        self._settle(0)
        for group in (channel.attachments, channel.watchers, channel.blocked_writers):
            group.discard(self)
        if self in channel.waiting_readers:
            channel.waiting_readers.remove(self)

    def _settle(self, unsent: int) -> None:
        while len(self._given) > unsent:
            self.circuit.link.taken.remove(self._given.popleft())

    def _handle(self, message: Message) -> None:
        channel = self._channel
        match message:
            case Data():
                self._write(message)
            case Take():
                if channel.queue.parcels:
                    if self.may_take():
                        self.give(channel.take())
                elif not message.is_blocking:
                    self._watch()
                elif self not in channel.waiting_readers:
                    channel.waiting_readers.append(self)
            case Credit(amount):
                self.outflow.grant(amount)
                self._settle(len(self.outflow.unsent))
            case Withdraw() if self in channel.waiting_readers:
                channel.waiting_readers.remove(self)
                self._watch()
            case Sync():
                self.confirm()
            case Close():
                self.detach()
        if not self.circuit.is_open:
            channel.free_if_idle()

    def _write(self, piece: Data) -> None:
        if parcel := self.inflow.add(piece):
            link = self.circuit.link
            queued = self._channel.queued if link.caller.owner else link.queued
            if not queued.try_add(parcel, link.channel_limit):
                self.detach(link.describe(describe_excess, link.channel_limit))
                return
            self._arrived += 1
            self.owe_confirmation()
            self._channel.put(parcel, queued)
        if self._channel.queue.has_room:
            self.inflow.return_credit()
        elif self.circuit.is_open:
            self._channel.blocked_writers.add(self)

    def _watch(self) -> None:
        self._channel.watchers.add(self)
        self.circuit.send(Empty())


class Channels:
    def __init__(self) -> None:
        self._keys: dict[str, str] = {}
        self._owners: dict[str, str] = {}
        self._queued = defaultdict[str, Tally](Tally)
        self._groups: dict[str, dict[str, _Channel]] = {}
        """For each group, the channels that are in use, by token."""
        self._unconfirmed: set[_Attachment] = set()
        self._published: dict[tuple[str, str], tuple[str, Parcel, Circuit]] = {}
        """By owner and name."""

    def create(self, circuit: Circuit, key: str) -> None:
        def handle(message: Message) -> None:
            if isinstance(message, Close):
                self._destroy(name)
            elif isinstance(message, Discard) and (channel := self._groups[name].get(message.token)):
                channel.clear()
                channel.free_if_idle()

        if (name := names.group_of_key(key)) in self._keys:
            circuit.close(f"The channel exists already on {HOST}")
        else:
            self._keys[name], self._groups[name], self._owners[name] = key, {}, circuit.link.caller.owner
            circuit.handler = handle

    def attach(self, circuit: Circuit, token: str) -> None:
        if self._is_here(token):
            group, owner = self._groups[_group_of(token)], self._owners[_group_of(token)]
            if not circuit.link.caller.reaches(owner):
                raise limited.refusal(circuit.link.caller, "use another's channel")
            channel = group[token] = group.get(token) or _Channel(group, token, owner, self._queued[owner])
            _Attachment(channel, circuit, self._unconfirmed)
            circuit.send(Accepted())
        else:
            circuit.close(_CLOSED)

    def token_for(self, caller: Caller, alias: str) -> str | None:
        return self._token_of(alias) if caller.reaches(self._owners.get(names.group_of_alias(alias), "")) else None

    def _token_of(self, alias: str) -> str | None:
        key = self._keys.get(names.group_of_alias(alias))
        return key and names.token_for(key, alias)

    def _is_here(self, token: str) -> bool:
        expected = self._token_of(names.alias_of(token))
        return expected is not None and hmac.compare_digest(token.encode(), expected.encode())

    def confirm_arrivals(self) -> None:
        for attachment in list(self._unconfirmed):
            attachment.confirm()

    def publish(self, circuit: Circuit, request: Publish) -> None:
        """A name lasts as long as its channel if that is here, and otherwise as long as its publisher."""
        inflow = Inflow(circuit.send)
        name, token, caller = request.name, request.token, circuit.link.caller
        key = caller.owner, name

        def handle(message: Message) -> None:
            holder = self._published[key][2] if key in self._published else None
            if isinstance(message, Close):
                if holder is circuit and not self._is_here(token):
                    del self._published[key]
            elif isinstance(message, Data):
                description = inflow.add(message)
                inflow.return_credit()
                if description is None:
                    return
                if holder and holder.is_open and holder.link is not circuit.link:
                    circuit.close(f'Another process on {HOST} has published a channel as "{name}"')
                    return
                if caller.owner and not self._has_room(key, description, circuit.link.limit):
                    amount = f"{_MOST_NAMES} published names, or {circuit.link.limit // 10**6} MB of their types,"
                    circuit.close(f"The key {caller.name} is over its limit of {amount} on {HOST}")
                    return
                if holder:
                    holder.close()
                self._published[key] = token, description, circuit
                circuit.send(Accepted())

        circuit.handler = handle

    def _has_room(self, key: tuple[str, str], description: Parcel, limit: int) -> bool:
        held = [each[1] for other, each in self._published.items() if other[0] == key[0] and other != key]
        size = sum(len(part) for parcel in (*held, description) for part in (parcel.data, *parcel.objects))
        return len(held) < _MOST_NAMES and size <= limit

    def connect(self, circuit: Circuit, name: str) -> None:
        def handle(message: Message) -> None:
            if isinstance(message, Credit):
                outflow.grant(message.amount)

        caller = circuit.link.caller
        if (key := (caller.owner, name)) not in self._published:
            raise limited.missing(caller, f'No channel is published as "{name}" on {HOST}')
        token, description, _ = self._published[key]
        outflow = Outflow(circuit.send)
        circuit.handler = handle
        circuit.send(Accepted(token))
        outflow.put(description)

    def _destroy(self, group: str) -> None:
        del self._keys[group], self._owners[group]
        for channel in self._groups.pop(group).values():
            channel.clear()
            channel.waiting_readers.clear()
            while channel.attachments:
                channel.attachments.pop().detach(_CLOSED)
        for key in [key for key, (token, _, _) in self._published.items() if _group_of(token) == group]:
            self._published.pop(key)[2].close()


def _group_of(token: str) -> str:
    return names.group_of_alias(names.alias_of(token))


_CLOSED = f"The channel on {HOST} is closed, because the process that made it has ended"
