"""The frame decoder and the link's rules, without sockets."""

import random
import socket
import typing
from pathlib import Path

import pytest

from famke.wire import protocol
from famke.wire.circuit import ignore
from famke.wire.frame_socket import FrameSocket
from famke.wire.link import Link
from famke.wire.protocol import VERSION, Close, Data, Hello, Message, ProtocolError, decode, encode

SAMPLES: list[tuple[int, Message]] = [
    (1, protocol.Spawn("web", "abc", protocol.ProcessEnv(b"/", {b"A": b"b"}, 0o22), "root")),
    (1, Data(b"data", False, (b"d" * 32,), False)),
    (1, protocol.Output(2, b"text")),
    (1, protocol.Credit(1 << 40)),
    (2, protocol.Locate("node", "alias", b"nonce")),
    (2, protocol.Status("web", 7, (protocol.Running("abc", 8, "here", 0.5, "nightly"),))),
    (2, Close("Gone from {host}")),
    (3, protocol.JobList((protocol.Job("nightly", "abc", "here", 1e9, "failed", 2.5, "It broke"),))),
    (0, Hello(VERSION, "node", "name", 10)),
    (0, protocol.Offer((b"d" * 32,))),
    (0, protocol.Need(())),
    (0, protocol.Blob(b"blob", True)),
    (0, protocol.Heartbeat(True)),
]


class Recorder(list[bytes]):
    send = list.append
    close = ignore
    backlog = 0


def greeted_link() -> Link:
    link = Link(Recorder(), "other", Hello(VERSION))
    link.on_request = ignore
    link.handle(encode(0, Hello(VERSION, "node")))
    return link


def mutated(dice: random.Random, frame: bytes) -> bytes:
    data = bytearray(frame)
    for _ in range(dice.randrange(3)):
        start = dice.randrange(len(data) + 1)
        data[start : start + dice.randrange(3)] = dice.choice((dice.randbytes(dice.randrange(3)), b"\x91" * 2000))
    return bytes(data)


def test_frames_round_trip_and_keep_their_bytes() -> None:
    assert [decode(encode(*sample)) for sample in SAMPLES] == SAMPLES
    assert encode(1, Data(b"x")) == b"\x92\x01\x95\xa4Data\xc4\x01x\xc3\x90\xc3"
    assert protocol.version_in(b"\x92\x00\x92\xa5Hello\x07") == 7


def test_the_decoder_survives_a_fuzz() -> None:
    dice, outcomes = random.Random(2), set()
    for _ in range(50_000):
        frame = mutated(dice, encode(*dice.choice(SAMPLES)))
        protocol.version_in(frame)
        try:
            decoded = decode(frame)
        except ProtocolError:
            outcomes.add("refused")
        else:
            assert repr(decode(encode(*decoded))) == repr(decoded)
            outcomes.add("read")
    assert outcomes == {"read", "refused"}


def test_a_fuzzed_link_ends_by_closing_each_circuit_once() -> None:
    dice = random.Random(3)
    for _ in range(2000):
        link, heard = greeted_link(), []
        link.open(protocol.GetStatus("localhost"), heard.append)
        for _ in range(1000):
            number, message = dice.choice(SAMPLES)
            link.handle(mutated(dice, encode(dice.choice((number, -number)), message)))
            if link.ending:
                break
        assert "other" in link.ending
        assert [isinstance(message, Close) for message in heard] == [False] * (len(heard) - 1) + [True]


def test_a_request_may_not_travel_on_a_circuit_that_has_been_used() -> None:
    for number in (1, -1):
        link = greeted_link()
        link.open(protocol.GetStatus("localhost"), ignore)
        link.handle(encode(1, protocol.Attach("token")))
        link.handle(encode(number, protocol.Stop()))
        assert link.ending == "The host other broke the protocol: a request must open a new circuit"


def test_a_sender_that_ignores_its_credit_is_cut_off() -> None:
    link = greeted_link()
    link.handle(encode(1, protocol.Attach("token")))
    for _ in range(6):
        link.handle(encode(1, Data(bytes(protocol.WINDOW_BYTES))))
    assert "more than its credit" in link.ending


def test_a_frames_size_is_checked_at_both_ends() -> None:
    with pytest.raises(ProtocolError, match="exceeds the limit"):
        encode(1, Data(bytes(protocol.FRAME_BYTES)))
    near, far = socket.socketpair()
    with near, far:
        far.sendall(b"\0\0\0\2ok\xff\xff\xff\xff")
        wire = FrameSocket(near)
        assert wire.fill() and wire.take() == b"ok"
        with pytest.raises(ProtocolError, match="exceeds the limit"):
            wire.take()


def test_every_message_is_documented() -> None:
    page = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text()
    assert [kind.__name__ for kind in typing.get_args(Message) if f"`{kind.__name__}" not in page] == []
