"""What a host that we called can make our kernel hold. The kernel is real, and the host is played by hand."""

import os
import sys
from contextlib import suppress
from itertools import count

import pytest
import zmq
from support.famke_sites import PATIENCE, line_of, take, text

from famke.client import FamkeError, Parcel
from famke.config import hosts
from famke.transport.sockets import bytes_received, size_on_wire
from famke.wire import protocol
from famke.wire.objects import digest_of
from famke.wire.protocol import VERSION, Arrived, Attach, Close, Data, Hello, Sync, Take, decode

MB = 10**6
SENT = "The host mock sent more than 2 MB at once; FAMKE_REPLY_MB sets that limit"
UNREAD = "The host mock left more than 2 MB unread; FAMKE_REPLY_MB sets that limit"


@pytest.fixture
def peer(site, callee, monkeypatch):
    """A process on the mock. Its circuit is `callee.circuit`."""
    monkeypatch.setenv("FAMKE_REPLY_MB", "2")
    monkeypatch.setenv("FAMKE_TIMEOUT_SECONDS", "600")
    site.client.new_channel()  # The kernel then knows our channels before the mock, on another link, can name one.
    peer = site.client.spawn("mock", cwd="/", env={}, output=print)
    callee.circuit, _ = callee.expect(protocol.Spawn)
    callee.send(0, Hello(VERSION, "node", "mock"))
    return peer


def next_of(mock, kind, number=None):
    while True:
        circuit, message = decode(mock.socket.recv())
        if isinstance(message, kind) and number in (None, -circuit):
            return message


def visit(mock, number, token, *messages):
    """Attach to a channel and send the messages. Return why the kernel closed the circuit, if it did."""
    for message in (Attach(token), *messages):
        mock.send(number, message)
    mock.send(number + 1, protocol.Stop())  # Its refusal follows the answers to all before it.
    reason = None
    while (heard := decode(mock.socket.recv()))[0] != -number - 1:
        if heard[0] == -number and isinstance(heard[1], Close):
            reason = heard[1].reason
    return reason


def with_object(mock):
    """A parcel that costs almost no credit, but holds 1 MB."""
    mock.send(0, protocol.Forget())
    mock.send(0, protocol.Blob(blob := os.urandom(MB), True))
    return Data(b"", objects=(digest_of(blob),))


@pytest.mark.parametrize("way", ["attaching again", "many channels", "objects"])
def test_channels_hold_only_so_much_of_one_host(site, callee, peer, way):
    tokens = (
        [site.client.new_channel() for _ in range(40)] if way == "many channels" else [site.client.new_channel()] * 40
    )
    numbers = count(1, 2)

    def write(token):
        reason = visit(
            callee, number := next(numbers), token, with_object(callee) if way == "objects" else Data(bytes(MB))
        )
        callee.send(number, Close())
        return reason

    assert [write(token) for token in tokens] == [None] * 18 + [SENT] * 22
    for token in tokens[:18]:
        take(site.client, token)
    assert site.client.receive(list(set(tokens)), 0) is None
    assert [write(token) for token in tokens[:19]] == [None] * 18 + [SENT]


def test_a_channel_that_is_dropped_frees_its_share(site, callee, peer):
    numbers = count(1, 2)
    for _ in range(3):
        token = site.client.new_channel()
        assert site.client.receive([site.client.new_channel()], 0) is None
        assert [visit(callee, next(numbers), token, Data(bytes(MB))) for _ in range(18)] == [None] * 18
        site.client.unheld.append(token)


def test_a_reader_that_gives_no_credit_is_detached_and_takes_no_more(site, callee, peer):
    token, reasons = site.client.new_channel(), []
    while not any(reasons) and len(reasons) < 20:
        site.client.send(token, Parcel(bytes([len(reasons)]) * 4 * MB))
        site.client.flush()
        reasons.append(visit(callee, 2 * len(reasons) + 1, token, Take(True)))
    assert reasons == [None] * 5 + [UNREAD]
    assert take(site.client, token)[0] == 5


def test_a_writer_that_ignores_its_credit_is_cut_off(site, callee, peer):
    callee.send(1, Attach(site.client.new_channel()))
    for _ in range(8):
        callee.send(1, Data(bytes(MB)))
    with pytest.raises(FamkeError, match="The host mock broke the protocol: it sent more than its credit allows"):
        peer.receive()


