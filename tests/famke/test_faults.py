"""Kernels and hosts that die, freeze, restart, or are cut off."""

import os
import signal
import socket
import subprocess
from collections.abc import Callable, Iterator
from contextlib import ExitStack

import pytest
from support.famke_sites import ECHO, LINGER, Site, all_end, eventually, line_of, pids_in, tell, text

from famke.admin import control
from famke.client import FamkeError
from famke.config import hosts


def test_a_killed_host_fails_alone_and_is_reachable_after_a_restart(
    site: Site, web: Site, new_host: Callable[[str], Site]
) -> None:
    new_host("other")
    doomed, spared = site.spawn("web", LINGER), site.spawn("other", ECHO)
    pids = pids_in(text(doomed))
    os.killpg(web.server.pid, signal.SIGKILL)
    with pytest.raises(FamkeError, match=r"^The connection to the host web was lost$"):
        doomed.receive()
    assert all_end(*pids)
    marker = site.home / "started"
    with pytest.raises(FamkeError, match=r"Cannot connect to the host web at 127\.0\.0\.1:\d+: .* refused"):
        text(site.spawn("web", f"open({str(marker)!r}, 'w')"))
    tell(spared, "still here")
    assert text(spared) == "still here"
    web.serve(web.address)
    assert site.evaluate("web", "client.node_name") == "web"
    assert not marker.exists()


