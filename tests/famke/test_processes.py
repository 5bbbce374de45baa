"""Processes: their directory and environment, their output and their ends."""

import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import pytest
from support.famke_sites import (
    DAEMONS,
    ECHO,
    LINGER,
    RUNNER,
    Site,
    all_end,
    descriptors,
    eventually,
    line_of,
    pids_in,
    state,
    tell,
    text,
)

from famke.client import Client, FamkeError, Parcel
from famke.wire.circuit import ignore


def test_a_local_process_has_its_parents_environment(site: Site, tmp_path: Path) -> None:
    peer = site.spawn("localhost", "say((os.getcwd(), dict(os.environ), home))", cwd=str(tmp_path), env={"A": "b"})
    assert text(peer) == str((str(tmp_path), {"A": "b"}, str(site.home)))
    with pytest.raises(FamkeError, match=r"^The process on localhost has ended$"):
        peer.receive()
    with pytest.raises(FamkeError, match="Cannot enter /no/such on localhost"):
        text(site.spawn("localhost", "", cwd="/no/such"))


def test_a_remote_process_has_its_hosts_environment(site: Site, web: Site) -> None:
    peer = site.spawn("web", "say((os.getcwd(), os.environ.get('A'), client.node_name, parent.id))", env={"A": "b"})
    assert text(peer) == str((str(web.home), None, "web", peer.id))


