"""Jobs: actions that belong to a host, and not to the shell that started them."""

from __future__ import annotations

from contextlib import closing
from functools import partial

from esther.effects import streams
from esther.effects.context import Context
from esther.remote.hosts import calls, replies
from esther.remote.hosts.messages import Kind, Message
from esther.remote.hosts.network import Network, PeerLink
from esther.runtime.primitive import Lazy
from store.model import types, values
from store.model.notation import quote
from store.model.types import Type
from store.model.values import Value, failure


def start(context: Context, code: Type, host: str, name: str, remote: Lazy) -> None:
    def begin() -> None:
        calls.request(context, host, calls.JOB, types.applied(types.IO, code), remote, job=name).close()

    if not name.strip():
        raise failure("argument", "A job needs a name")
    context.system.network.control(begin, f"start the job {quote(name)} on {quote(host)} (skipped)")


def output(context: Context, host: str, name: str) -> Value:
    network = Network.of(context)
    data = network.call(network.client.job_output, host, name)
    return values.make_list([line for batch in streams.line_batches([data]) for line in batch])


def result(context: Context, code: Type, host: str, name: str) -> Value:
    def receive() -> Message:
        while (message := link.receive()).kind in (Kind.ACCEPTED, Kind.WANT):
            pass
        if message.kind in (Kind.VALUE, Kind.LIST):
            message.value = link.packer.expect(message.scheme, message.value, code, f"The result of {quote(name)}")
        return message

    network = Network.of(context)
    with closing(PeerLink(network, network.call(network.client.job_result, host, name), host)) as link:
        return replies.receive_whole(context, link, code, receive)


def kill(context: Context, host: str, name: str) -> None:
    network = Network.of(context)
    action = partial(network.call, network.client.kill_job, host, name)
    context.system.network.control(action, f"kill the job {quote(name)} on {quote(host)}")
