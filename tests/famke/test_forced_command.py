"""An ssh key whose line in `authorized_keys` runs `famke bridge` with limits, on a real sshd."""

import os
import shlex
import subprocess

import pytest
from support import sshd
from support.famke_sites import FAMKE, FOLDER, PATIENCE, eventually, tell, text

from famke.client import FamkeError
from famke.config import hosts
from famke.config.rights import Caller
from famke.transport.ssh import MARKER
from famke.wire import framing, protocol


@pytest.fixture
def far(site, new_site, tmp_path, monkeypatch):
    """The host is known as "sent" with no command, and as "named" with one. `far.force` sets the key's options."""
    server, far, log = sshd.configure(tmp_path, "alias"), new_site("far"), tmp_path / "sshd.log"
    key = (tmp_path / "user_key.pub").read_text()
    env = [f"ESTHER_HOME={far.home}", f"PYTHONPATH={FOLDER}", f"FAMKE_RUNTIME_DIR={os.environ['FAMKE_RUNTIME_DIR']}"]

    def force(*options):
        command = shlex.join(["env", *env, *FAMKE, "bridge", *options])
        (tmp_path / "authorized").write_text(f'restrict,command="{command}" {key}')

    far.force, far.ssh = force, ["ssh", "-F", str(tmp_path / "ssh_config"), "-oSetEnv=MINE=1"]
    far.start(*server, "-E", str(log), "-oAcceptEnv=MINE", f"-oAuthorizedKeysFile={tmp_path}/authorized")
    assert eventually(lambda: log.exists() and "listening" in log.read_text())
    monkeypatch.setenv("FAMKE_SSH", shlex.join(far.ssh))
    hosts.add(str(site.home), "sent", hosts.parse("ssh://alias", ""))
    hosts.add(str(site.home), "named", hosts.parse("ssh://alias", f"touch {tmp_path}/made; famke"))
    return far


def test_the_limits_hold_with_and_without_a_command(site, far, tmp_path):
    far.force("--name", "ana", "--allow", f"read={tmp_path}", "--only", "restart")
    for host in "sent", "named":
        facts = site.evaluate(host, "(*parent.caller.rights.read, parent.caller.name, os.getcwd(), os.getenv('MINE'))")
        assert facts == repr((str(tmp_path), "ana", os.path.expanduser("~"), None))
        with pytest.raises(FamkeError, match=f"The key ana may not act as the user root on {host}"):
            text(site.spawn(host, "say(1)", user="root"))
    assert text(site.spawn("sent", "parent.lift_limits(); say(os.getenv('MINE'))")) == "None"
    tell(job := site.client.spawn("sent", cwd="/", env={}, output=print, job="build"), "say(1)")
    text(job)
    assert [each.name for each in site.client.ask_for_jobs("named")()] == ["build"]
    assert "may run only `famke bridge`" in site.famke("host", "clean", "sent").stderr
    assert not (tmp_path / "made").exists()


def test_limits_without_a_name_let_nobody_in(site, far):
    far.force("--allow", "pure")
    with pytest.raises(FamkeError, match="needs --name"):
        site.client.status("named")


@pytest.mark.parametrize(
    ("opening", "answer"),
    [
        ([], "The key ana may not send the request Stop"),
        ([protocol.ActFor(Caller("root", "", None))], "a link must begin with Hello"),
    ],
    ids=["as a local client", "as another caller"],
)
def test_plain_ssh_is_no_way_round(far, tmp_path, opening, answer):
    far.force("--name", "ana", "--allow", "pure")
    frames = [(0, each) for each in (*opening, protocol.Hello(protocol.VERSION))] + [(1, protocol.Stop())]
    command = [*far.ssh, "alias", f"touch {tmp_path}/made"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as ssh:
        ssh.stdin.write(b"".join(framing.framed(protocol.encode(*frame)) for frame in frames))
        ssh.stdin.flush()
        heard = b""
        while not heard.endswith(MARKER):
            heard += (byte := ssh.stdout.read(1))
            assert byte, heard
        messages = (protocol.decode(frame)[1] for frame in framing.read(ssh.stdout))
        assert answer in next(each for each in messages if isinstance(each, protocol.Close | protocol.Goodbye)).reason
        ssh.stdin.close()
        ssh.wait(PATIENCE)
    assert far.kernel_pid() and not (tmp_path / "made").exists()
