"""Channels: order, flow control, lifetimes, and tokens that travel."""

import os
import select
import signal
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import pytest
from support.famke_sites import Site, all_end, eventually, megabytes, take, tell, text

from famke.caller.session import poll_readable
from famke.client import FamkeError, Parcel

OWN = "c = client.new_channel(); say(c)\n"
DOUBLER = """
c = client.new_channel()
client.publish("double", c, Parcel(b"type", [b"object"]))
say("ready")
while True:
    reply, word = client.receive([c])[1].data.decode().split()
    client.send(reply, Parcel(word.encode() * 2))
"""


def test_thousands_queue_without_a_reader_and_keep_their_order(site: Site, web: Site) -> None:
    token = site.client.new_channel()
    peer = site.spawn("web", f"for n in range(3000): client.send({token!r}, Parcel(b'%d' % n))")
    assert site.client.monitor(peer.id) is None
    assert [int(site.client.receive([token])[1].data) for _ in range(3000)] == list(range(3000))
    assert site.client.receive([token], 0) is None


def test_a_slow_reader_slows_the_writer(site: Site, web: Site, tmp_path: Path) -> None:
    token, progress = site.client.new_channel(), tmp_path / "progress"
    source = f"for n in range(200): client.send({token!r}, Parcel(bytes([n]) * 99_999)); print(file=log, flush=True)"
    site.spawn("web", f"log = open({str(progress)!r}, 'w')\n{source}")
    assert eventually(lambda: progress.exists() and progress.stat().st_size >= 10)
    assert site.client.receive([], 0.3) is None
    assert progress.stat().st_size < 50
    assert all(take(site.client, token) == bytes([n]) * 99_999 for n in range(200))


def test_a_large_parcel_passes_through_a_remote_channel(site: Site, web: Site) -> None:
    token, data = text(site.spawn("web", OWN + "hear()")), os.urandom(8 << 20)
    site.client.send(token, Parcel(data))
    assert take(site.client, token) == data


def test_receiving_from_several_is_fair_and_takes_only_one(site: Site, web: Site) -> None:
    client = site.client
    tokens = [client.new_channel(), text(site.spawn("web", OWN + "hear()"))]
    assert client.receive(tokens, 0.05) is None
    site.spawn("web", f"client.send({tokens[1]!r}, Parcel(b'late'))")
    assert client.receive(tokens) == (1, Parcel(b"late", is_trusted=False))
    for token in tokens * 3:
        client.send(token, Parcel(b"x"))
    client.flush()
    assert [client.receive(tokens)[0] for _ in range(4)] == [0, 1, 0, 1]
    assert [take(site.new_client(), token) for token in tokens] == [b"x", b"x"]


def test_competing_readers_get_each_parcel_once(site: Site, web: Site) -> None:
    jobs, results = site.client.new_channel(), site.client.new_channel()
    for host, seconds in (("web", None), ("web", 9), ("localhost", None)):
        site.spawn(host, f"while True: client.send({results!r}, client.receive([{jobs!r}], {seconds})[1])")
    for n in range(500):
        site.client.send(jobs, Parcel(b"%d" % n))
    assert sorted(int(take(site.client, results)) for _ in range(500)) == list(range(500))
    assert site.client.receive([results, jobs], 0.05) is None


def test_a_channel_ends_with_its_creator(site: Site, web: Site) -> None:
    owner = site.spawn("web", OWN + "hear()")
    token = text(owner)
    reader = site.spawn("localhost", f"client.receive([{token!r}], 0); say('in line'); client.receive([{token!r}])")
    assert text(reader) == "in line"
    tell(owner, "leave")
    with pytest.raises(FamkeError, match="channel"):
        reader.receive()
    for bad in (token, site.client.new_channel() + "0", "nonsense"):
        with pytest.raises(FamkeError, match=r"^The channel .*(web|localhost)"):
            site.client.send(bad, Parcel(b""))


def test_a_detached_server_answers_later_callers(site: Site, web: Site, new_site: Callable[..., Site]) -> None:
    server = site.spawn("web", DOUBLER)
    assert text(server) == "ready"
    server.detach()
    site.close()
    later = new_site("later")
    later.befriend(web)
    for caller, host in ((later, "web"), (web, "localhost"), (web, "web")):
        token, description = caller.client.connect(host, "double")
        assert (description.data, description.objects) == (b"type", (b"object",))
        reply = caller.client.new_channel()
        caller.client.send(token, Parcel(f"{reply} ab".encode()))
        assert take(caller.client, reply) == b"abab"
    with pytest.raises(FamkeError, match=r'web failed: Another process .* has published a channel as "double"'):
        text(later.spawn("web", DOUBLER))
    later.client.kill(server.id)
    with pytest.raises(FamkeError, match='No channel is published as "double" on web'):
        later.client.connect("web", "double")


