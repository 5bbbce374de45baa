"""Who gets in, what a host that we called may do, and how objects travel. The odd parties here are mocks."""

import os
import stat
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

import msgspec
import pytest
import zmq
from support.famke_mocks import Mock, call_by_hand
from support.famke_sites import ECHO, LINGER, Site, all_end, eventually, pids_in, text

from famke.client import FamkeError, Parcel
from famke.config import hosts, keys, trusted
from famke.transport import tcp
from famke.transport.loop import Loop
from famke.wire import names, protocol
from famke.wire.objects import digest_of
from famke.wire.protocol import VERSION, Close, Heartbeat, Hello, encode


def cached(site: Site) -> list[Path]:
    return [path for path in (site.home / "cache").rglob("*") if path.is_file()]


def test_only_trusted_keys_get_in_and_changes_act_at_once(web: Site, new_site: Callable[..., Site]) -> None:
    stranger = new_site("stranger")
    hosts.add(str(stranger.home), "web", hosts.parse(web.address, web.key))
    with pytest.raises(FamkeError, match=f"^The host web does not trust our key; run `famke trust {stranger.key}`"):
        stranger.evaluate("web", "1")
    trusted.trust(str(web.home), stranger.key)
    peer = stranger.spawn("web", LINGER)
    pids = pids_in(text(peer))
    trusted.distrust(str(web.home), stranger.key)
    with pytest.raises(FamkeError, match=r"^The host web .* our key"):
        stranger.evaluate("web", "1")
    assert all_end(*pids)


def test_a_host_with_another_key_is_refused(site: Site, web: Site) -> None:
    hosts.add(str(site.home), "web", hosts.parse(web.address, site.key))
    with pytest.raises(FamkeError, match=r"The host web at \S+ is not a Famke kernel with the key"):
        site.evaluate("web", "1")


def test_a_new_key_acts_at_once(site: Site, web: Site) -> None:
    assert site.evaluate("web", "1") == "1"
    for changed in (site, web):
        (changed.home / "famke" / "key").unlink()
        site.befriend(web)
        web.client.status("localhost")
        assert site.evaluate("web", "1") == "1"


def test_there_is_no_way_in_without_curve(site: Site, web: Site, context: zmq.Context) -> None:
    plain = call_by_hand(context, None, web)
    plain.socket.sndtimeo = 0
    with suppress(zmq.Again):
        plain.send(0, Hello(VERSION, "node"))
    assert site.evaluate("web", "1") == "1"
    assert not plain.socket.poll(300)