def test_parcels_of_any_size_arrive_whole(site: Site, web: Site) -> None:
    peer = site.spawn("web", ECHO)
    for size in (0, 1, 96 << 10, (96 << 10) + 1, 20 << 20):
        parcel = Parcel(os.urandom(size), (b"", os.urandom(size // 4)))
        peer.send(parcel)
        assert peer.receive() == Parcel(parcel.data, parcel.objects, is_trusted=False)


def test_output_precedes_the_parcel_that_follows_it(site: Site, web: Site) -> None:
    printed = {1: bytearray(), 2: bytearray()}
    source = "for n in range(1, 60): print('x' * 99_999); os.write(2, b'e'); say(n)"
    peer = site.spawn("web", source, output=lambda fd, data: printed[fd].extend(data))
    for n in range(1, 60):
        assert text(peer) == str(n)
        assert len(printed[1]) >= n * 100_000 and len(printed[2]) >= n
    assert len(printed[1]) == 5_900_000


def test_each_way_of_ending_is_told_after_all_that_was_sent(site: Site, web: Site) -> None:
    endings = {
        "1 / 0": "The process on web raised ZeroDivisionError: division by zero",
        "os._exit(3)": "The process on web exited with status 3",
        "os.kill(os.getpid(), 9)": "The process on web was killed by SIGKILL",
        "raise ValueError('\\ud800\\x1b')": "The process on web raised ValueError: \\ud800\\x1b",
    }
    for source, reason in endings.items():
        peer = site.spawn("web", f"say('last'); {source}")
        assert site.client.monitor(peer.id) == reason
        assert text(peer) == "last"
        for attempt in (peer.receive, lambda peer=peer: tell(peer, "more")):
            with pytest.raises(FamkeError) as caught:
                attempt()
            assert str(caught.value) == reason


def test_close_kills_descendants_in_other_groups_but_no_daemon(site: Site, web: Site) -> None:
    peer = site.spawn("web", DAEMONS + LINGER)
    daemons, pids = pids_in(text(peer)), pids_in(text(peer))
    peer.close()
    peer.close()
    assert all_end(*pids) and "cancelled" in site.client.monitor(peer.id)
    assert [state(pid) in ("S", "R", "D") for pid in daemons] == [True] * 3
    for pid in daemons:
        os.kill(pid, signal.SIGKILL)
    with pytest.raises(FamkeError, match="on web was cancelled"):
        peer.receive()


def test_the_children_of_a_process_that_returned_live_on(site: Site) -> None:
    peer = site.spawn("localhost", "say(subprocess.Popen(['sleep', '60']).pid)")
    child = int(text(peer))
    assert site.client.monitor(peer.id) is None
    peer.close()
    assert site.evaluate("localhost", "1") == "1"
    assert state(child) in ("S", "R")
    os.kill(child, signal.SIGKILL)


def test_a_kill_spares_other_daemons_and_a_kernel_that_the_process_started(
    site: Site, new_site: Callable[..., Site]
) -> None:
    other, neighbour = new_site("other"), site.spawn("localhost", LINGER)
    spared = pids_in(text(neighbour))
    start = f"from famke.client import Client; Client({str(other.home)!r}, {RUNNER!r}).status('localhost')"
    peer = site.spawn("localhost", f"{start}\n{DAEMONS}{LINGER}")
    pids, kernel = [*pids_in(text(peer)), *pids_in(text(peer))], other.kernel_pid()
    site.client.kill(peer.id)
    assert all_end(*pids)
    assert all(state(pid) in ("S", "R", "D") for pid in spared) and other.kernel_pid() == kernel


def test_the_callers_death_stops_nested_remote_work(site: Site, web: Site) -> None:
    nested = f"p = client.spawn('localhost', cwd='/', env=os.environ, output=print); p.send(Parcel({LINGER.encode()}))"
    caller = site.start_caller("web", f"{nested}; parent.send(p.receive()); time.sleep(60)")
    pids = pids_in(line_of(caller))
    caller.kill()
    assert len(pids) == 3 and all_end(*pids)


def test_a_detached_process_outlives_its_parents_kernel(site: Site, web: Site) -> None:
    source = "c = client.new_channel(); say(c); client.receive([c]); print('x' * 3_000_000); say('unheard')"
    peer = site.spawn("web", source)
    token = text(peer)
    peer.detach()
    assert site.famke("stop").returncode == 0
    assert [f"web:{running.job}" for running in site.client.status("web").processes] == [peer.id]
    site.client.send(token, Parcel(b"go on"))
    assert site.client.monitor(peer.id) is None


def test_kill_and_monitor_find_a_process_by_its_id(site: Site, web: Site) -> None:
    for host in ("localhost", "web"):
        peer = site.spawn(host, LINGER)
        pids = pids_in(text(peer))
        site.new_client().kill(peer.id)
        assert all_end(*pids)
        assert "was killed on request" in str(site.client.monitor(peer.id))
    with pytest.raises(FamkeError, match="There is no process or job 123 on web"):
        site.client.monitor("web:123")


def test_ready_names_the_peers_that_need_no_wait(site: Site) -> None:
    peers = [site.spawn("localhost", "say(hear())") for _ in range(32)]
    assert site.client.ready(peers, 0.05) == []
    tell(peers[7], "seven")
    assert site.client.ready(peers) == [7]
    assert text(peers[7]) == "seven"


def test_a_slow_parent_slows_its_process(site: Site, tmp_path: Path) -> None:
    for number, act in enumerate(("say('x' * 100_000)", "print('x' * 100_000)")):
        progress = tmp_path / f"progress{number}"
        peer = site.spawn("localhost", f"for n in range(999): open({str(progress)!r}, 'ab').write(b'.'); {act}")
        assert eventually(lambda progress=progress: progress.exists() and progress.stat().st_size >= 10)
        assert site.new_client().receive([], 0.3) is None
        assert progress.stat().st_size < 50
        peer.close()


def test_processes_leave_no_descriptor_in_the_kernel(site: Site) -> None:
    assert site.client.monitor(site.spawn("localhost", "").id) is None
    kernel = site.client.status("localhost").pid
    before = descriptors(kernel)
    for source in ("", "1 / 0", "time.sleep(60)", "while True: print('x' * 9999)") * 5:
        site.spawn("localhost", source).close()
    assert eventually(lambda: descriptors(kernel) <= before)


def test_a_runner_that_cannot_be_loaded_is_named(site: Site) -> None:
    site.clients.append(client := Client(str(site.home), "support.famke_runner:missing"))
    with pytest.raises(FamkeError, match=r"Cannot load the runner support\.famke_runner:missing on localhost"):
        client.spawn("localhost", cwd="/", env={}, output=ignore).receive()


def test_a_forked_child_gets_a_link_of_its_own(site: Site) -> None:
    source = "if not os.fork(): client.send(token, Parcel(b'child')); client.flush(); os._exit(0)"
    peer = site.spawn("localhost", f"token = client.new_channel()\n{source}\nparent.send(client.receive([token])[1])")
    assert text(peer) == "child"


def _can_sudo(user: str) -> bool:
    command = ["sudo", "-n", "-u", user, sys.executable, "-c", "import famke.client"]
    return bool(shutil.which("sudo")) and subprocess.run(command, capture_output=True).returncode == 0


def test_a_process_under_sudo_talks_prints_and_is_killed(site: Site, tmp_path: Path) -> None:
    if not _can_sudo("root"):
        pytest.skip("needs the package sudo, and no password for it")
    printed = bytearray()
    source = f"print(os.geteuid(), os.getcwd(), os.environ['SUDO_UID'])\n{LINGER}"
    peer = site.spawn("localhost", source, cwd=str(tmp_path), user="root", output=lambda _, data: printed.extend(data))
    pids = pids_in(text(peer))
    assert printed.decode() == f"0 {tmp_path} {os.getuid()}\n"
    peer.close()
    assert all_end(*pids)
    with pytest.raises(FamkeError, match="Cannot start a process as no-such-user on localhost"):
        text(site.spawn("localhost", "", user="no-such-user"))


@pytest.fixture
def mock_sudo(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    """A sudo that changes no user, but puts its command out of the kernel's reach, as another user's would be."""
    sudo = tmp_path / "sudo"
    sudo.write_text('#!/bin/sh\nshift 4\nsetsid --fork "$@" | cat\n')
    sudo.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")


@pytest.mark.usefixtures("mock_sudo")
def test_another_users_process_ends_itself_when_it_is_hung_up_on(site: Site) -> None:
    peer = site.spawn("localhost", LINGER, user="nobody")
    pids = pids_in(text(peer))
    peer.close()
    assert all_end(*pids)


@pytest.mark.usefixtures("mock_sudo")
def test_another_users_process_may_use_only_channels(site: Site) -> None:
    source = "c = client.new_channel(); client.send(c, Parcel(b'own')); parent.send(client.receive([c])[1])"
    peer = site.spawn("localhost", f"{source}; client.status('localhost')", user="nobody")
    assert peer.receive() == Parcel(b"own", is_trusted=False)
    with pytest.raises(FamkeError, match="use only channels"):
        peer.receive()


def test_a_process_that_fails_takes_its_descendants_with_it(site: Site) -> None:
    peer = site.spawn("localhost", LINGER.replace("time.sleep(60)", "1 / 0"))
    assert all_end(*pids_in(text(peer)))


def test_a_runner_that_closes_its_client_can_still_answer(site: Site) -> None:
    peer = site.spawn("localhost", "client.close(); say('after')")
    assert text(peer) == "after" and site.client.monitor(peer.id) is None