def test_open_circuits_count(site, callee, peer):
    token = site.client.new_channel()
    for number in range(1, 4001):
        callee.send(number, Attach(token))
    callee.send(4000, Sync())
    assert next_of(callee, Arrived, 4000).count == 0
    for number in range(4001, 4700):
        callee.send(number, Attach(token))
    with pytest.raises(FamkeError, match=SENT):
        peer.receive()


def test_messages_that_need_no_credit_cannot_pile_up_for_a_busy_shell(site, callee, peer):
    callee.socket.sndtimeo = 0
    with callee.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as hang_ups:
        with suppress(zmq.Again):
            for _ in range(60):
                callee.send(callee.circuit, protocol.Proof(bytes(MB)))
        assert hang_ups.poll(PATIENCE * 1000)
        callee.socket.disable_monitor()
    with pytest.raises(FamkeError, match=SENT):
        peer.receive()


def test_objects_cannot_pile_up_in_the_shell(site, callee, peer):
    for number in range(1, 30):
        callee.send(callee.circuit, with_object(callee))
        callee.send(number, protocol.Stop())
        next_of(callee, Close, number)
        site.client.status("localhost")
    assert [len(peer.receive().objects[0]) for _ in range(18)] == [MB] * 18
    with pytest.raises(FamkeError, match=SENT):
        peer.receive()


def test_a_host_that_gives_credit_but_does_not_take_what_is_sent(callee, peer):
    callee.send(callee.circuit, protocol.Credit(1 << 40))
    peer.send(Parcel(b"", [b"an object, whose offer is never answered"]))
    with pytest.raises(FamkeError, match=UNREAD):
        for _ in range(2000):
            peer.send(Parcel(bytes(MB)))


def test_a_message_in_endless_parts(site, monkeypatch):
    """The host is a process of its own, since ZeroMQ can abort when it is cut off in the middle of a message."""
    monkeypatch.setenv("FAMKE_REPLY_MB", "2")
    monkeypatch.setenv("FAMKE_TIMEOUT_SECONDS", "600")
    source = """
import resource, signal, zmq
from zmq.utils import z85
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
server = zmq.Context().socket(zmq.DEALER)
public, server.curve_secretkey = zmq.curve_keypair()
server.curve_server = True
print(server.bind_to_random_port("tcp://127.0.0.1"), z85.decode(public).hex(), flush=True)
server.recv()
server.send_multipart([bytes(10**6)] * 4000, copy=False)
signal.pause()"""
    port, key = line_of(site.start(sys.executable, "-c", source)).split()
    hosts.add(str(site.home), "mock", hosts.TcpHost("127.0.0.1", int(port), key))
    kernel = site.client.status("localhost").pid
    with pytest.raises(FamkeError, match=SENT):
        site.client.status("mock")
    assert site.evaluate("localhost", "1") == "1" and site.client.status("localhost").pid == kernel


@pytest.mark.parametrize("size", [0, 222, 223, 100_000])
def test_the_size_of_a_frame_on_the_wire(context, size):
    server, client = context.socket(zmq.DEALER), context.socket(zmq.DEALER)
    public, server.curve_secretkey = zmq.curve_keypair()
    server.curve_server, client.curve_serverkey = True, public
    client.curve_publickey, client.curve_secretkey = zmq.curve_keypair()
    client.connect(f"tcp://127.0.0.1:{server.bind_to_random_port('tcp://127.0.0.1')}")
    with server, client:
        client.send(b"first")
        before = bytes_received(descriptor := server.recv(copy=False).get(zmq.SRCFD))
        client.send(bytes(size))
        server.recv()
        assert bytes_received(descriptor) - before == size_on_wire(size)


def test_an_honest_host_sends_and_takes_many_times_the_limit(site, web, monkeypatch):
    monkeypatch.setenv("FAMKE_REPLY_MB", "1")
    inward, outward = site.client.new_channel(), site.client.new_channel()
    source = f"""
for n in range(100): client.send({inward!r}, Parcel(bytes([n]) * 400_000, [bytes(900_000)]))
say(len(client.receive([{outward!r}])[1].data))"""
    peer = site.spawn("web", source)
    assert [take(site.client, inward)[0] for _ in range(100)] == list(range(100))
    site.client.send(outward, Parcel(bytes(30 * MB)))
    assert text(peer) == str(30 * MB)