def test_nobody_gets_in_if_the_authenticator_is_missing(site: Site, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(tcp, "_ZAP_ENDPOINT", "inproc://elsewhere")
    loop, welcomed = Loop(), []
    with closing(tcp.TcpTransport(loop, lambda: keys.own_pair(str(site.home)), lambda: Hello(VERSION))) as board:
        address = board.listen("127.0.0.1", 0, lambda _: True, lambda link, _: welcomed.append(link))
        link = board.dial("self", hosts.parse(address, site.key))
        assert eventually(lambda: loop.turn(0) or link.ending or link.greeting)
    assert link.greeting is None and welcomed == []


def test_the_secret_key_is_private(site: Site) -> None:
    assert site.key == site.key
    path = site.home / "famke" / "key"
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    path.chmod(0o640)
    with pytest.raises(FamkeError, match="open to others"):
        keys.own_pair(str(site.home))


def test_a_parcel_is_trusted_only_if_every_hop_was(site: Site, web: Site) -> None:
    peer = site.spawn("web", "while True: say(parent.receive().is_trusted)")
    peer.send(Parcel(b""))
    assert peer.receive() == Parcel(b"True", is_trusted=False)
    trusted.trust(str(site.home), web.key)
    site.client.status("localhost")
    peer.send(Parcel(b"", is_trusted=False))
    assert peer.receive() == Parcel(b"False", is_trusted=True)


def test_a_host_that_we_called_may_use_only_channels(site: Site, callee: Mock) -> None:
    token, local = site.client.new_channel(), site.spawn("localhost", ECHO)
    site.client.publish("name", token, Parcel(b""))
    site.client.spawn("mock", cwd="/", env={}, output=print)
    callee.expect(protocol.Spawn)
    callee.send(0, Hello(VERSION, "node", "mock"))
    serial = names.split_process_id(local.id)[1]
    forbidden = [
        protocol.Spawn("localhost", "abc"),
        protocol.Spawn("mock", "abc"),
        protocol.GetStatus("localhost"),
        protocol.Kill("localhost", serial),
        protocol.Monitor("localhost", serial),
        protocol.Publish("other", token),
        protocol.Connect("localhost", "name"),
        protocol.Create(token + "0"),
        protocol.Listen("127.0.0.1:0", "x", protocol.ProcessEnv(b"/", {}, 0)),
        protocol.Stop(),
        protocol.Join("key"),
        protocol.Split("key", (1,)),
    ]
    for number, request in enumerate(forbidden, 1):
        callee.send(number, request)
        circuit, refusal = callee.expect(Close)
        assert circuit == number and "use only channels" in refusal.reason
    callee.send(20, protocol.Attach(token))
    callee.send(20, protocol.Data(b"allowed", is_trusted=True))
    assert site.client.receive([token]) == (0, Parcel(b"allowed", is_trusted=False))
    assert [running.serial for running in site.client.status("localhost").processes] == [serial]


def test_a_host_that_we_called_gets_no_object_that_we_did_not_send_it(site: Site, web: Site, callee: Mock) -> None:
    site.spawn("web", "parent.send(Parcel(b'', [b'secret']))").receive()
    assert [path.read_bytes() for path in cached(site)] == [b"secret"]
    peer = site.client.spawn("mock", cwd="/", env={}, output=print)
    callee.expect(protocol.Spawn)
    callee.send(0, Hello(VERSION, "node", "mock"))
    wanted = (digest_of(b"secret"),)
    callee.send(0, protocol.Offer(wanted))
    assert callee.expect(protocol.Need)[1].digests == wanted
    callee.send(0, protocol.Need(wanted))
    with pytest.raises(FamkeError, match="The host mock broke the protocol: it asked for an object"):
        peer.receive()


def test_a_host_cannot_attract_a_token_by_claiming_its_node(site: Site, callee: Mock) -> None:
    peer = site.client.spawn("mock", cwd="/", env={}, output=print)
    circuit, _ = callee.expect(protocol.Spawn)
    callee.send(0, Hello(VERSION, "elsewhere", "mock"))
    callee.send(circuit, protocol.Data(b""))
    peer.receive()
    sender = site.spawn("localhost", "client.send('elsewhere.secret', Parcel(b''))")
    circuit, question = callee.expect(protocol.Locate)
    assert b"secret" not in encode(0, question)
    callee.send(circuit, protocol.Proof(os.urandom(32)))
    callee.send(circuit, Close())
    assert "cannot be reached" in str(site.client.monitor(sender.id))


def test_an_object_crosses_once_and_a_damaged_copy_is_replaced(site: Site, web: Site) -> None:
    def ship() -> None:
        peer = site.spawn("web", ECHO)
        peer.send(Parcel(b"", [blob]))
        assert peer.receive().objects == (blob,)
        assert site.famke("stop").returncode == 0

    blob = os.urandom(300_000)
    ship()
    [copy] = cached(web)
    assert (copy.name, copy.read_bytes(), cached(site)) == (digest_of(blob).hex(), blob, [])
    os.utime(copy, (0, 0))
    ship()
    assert copy.stat().st_mtime == 0
    copy.write_bytes(b"damaged")
    ship()
    assert copy.read_bytes() == blob


def test_a_parcel_over_the_limit_fails_alone(site: Site, web: Site, monkeypatch: pytest.MonkeyPatch) -> None:
    bystander = site.spawn("web", "say(hear())")
    monkeypatch.setenv("FAMKE_REPLY_MB", "2")
    peer = site.spawn("web", "say(os.getpid())\nfor n in 0, 0, 1: say('x' * (2_000_000 + n))\ntime.sleep(60)")
    pid = int(text(peer))
    assert [len(text(peer)), len(text(peer))] == [2_000_000, 2_000_000]
    with pytest.raises(FamkeError, match=r"^The host web sent more than 2 MB at once; FAMKE_REPLY_MB sets that limit$"):
        peer.receive()
    assert all_end(pid)
    bystander.send(Parcel(b"still here"))
    assert text(bystander) == "still here"
    assert len(site.evaluate("localhost", "'x' * 2_000_001")) == 2_000_001
    monkeypatch.setenv("FAMKE_REPLY_MB", "3")
    assert len(site.evaluate("web", "'x' * 2_000_001")) == 2_000_001
    monkeypatch.setenv("FAMKE_REPLY_MB", "2 GB")
    with pytest.raises(FamkeError, match="FAMKE_REPLY_MB must be a whole number"):
        site.evaluate("web", "1")
    monkeypatch.delenv("FAMKE_REPLY_MB")


def test_objects_and_their_cache_keep_to_the_limit(site: Site, web: Site, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("FAMKE_REPLY_MB", "2")
    peer = site.spawn("web", "while True: parent.send(Parcel(b'', [parent.receive().data * 900_000]))")
    for n in range(25):
        peer.send(Parcel(bytes([n])))
        assert peer.receive().objects[0][0] == n
    assert 0 < sum(path.stat().st_size for path in cached(site)) <= 2_000_000
    with pytest.raises(FamkeError, match="The host web sent more than 2 MB at once"):
        site.spawn("web", "parent.send(Parcel(b'', [bytes(20_000_000)]))").receive()
    assert site.evaluate("web", "1") == "1"


def test_different_versions_refuse_each_other(site: Site, web: Site, callee: Mock, context: zmq.Context) -> None:
    future = msgspec.msgpack.encode([0, ["Hello", 99, {"of": "another shape"}]])
    peer = site.client.spawn("mock", cwd="/", env={}, output=print)
    callee.expect(protocol.Spawn)
    callee.socket.send(future)
    with pytest.raises(FamkeError, match=f"^The host mock speaks version 99 .* this one version {VERSION}$"):
        peer.receive()
    caller = call_by_hand(context, site, web)
    caller.socket.send(future)
    caller.send(1, protocol.Spawn("localhost", "abc"))
    assert caller.expect(Hello)[1].version == VERSION
    assert site.client.status("web").processes == ()


def test_a_serial_is_never_started_twice(site: Site, web: Site, context: zmq.Context) -> None:
    caller = call_by_hand(context, site, web)
    caller.send(0, Hello(VERSION, "node"))
    for circuit in (1, 2):
        caller.send(circuit, protocol.Spawn("localhost", "abc"))
    assert caller.expect(Close) == (2, Close("The process abc has been started on {host} already"))


def test_a_reader_that_falls_behind_loses_no_frame(site: Site, web: Site, context: zmq.Context) -> None:
    caller = call_by_hand(context, site, web)
    caller.send(0, Hello(VERSION, "node"))
    for circuit in range(1, 12_001):
        caller.send(circuit, protocol.Connect("localhost", "x" * 1000))
    assert site.client.receive([], 0.5) is None
    assert [caller.expect(Close)[0] for _ in range(12_000)] == list(range(1, 12_001))


@pytest.mark.parametrize("frames", [[b"\xc1"], [b"x" * (5 << 20)], [encode(0, Heartbeat()), b"glued"]], ids=len)
def test_a_bad_frame_ends_its_link_with_an_error(site: Site, callee: Mock, frames: list[bytes]) -> None:
    peer = site.client.spawn("mock", cwd="/", env={}, output=print)
    callee.expect(protocol.Spawn)
    callee.send(0, Hello(VERSION, "node", "mock"))
    callee.socket.send_multipart(frames)
    with pytest.raises(FamkeError, match=r"host mock (broke the protocol|was lost)"):
        peer.receive()
