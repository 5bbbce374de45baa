"""Hosts that are reached through a real sshd on loopback."""

import getpass
import os
import shlex
from collections.abc import Callable
from pathlib import Path

import pytest
from famke_test_site import ECHO, FAMKE, FOLDER, LINGER, Site, all_end, eventually, pids_in, take, text
from support import sshd

from famke import hosts, ssh
from famke.client import FamkeError, Parcel


@pytest.fixture
def far(site: Site, new_site: Callable[..., Site], tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Site:
    """A home that `site` knows as "far", through an alias in an ssh config and a login that prints a banner."""
    server = sshd.configure(tmp_path, "alias")
    far = new_site("far")
    log = tmp_path / "sshd.log"
    far.start(*server, "-E", str(log))
    assert eventually(lambda: log.exists() and "listening" in log.read_text())
    monkeypatch.setenv("FAMKE_SSH", shlex.join(["ssh", "-F", str(tmp_path / "ssh_config")]))
    env = [f"ESTHER_HOME={far.home}", f"PYTHONPATH={FOLDER}", f"FAMKE_RUNTIME_DIR={os.environ['FAMKE_RUNTIME_DIR']}"]
    command = f"echo Welcome; {shlex.join(['env', *env, *FAMKE])}"
    hosts.add(str(site.home), "far", hosts.parse(f"ssh://{getpass.getuser()}@alias", command))
    return far


def test_processes_and_channels_work_with_no_port_and_no_key(site: Site, far: Site) -> None:
    token = site.client.new_channel()
    peer = site.spawn("far", f"client.send({token!r}, Parcel(home.encode()))\n{ECHO}")
    assert take(site.client, token).decode() == str(far.home)
    parcel = Parcel(os.urandom(5 << 20), (b"object",))
    peer.send(parcel)
    assert peer.receive() == Parcel(parcel.data, parcel.objects, is_trusted=False)
    assert not (site.home / "famke" / "key").exists() and not (far.home / "famke").exists()

    attached, detached = site.spawn("far", LINGER), site.spawn("far", "time.sleep(60)")
    pids = pids_in(text(attached))
    detached.detach()
    site.famke("stop")
    assert all_end(*pids)
    assert eventually(lambda: [running.is_detached for running in site.client.status("far").processes] == [True])


def test_failures_name_the_host_and_quote_ssh(site: Site, far: Site, tmp_path: Path) -> None:
    hosts.add(str(site.home), "bare", hosts.parse("ssh://alias", "no-such-famke"))
    with pytest.raises(FamkeError, match=r"^Cannot reach bare through ssh: .*no-such-famke"):
        site.evaluate("bare", "1")
    (tmp_path / "user_key.pub").write_text("")
    with pytest.raises(FamkeError, match=r"^Cannot reach far through ssh: .*Permission denied"):
        site.evaluate("far", "1")


def test_the_machine_follows_the_end_of_the_options() -> None:
    command = ssh.command_for(hosts.parse("ssh://me@[::1]:2222", ""))
    assert command[-7:] == ["-p", "2222", "-l", "me", "--", "::1", "famke bridge"]
