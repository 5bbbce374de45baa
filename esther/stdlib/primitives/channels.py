"""Channels. A value goes as it stands, thunks and all, and its type is checked where it arrives.

A dry run uses the channels that it made itself. It sends nothing to any other, and takes nothing from one.
What waits in a channel is dropped when its token is, unless another process may have the token too.
"""

from __future__ import annotations

import math

from esther.effects.context import Context
from esther.remote.hosts.messages import Kind
from esther.remote.hosts.network import Network
from esther.remote.hosts.replies import scheme_of
from esther.runtime.opaque import CHANNEL
from esther.runtime.primitive import Lazy
from esther.system.interface import channel_token
from famke.client import Parcel
from store.model import values
from store.model.handles import Handle
from store.model.notation import quote, show_type
from store.model.types import Type
from store.model.values import UNIT, Value, failure


def new(context: Context) -> str:
    network = Network.of(context)
    token = context.system.network.new_channel(network.call(network.client.new_channel))
    return Handle(token, network.client.unheld)


def send(context: Context, code: Type, channel: str, value: Lazy) -> None:
    def deliver(token: str) -> None:
        network = Network.of(context)
        network.call(network.client.send, token, network.packer.pack(Kind.VALUE, scheme_of(code), value))

    context.system.network.send(
        channel, deliver, lambda: f"send a message of type {show_type(code)} to another process"
    )


def _arrival(context: Context, code: Type, tokens: list[str], limit: float | None) -> tuple[int, Value] | None:
    network = Network.of(context)
    tokens = context.system.network.tokens(tokens, "take a message from a channel that it did not make")
    arrival = network.call(network.client.receive, tokens, limit)
    return None if arrival is None else (arrival[0], _opened(network, arrival[1], code, "another host"))


def _opened(network: Network, parcel: Parcel, code: Type, sender: str) -> Value:
    message = network.packer.unpack(parcel, sender)
    return network.packer.expect(message.scheme, message.value, code, "The message")


def ask(context: Context, pair_code: Type, reply_code: Type, host: str, service: Value, request: Lazy) -> Value:
    """Send a request with a new channel, and wait for a message there."""
    context.system.network.tokens([token := values.evaluated(service[1])], "send a request to a server")
    network = Network.of(context)

    def parcel(reply: str) -> Parcel:
        return network.packer.pack(Kind.VALUE, scheme_of(pair_code), values.make_tuple(request, (CHANNEL, reply)))

    return _opened(network, network.call(network.client.ask, token, parcel), reply_code, host)


def answer(context: Context, code: Type, client: Value, value: Value) -> None:
    network, token = Network.of(context), values.evaluated(client[1])
    values.force_fully(value)
    network.call(network.client.answer, token, network.packer.pack(Kind.VALUE, scheme_of(code), value))


def take(context: Context, code: Type, token: str) -> Value:
    """Give the message itself. A thunk that picked it out of `receive`'s answer would be sent on, code and all."""
    arrival = _arrival(context, code, [token], None)
    assert arrival is not None
    return arrival[1]


def receive(context: Context, code: Type, seconds: float, channels: Value) -> Value:
    """Give `Just` the position of a channel and its message, or `Nothing` when the time is up."""
    tokens = values.items_of(channels)
    if math.isnan(seconds) or (not tokens and seconds == math.inf):
        raise failure("argument", "There is no channel to receive from" if not tokens else "Cannot wait NaN seconds")
    arrival = _arrival(context, code, tokens, None if seconds == math.inf else max(0, seconds))
    return values.NOTHING if arrival is None else values.make_maybe(values.make_tuple(*arrival))


def publish(context: Context, code: Type, name: str, channel: Value) -> None:
    def register() -> None:
        network = Network.of(context)
        token, description = values.evaluated(channel[1]), network.packer.pack(Kind.ACCEPTED, scheme_of(code))
        if isinstance(token, Handle):
            token.share()
        network.call(lambda: network.client.publish(name, channel_token(token), description))

    context.system.network.control(register, f"publish a channel as {quote(name)}")


def connect(context: Context, code: Type, host: str, name: str) -> Value:
    """The description holds only a type, so even one with actions in it can do no harm."""
    network = Network.of(context)
    token, description = network.call(lambda: network.client.connect(host, name))
    network.packer.expect(network.packer.type_in(description, host), UNIT, code, f"The channel {quote(name)} on {host}")
    return CHANNEL, token
