"""A client whose `wait` raises, or runs other coroutines that use the same client."""

import itertools
import json
import os
import random
import select
import signal
from collections.abc import Callable, Sequence
from contextlib import suppress

import greenlet
import pytest
from support.famke_sites import ECHO, PATIENCE, Site, take, tell, text

from famke.caller.session import poll_readable
from famke.client import Parcel


class Interrupted(BaseException):
    pass


def interrupt(*_: object) -> None:
    raise Interrupted


def run_together(site: Site, *tasks: Callable[[], None]) -> None:
    """Step each task in turn, then sleep without a time limit, so that a lost wake-up is a failure."""
    scheduler = greenlet.getcurrent()
    site.client.wait = lambda descriptors, seconds: scheduler.switch((descriptors, seconds))
    strands = [greenlet.greenlet(task) for task in tasks]
    while waits := [wish for strand in strands if not strand.dead and (wish := strand.switch())]:
        descriptors = [descriptor for wanted, _ in waits for descriptor in wanted]
        is_polling = any(seconds < 0.01 for _, seconds in waits) or not all(wanted for wanted, _ in waits)
        assert select.select(descriptors, [], [], 0.001 if is_polling else PATIENCE)[0] or is_polling
    site.client.wait = poll_readable


def test_coroutines_share_a_client_from_its_first_use(site: Site) -> None:
    echoed: dict[int, list[bool]] = {}

    def converse(size: int) -> None:
        peer = site.spawn("localhost", ECHO)
        for _ in range(20):
            peer.send(Parcel(data := os.urandom(size)))
            echoed.setdefault(size, []).append(peer.receive().data == data)

    sizes = (1, 2, 3, 2_500_000)
    run_together(site, *(lambda size=size: converse(size) for size in sizes))
    assert echoed == {size: [True] * 20 for size in sizes}


def test_one_coroutine_feeds_a_process_while_another_reads_it(site: Site, web: Site) -> None:
    peer, received = site.spawn("web", ECHO), []

    def feed() -> None:
        for n in range(300):
            peer.send(Parcel(b"%d " % n * 20_000))

    run_together(site, lambda: received.extend(int(peer.receive().data[:9].split()[0]) for _ in range(300)), feed)
    assert received == list(range(300))


def test_a_sleeper_is_woken_when_another_coroutine_reads_for_it(site: Site) -> None:
    client, heard = site.client, []
    token = client.new_channel()

    def send_and_read_for_all() -> None:
        client.send(token, Parcel(b"x"))
        client.flush()

    listeners = (lambda: heard.append(client.receive([token])), lambda: heard.append(client.receive([token], PATIENCE)))
    run_together(site, *listeners, send_and_read_for_all, send_and_read_for_all)
    assert heard == [(0, Parcel(b"x"))] * 2


def test_an_interrupted_send_is_whole_or_absent(site: Site, web: Site) -> None:
    peer = site.spawn("web", "while len(data := parent.receive().data) > 1: say((data[0], len(data), len(set(data))))")
    dice, certain = random.Random(1), set()

    def wait(descriptors: Sequence[int], seconds: float | None) -> None:
        poll_readable(descriptors, seconds)
        if dice.random() < 0.2:
            raise Interrupted

    site.client.wait = wait
    for n in range(30):
        with suppress(Interrupted):
            peer.send(Parcel(bytes([n]) * 1_500_000))
            certain.add(n)
    site.client.wait = poll_readable
    peer.send(Parcel(b"\xff\xff"))
    reports = list(iter(lambda: text(peer), "(255, 2, 1)"))
    assert reports == [str((n, 1_500_000, 1)) for n in range(30) if n in certain or str((n, 1_500_000, 1)) in reports]
    assert reports and len(certain) < 30


def test_signals_never_tear_or_repeat_a_parcel(site: Site) -> None:
    def handle(*_: object) -> None:
        if armed:
            armed.clear()
            raise Interrupted

    armed: list[bool] = []
    peer = site.spawn("localhost", "say([int(word) for word in iter(hear, '')])")
    before, certain = signal.signal(signal.SIGVTALRM, handle), []
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.001, 0.001)
    try:
        for n in range(20_000):
            try:
                armed.append(True)
                tell(peer, str(n))
                armed.clear()
                certain.append(n)
            except Interrupted:
                pass
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
    tell(peer, "")
    seen = json.loads(text(peer))
    assert all(earlier < later for earlier, later in itertools.pairwise(seen))
    assert set(certain) <= set(seen) and len(certain) < 20_000


def test_an_interrupted_receive_gives_up_its_place_in_line(site: Site) -> None:
    token, other = site.client.new_channel(), site.new_client()
    assert site.client.receive([token], 0) is None
    site.client.wait = interrupt
    with pytest.raises(Interrupted):
        site.client.receive([token])
    site.client.wait = poll_readable
    site.client.status("localhost")
    for word in (b"first", b"second"):
        other.send(token, Parcel(word))
    assert (take(other, token), take(site.client, token)) == (b"first", b"second")


def test_an_output_callback_may_raise(site: Site) -> None:
    peer = site.spawn("localhost", "os.write(1, b'x'); say('after')", output=interrupt)
    with pytest.raises(Interrupted):
        peer.receive()
    assert text(peer) == "after"
