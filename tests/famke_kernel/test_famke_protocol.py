"""The encoding of messages, and the kernel's answers to callers that break the rules."""

import socket
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

import pytest
import zmq
from famke_test_site import PATIENCE, Site, eventually
from hypothesis import given, settings
from hypothesis import strategies as st

from famke import protocol
from famke.link import Link
from famke.protocol import VERSION, Chunk, Failed, Heartbeat, Hello, Message, ProtocolError, Welcome, decode, encode
from famke.switchboard import Switchboard


@contextmanager
def dealer(endpoint: str) -> Iterator[zmq.Socket[bytes]]:
    with zmq.Context() as context, context.socket(zmq.DEALER) as peer:
        peer.linger = 0
        peer.rcvtimeo = PATIENCE * 1000
        peer.connect(endpoint)
        yield peer


def test_the_handshake_keeps_its_encoding() -> None:
    assert encode(Hello(1)) == b"\x92\xa5Hello\x01"
    assert encode(Welcome(1, 2)) == b"\x93\xa7Welcome\x01\x02"
    assert encode(Failed("no")) == b"\x92\xa6Failed\xa2no"


@settings(deadline=None)
@given(st.sampled_from([b"", b"\x92\xa6Failed", b"\x96\xa5Spawn", b"\x93\xa6Output"]), st.binary())
def test_any_frame_is_a_message_or_a_protocol_error(start: bytes, rest: bytes) -> None:
    with suppress(ProtocolError):
        assert isinstance(decode(start + rest), Message)


def test_a_link_reassembles_what_a_full_socket_split() -> None:
    near, far = socket.socketpair()
    near.setblocking(False)
    far.setblocking(False)
    sent = [Chunk(bytes([size % 251]) * size) for size in (0, 1, 700_000, 3, 300_000)]
    received = []
    with closing(Link(near)) as sender, closing(Link(far)) as receiver:
        for message in sent:
            sender.send(message)
        assert sender.backlogged
        while receiver.fill():
            received += list(iter(receiver.take, None))
            sender.flush()
    assert received == sent


def test_a_full_queue_loses_nothing_and_a_departure_is_noticed(site: Site) -> None:
    endpoint = f"ipc://{site.sockets}/switchboard"
    sent = [Chunk(b"%1000d" % n) for n in range(5000)]
    with closing(Switchboard(endpoint)) as switchboard:
        with dealer(endpoint) as peer:
            peer.send(encode(Hello(VERSION)))
            assert switchboard.socket.poll(PATIENCE * 1000)
            [(name, _)] = switchboard.receive()
            switchboard.admit(name)
            for chunk in sent:
                switchboard.send(name, chunk)
            received: list[Message] = []
            while len(received) < len(sent):
                if not peer.poll(5):
                    assert switchboard.heartbeat() == []
                elif (message := decode(peer.recv())) != Heartbeat():
                    received.append(message)
        assert received == sent
        assert eventually(lambda: not list(switchboard.receive()) and switchboard.heartbeat() == [name])


def test_the_kernel_refuses_a_bad_caller_and_serves_the_next(site: Site) -> None:
    warm_parent = site.warm_parent_pid()
    hello = [encode(Hello(VERSION))]
    refusals = {
        f"version {VERSION}, and the caller version {VERSION + 1}": [[encode(Hello(VERSION + 1))]],
        "must begin with Hello": [[encode(protocol.Stop())]],
        "malformed": [hello, [b"\xc1"]],
        "one frame, not 2": [hello + hello],
        "did not expect Reaped": [hello, [encode(protocol.Reaped(1, 0))]],
    }
    for reason, messages in refusals.items():
        with dealer(f"ipc://{next(site.sockets.glob('*.sock'))}") as peer:
            for frames in messages:
                peer.send_multipart(frames)
            while not isinstance(reply := decode(peer.recv()), Failed):
                pass
        assert reason in reply.reason
    assert site.warm_parent_pid() == warm_parent


def test_an_oversize_message_is_refused_at_both_ends() -> None:
    with pytest.raises(ProtocolError, match="exceeds the limit"):
        encode(Chunk(bytes(protocol.FRAME_BYTES)))
    with pytest.raises(ProtocolError, match="exceeds the limit"):
        decode(bytes(protocol.FRAME_BYTES + 1))
