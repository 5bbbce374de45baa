"""Hosts that are reached through a real sshd on loopback."""

import getpass
import os
import shlex
import subprocess
from collections.abc import Callable
from pathlib import Path

import pytest
from support import sshd
from support.famke_sites import ECHO, FAMKE, FOLDER, LINGER, Site, all_end, eventually, pids_in, take, text

from famke.client import FamkeError, Parcel
from famke.config import hosts
from famke.transport import ssh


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
    assert not (site.home / "famke" / "key").exists() and not (far.home / "famke" / "key").exists()

    attached, detached = site.spawn("far", LINGER), site.spawn("far", "time.sleep(60)")
    pids = pids_in(text(attached))
    detached.detach()
    site.famke("stop")
    assert all_end(*pids)
    assert eventually(lambda: [bool(running.job) for running in site.client.status("far").processes] == [True])


def test_failures_name_the_host_and_quote_ssh(site: Site, far: Site, tmp_path: Path) -> None:
    hosts.add(str(site.home), "bare", hosts.parse("ssh://alias", "no-such-famke"))
    with pytest.raises(FamkeError, match=r"^Cannot reach bare through ssh: .*no-such-famke"):
        site.evaluate("bare", "1")
    (tmp_path / "user_key.pub").write_text("")
    with pytest.raises(FamkeError, match=r"^Cannot reach far through ssh: .*Permission denied"):
        site.evaluate("far", "1")


def configure(tmp_path, *lines):
    """Put lines ahead of the config. The server is its own jump host, under the names `jump` and `outer`."""
    config = tmp_path / "ssh_config"
    config.write_text("\n".join([*lines, config.read_text().replace("Host alias", "Host alias jump outer")]))
    return ["ssh", "-F", str(config)]


def routes(tmp_path):
    return {
        "direct": [],
        "jump": ["Host alias", "ProxyJump jump"],
        "two jumps": ["Host alias", "ProxyJump outer,jump"],
        "command": ["Host alias", f"ProxyCommand ssh -F {tmp_path}/ssh_config -N -W %h:%p jump"],
    }


@pytest.mark.parametrize("route", ["direct", "jump", "two jumps", "command"])
def test_the_config_decides_neither_the_kind_of_session_nor_that_it_is_shared(
    site, far, tmp_path_factory, tmp_path, route
):
    shared = tmp_path_factory.mktemp("mux")
    configure(
        tmp_path, "IgnoreUnknown UseKeychain", "UseKeychain yes", "ForkAfterAuthentication yes", "StdinNull yes",
        "SessionType none", "RequestTTY force", "RemoteCommand false", "PermitLocalCommand yes",
        f"LocalCommand touch {shared}/ran", "ControlMaster auto", f"ControlPath {shared}/%n",
        'Match exec "exit 1"', "Port 1", *routes(tmp_path)[route],
    )  # fmt: skip
    assert site.evaluate("far", "home") == str(far.home)
    assert not list(shared.iterdir())


def test_a_connection_that_the_user_shares_is_used_and_outlives_ours(site, far, tmp_path_factory, tmp_path):
    control = tmp_path_factory.mktemp("mux") / "control"
    command = configure(tmp_path, "ControlMaster auto", f"ControlPath {control}")
    far.start(*command, "-N", "alias")
    assert eventually(control.exists)
    (tmp_path / "user_key.pub").write_text("")
    assert site.evaluate("far", "1") == "1"
    site.famke("stop")
    assert subprocess.run([*command, "alias", "echo up"], capture_output=True, text=True).stdout == "up\n"


@pytest.mark.parametrize("route", ["jump", "two jumps", "command"])
def test_a_jump_host_does_not_prompt_and_its_complaint_is_quoted(site, far, tmp_path, monkeypatch, route):
    askpass = tmp_path / "askpass"
    askpass.write_text(f"#!/bin/sh\ntouch {tmp_path}/asked; echo yes\n")
    askpass.chmod(0o755)
    monkeypatch.setenv("SSH_ASKPASS", str(askpass))
    monkeypatch.setenv("SSH_ASKPASS_REQUIRE", "force")
    configure(tmp_path, "LogLevel QUIET", *routes(tmp_path)[route], "Host jump outer", "HostKeyAlias stranger")
    with pytest.raises(FamkeError, match=r"^Cannot reach far through ssh: Host key verification failed"):
        site.evaluate("far", "1")
    assert not (tmp_path / "asked").exists()


def test_an_ssh_from_before_the_session_options_is_not_given_them(site, far, tmp_path, monkeypatch):
    old = tmp_path / "old-ssh"
    refusal = "echo 'command-line: line 0: Bad configuration option: sessiontype' >&2; exit 255"
    old.write_text(
        f'#!/bin/sh\ncase "$*" in *SessionType* | *StdinNull* | *ForkAfter*) {refusal};; esac\nexec ssh "$@"'
    )
    old.chmod(0o755)
    monkeypatch.setenv("FAMKE_SSH", f"{old} -F {tmp_path}/ssh_config")
    assert site.evaluate("far", "1") == "1"


@pytest.mark.parametrize(
    ("written", "user"), [("ann@corp.example",) * 2, ("ann%40corp.example", "ann@corp.example"), ("CORP\\ann",) * 2]
)
def test_a_user_name_from_a_directory_reaches_the_server(site, far, tmp_path, written, user):
    assert site.famke("host", "add", "corp", f"ssh://{written}@alias").returncode == 0
    with pytest.raises(FamkeError, match="Permission denied"):
        site.evaluate("corp", "1")
    assert f"Invalid user {user} from" in (tmp_path / "sshd.log").read_text().replace("\\\\", "\\")


def test_the_machine_follows_the_end_of_the_options() -> None:
    command = ssh.command_for(hosts.parse("ssh://me@[::1]:2222", ""), "famke bridge")
    assert command[-7:] == ["-p", "2222", "-l", "me", "--", "::1", "famke bridge"]