def test_hosts_that_know_only_the_caller_share_a_channel(site: Site, new_host: Callable[[str], Site]) -> None:
    for name in ("one", "two", "three"):
        new_host(name)
        site.client.status(name)
    reader = site.spawn("one", OWN + "p = client.receive([c])[1]; say((p.data, p.objects, p.is_trusted))")
    writer = site.spawn("two", f"client.send({text(reader)!r}, Parcel(b'hello', [b'code']))")
    assert text(reader) == str((b"hello", (b"code",), False))
    assert site.client.monitor(writer.id) is None


def test_a_sender_hears_of_parcels_that_may_be_lost(site: Site, web: Site) -> None:
    token = text(site.spawn("web", OWN + "hear()"))
    site.client.send(token, Parcel(b"arrives"))
    site.client.flush()
    web.server.send_signal(signal.SIGSTOP)
    site.client.send(token, Parcel(b"does not"))
    web.server.kill()
    with pytest.raises(FamkeError, match=r"web.*may not have arrived"):
        site.client.flush()
    site.client.flush()


def test_memory_stays_flat(site: Site) -> None:
    def pass_through(count: int) -> list[float]:
        source = f"for n in range({count}): client.send({token!r}, Parcel(b'x' * 9999, [b'%d' % n * 2500]))"
        site.spawn("localhost", source)
        assert all(site.client.receive([token]) for _ in range(count))
        return [megabytes(pid) for pid in (os.getpid(), site.kernel_pid())]

    token = site.client.new_channel()
    before = pass_through(3000)
    assert all(after < earlier + 25 for after, earlier in zip(pass_through(8000), before, strict=True))


def test_a_loss_is_reported_even_after_the_kernel_is_replaced(site: Site) -> None:
    token, kernel = site.client.new_channel(), site.kernel_pid()
    site.client.send(token, Parcel(b"arrives"))
    os.kill(kernel, signal.SIGSTOP)
    site.client.send(token, Parcel(b"does not"))
    os.kill(kernel, signal.SIGKILL)
    assert all_end(kernel) and site.evaluate("localhost", "1") == "1"
    with pytest.raises(FamkeError, match=r"localhost died.*may not have arrived"):
        site.client.flush()


def test_channels_that_are_out_of_use_take_no_memory_on_either_host(site: Site, web: Site) -> None:
    def exchange(count: int) -> list[float]:
        for _ in range(count):
            site.client.send(service, Parcel(f"{(reply := site.client.new_channel())} ab".encode()))
            assert take(site.client, reply) == b"abab"
        return [megabytes(pid) for pid in (os.getpid(), site.kernel_pid(), web.server.pid, server)]

    assert text(site.spawn("web", DOUBLER)) == "ready"
    service, server = site.client.connect("web", "double")[0], site.client.status("web").processes[0].pid
    old, full = site.client.new_channel(), site.client.new_channel()
    site.client.send(full, Parcel(b"kept"))
    assert site.client.receive([old], 0) is None
    for sizes in zip(*map(exchange, [1000] * 4), strict=True):  # A leak grows in every round, a heap now and then.
        assert min(after - before for before, after in pairwise(sizes)) < 0.5, sizes
    site.spawn("web", f"client.send({old!r}, Parcel(b'still works'))")
    assert (take(site.client, old), take(site.client, full)) == (b"still works", b"kept")


def test_a_writer_to_many_channels_is_still_slowed_by_a_full_one(site: Site) -> None:
    def give_up(descriptors, seconds) -> None:
        if not select.select(descriptors, [], [], seconds)[0] and seconds >= 0.2:
            raise TimeoutError

    client, full = site.client, site.client.new_channel()
    for size in (600_000, 500_000):
        client.send(full, Parcel(bytes(size)))
    for _ in range(3):
        client.flush()
        for _ in range(300):
            client.send(client.new_channel(), Parcel(b""))
    client.wait = give_up
    with pytest.raises(TimeoutError):
        for _ in range(9):
            client.send(full, Parcel(bytes(99_999)))
    client.wait = poll_readable
    while client.receive([full], 0.1):
        pass


def test_a_token_cannot_be_made_from_its_neighbour(site: Site) -> None:
    one, other = site.client.new_channel(), site.client.new_channel()
    with pytest.raises(FamkeError, match="is closed"):
        site.client.send(f"{other.rpartition('.')[0]}.{one.rpartition('.')[2]}", Parcel(b""))