def test_a_frozen_host_is_given_up_and_its_work_stops(site: Site, web: Site, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("FAMKE_TIMEOUT_SECONDS", "2")
    peer = site.spawn("web", LINGER)
    pids = pids_in(text(peer))
    web.server.send_signal(signal.SIGSTOP)
    with pytest.raises(FamkeError, match=r"^The host web has not answered for 2 s$"):
        peer.receive()
    web.server.send_signal(signal.SIGCONT)
    assert all_end(*pids)
    assert site.evaluate("web", "1") == "1"


def test_a_hosts_last_words_are_heard_even_after_it_has_hung_up(site: Site, web: Site) -> None:
    go = site.home / "go"
    source = f"say(1)\nwhile not os.path.exists({str(go)!r}): time.sleep(0.01)\nfor n in range(900): say(n)"
    peer, kernel = site.spawn("web", f"{source}\nos.remove({str(go)!r}); hear()"), site.kernel_pid()
    assert text(peer) == "1"
    os.kill(kernel, signal.SIGSTOP)
    try:
        go.touch()
        assert eventually(lambda: not go.exists())
        control.stop(str(web.home))
        web.server.wait()
    finally:
        os.kill(kernel, signal.SIGCONT)
    assert [int(text(peer)) for _ in range(900)] == list(range(900))
    with pytest.raises(FamkeError, match=r"^The kernel on web was stopped$"):
        peer.receive()


def test_a_kernel_stops_even_with_frames_queued_for_a_frozen_host(site: Site, web: Site) -> None:
    peers, kernel = [site.spawn("web", f"say(1)\n{ECHO}") for _ in range(12)], site.kernel_pid()
    assert [text(peer) for peer in peers] == ["1"] * 12
    web.server.send_signal(signal.SIGSTOP)
    for peer in peers:
        tell(peer, "x" * 900_000)
    control.stop(str(site.home))
    assert all_end(kernel)


def test_a_busy_process_and_an_absent_reader_outlast_the_timeout(
    site: Site, new_host: Callable[[str], Site], monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setenv("FAMKE_TIMEOUT_SECONDS", "2")
    new_host("web")
    frozen, go = new_host("frozen"), site.home / "go"
    flood = site.spawn("web", "for n in range(20_000): say(n)")
    busy = site.spawn("web", f"say('busy')\nwhile not os.path.exists({str(go)!r}): time.sleep(0.01)\nsay('done')")
    witness = site.spawn("frozen", "say('up'); hear()")
    assert (text(busy), text(witness)) == ("busy", "up")
    frozen.server.send_signal(signal.SIGSTOP)
    with pytest.raises(
        FamkeError, match="frozen has not answered"
    ):  # So the timeout has passed, by the kernel's count.
        witness.receive()
    go.touch()
    assert text(busy) == "done"
    assert [int(text(flood)) for _ in range(20_000)] == list(range(20_000))


def test_a_killed_caller_kernel_stops_remote_work_and_is_replaced(site: Site, web: Site) -> None:
    peers = [site.spawn(host, LINGER) for host in ("web", "localhost")]
    pids = [pid for peer in peers for pid in pids_in(text(peer))]
    os.kill(site.kernel_pid(), signal.SIGKILL)
    with pytest.raises(FamkeError, match=r"^The kernel on localhost died$"):
        peers[0].receive()
    assert all_end(*pids)
    assert site.evaluate("web", "1") == "1"


def test_a_frozen_local_kernel_is_given_up(site: Site, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("FAMKE_TIMEOUT_SECONDS", "2")
    peer, kernel = site.spawn("localhost", ECHO), site.kernel_pid()
    os.kill(kernel, signal.SIGSTOP)
    try:
        with pytest.raises(FamkeError, match="localhost has not answered for 2 s"):
            peer.receive()
    finally:
        os.kill(kernel, signal.SIGCONT)
    assert site.evaluate("localhost", "1") == "1"


def test_the_warm_parents_death_ends_its_processes(site: Site) -> None:
    peer = site.spawn("localhost", LINGER)
    pids = pids_in(text(peer))
    os.kill(int(site.evaluate("localhost", "os.getppid()")), signal.SIGKILL)
    with pytest.raises(FamkeError, match="lost its fork server"):
        peer.receive()
    assert all_end(*pids)


def test_an_idle_kernel_leaves_nothing_behind(site: Site, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("FAMKE_IDLE_SECONDS", "0.5")
    pids = [int(site.evaluate("localhost", "os.getppid()")), site.kernel_pid()]
    site.client.close()
    assert all_end(*pids)
    assert os.listdir(os.environ["FAMKE_RUNTIME_DIR"]) == []


def test_callers_that_start_together_share_one_kernel(site: Site) -> None:
    callers = [site.start_caller("localhost", "say(os.getppid()); hear()") for _ in range(4)]
    assert len({int(line_of(caller)) for caller in callers}) == 1
    control.stop(str(site.home))
    assert {line_of(caller) for caller in callers} == {"The kernel on localhost was stopped\n"}


def test_something_that_is_no_kernel_is_named(site: Site) -> None:
    with socket.create_server(("127.0.0.1", 0)) as server:
        hosts.add(str(site.home), "odd", hosts.TcpHost("127.0.0.1", server.getsockname()[1], site.key))
        peer = site.spawn("odd", "")
        with server.accept()[0] as connection:
            connection.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n" * 9)
        with pytest.raises(FamkeError, match="host odd"):
            peer.receive()


def _ip(command: str) -> None:
    subprocess.run(["ip", *command.split()], check=True, capture_output=True)


@pytest.fixture
def star() -> Iterator[list[str]]:
    """Three network namespaces: the first has a cable to each of the others, at 10.9.N.1 and 10.9.N.2."""
    spaces = [f"famke-test-{os.getpid()}-{n}" for n in range(3)]
    with ExitStack() as cleanup:
        try:
            for space in spaces:
                _ip(f"netns add {space}")
                cleanup.callback(_ip, f"netns delete {space}")
            for n in (1, 2):
                _ip(f"-n {spaces[0]} link add cable{n} type veth peer name cable{n} netns {spaces[n]}")
                for end, space in ((1, spaces[0]), (2, spaces[n])):
                    _ip(f"-n {space} address add 10.9.{n}.{end}/24 dev cable{n}")
                    _ip(f"-n {space} link set cable{n} up")
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("cannot make network namespaces, which takes root and the package iproute2")
        yield spaces


def test_a_partition_cuts_off_one_host_until_it_heals(
    star: list[str], new_site: Callable[..., Site], monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setenv("FAMKE_TIMEOUT_SECONDS", "2")
    hub, one, two = (new_site(name, "ip", "netns", "exec", star[n]) for n, name in enumerate(("hub", "one", "two")))
    _ip(f"-n {star[0]} link set lo up")
    hub.serve()  # The hub's kernel lives in its namespace, and this process reaches it by its Unix socket.
    for n, host in enumerate((one, two), 1):
        host.serve(f"10.9.{n}.2:0")
        hub.befriend(host)
    cut_off = hub.spawn("one", f"say(client.new_channel())\n{LINGER}")
    token, pids = text(cut_off), pids_in(text(cut_off))
    reader = hub.spawn("two", f"client.receive([{token!r}], 0); say('joined'); client.receive([{token!r}])")
    spared = hub.spawn("two", ECHO)
    assert text(reader) == "joined"

    _ip(f"-n {star[1]} link set cable1 down")
    with pytest.raises(FamkeError, match=r"^The host one has not answered for 2 s$"):
        cut_off.receive()
    with pytest.raises(FamkeError, match="two failed: The host one has not answered"):
        reader.receive()
    assert all_end(*pids)
    tell(spared, "still here")
    assert text(spared) == "still here"

    _ip(f"-n {star[1]} link set cable1 up")
    assert eventually(lambda: hub.famke("ping", "one").returncode == 0)
    assert hub.evaluate("one", "client.node_name") == "one"
