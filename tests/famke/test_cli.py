"""The `famke` command."""

import os
import re
import stat
from collections.abc import Callable
from pathlib import Path

import pytest
from click.testing import CliRunner
from support.famke_sites import LINGER, PATIENCE, Site, all_end, eventually, pids_in, text

from famke.cli import main
from famke.client import FamkeError, Parcel

KEY = "ab" * 32


def famke(site: Site, *words: str) -> tuple[int, str]:
    """Run a command that starts no kernel, in this process."""
    result = CliRunner().invoke(main, words, env={"ESTHER_HOME": str(site.home)}, catch_exceptions=False)
    return result.exit_code, result.output


def test_keys_and_hosts_are_kept(site: Site) -> None:
    assert famke(site, "key") == (0, f"{site.key}\n")
    assert [famke(site, verb, KEY)[0] for verb in ("trust", "trust", "distrust", "distrust")] == [0, 0, 0, 1]
    famke(site, "host", "add", "b", "old:1", KEY)
    famke(site, "host", "add", "b", "[::1]:7411", KEY)
    famke(site, "host", "add", "a", "ssh://me@there:2222", "--command", "cd /srv && famke")
    assert famke(site, "host", "ls") == (0, f"a ssh://me@there:2222 cd /srv && famke\nb [::1]:7411 {KEY}\n")
    assert [famke(site, "host", "rm", "a")[0] for _ in range(2)] == [0, 1]
    assert famke(site, "host", "ls") == (0, f"b [::1]:7411 {KEY}\n")


@pytest.mark.parametrize(
    "words",
    [
        ("trust", "short"),
        ("host", "add", "localhost", "there:1", KEY),
        ("host", "add", "two words", "there:1", KEY),
        ("host", "add", "a", "there", KEY),
        ("host", "add", "a", "there:99999", KEY),
        ("host", "add", "a", "ssh://-oProxyCommand=x"),
        ("host", "add", "a", "ssh://-F@there"),
        ("host", "add", "a", "ssh://me@-v"),
        ("kill", "12"),
        ("ping",),
    ],
    ids=" ".join,
)
def test_a_mistake_is_one_line(site: Site, words: tuple[str, ...]) -> None:
    status, output = famke(site, *words)
    assert status == 1 and re.fullmatch(r"\*\*\* [A-Z].* \*\*\*\n", output)
    assert famke(site, "host", "ls") == (0, "")


def test_ping_ps_kill_and_stop(site: Site, web: Site) -> None:
    assert re.fullmatch(rf"web: kernel {web.server.pid} answered in [\d.]+ ms\n", site.famke("ping", "web").stdout)
    for host in ("web", "localhost"):
        peer = site.spawn(host, LINGER)
        pids = pids_in(text(peer))
        assert site.famke("ps", host).stdout.splitlines()[1].split()[:2] == [peer.id, str(pids[0])]
        assert site.famke("kill", peer.id).returncode == 0
        assert all_end(*pids)
    peer = site.spawn("web", LINGER)
    pids = pids_in(text(peer))
    assert famke(web, "stop") == (0, "")
    assert web.server.wait(PATIENCE) == 0 and all_end(*pids)
    with pytest.raises(FamkeError, match=r"^The kernel on web was stopped$"):
        peer.receive()


def test_stop_ends_a_kernel_of_another_release(web: Site, monkeypatch: pytest.MonkeyPatch) -> None:
    assert famke(web, "--version")[1].startswith("famke, version ")
    monkeypatch.setattr("famke.wire.link.VERSION", 99)
    status, output = famke(web, "ps")
    assert status == 1 and "this one version 99; `famke stop` ends that kernel" in output
    assert famke(web, "stop") == (0, "")
    assert web.server.wait(PATIENCE) == 0


def test_removing_a_host_acts_at_once(site: Site, web: Site) -> None:
    pids = pids_in(text(site.spawn("web", LINGER)))
    assert famke(site, "host", "rm", "web") == (0, "")
    with pytest.raises(FamkeError, match='There is no host named "web" on localhost'):
        site.evaluate("web", "1")
    assert all_end(*pids)


def test_serve_joins_a_kernel_that_a_shell_has_started(site: Site, new_site: Callable[..., Site]) -> None:
    web = new_site("web")
    token = web.client.new_channel()
    web.client.publish("early", token, Parcel(b""))
    for _ in range(2):
        web.serve("0")
        assert web.address.startswith("127.0.0.1:") and web.client.node_name == "web"
        site.befriend(web)
        assert site.client.connect("web", "early")[0] == token
        assert site.evaluate("web", "os.getcwd()") == str(web.home)
        assert "listening already" in web.famke("serve", "--listen", "0").stderr
        pids = pids_in(text(site.spawn("web", LINGER)))
        web.server.kill()
        assert all_end(*pids)
        assert eventually(lambda: "Cannot connect" in site.famke("ping", "web").stderr)


def test_a_served_process_can_call_its_own_hosts(site: Site, web: Site, new_site: Callable[..., Site]) -> None:
    inner = new_site("inner")
    inner.serve()
    web.befriend(inner)
    assert site.evaluate("web", "[client.status(host).name for host in ('localhost', 'inner')]") == "['web', 'inner']"
    failure = site.famke("serve", "--listen", web.address)
    assert failure.returncode == 1 and f"Cannot listen on {web.address}: Address already in use" in failure.stderr


def test_the_socket_is_private_and_its_path_is_short(
    site: Site, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    folder = Path(os.environ["FAMKE_RUNTIME_DIR"])
    site.client.status("localhost")
    assert [stat.S_IMODE(path.stat().st_mode) for path in folder.glob("*.sock")] == [0o700]
    folder.chmod(0o755)
    with pytest.raises(FamkeError, match="mode 0700"):
        site.new_client().status("localhost")
    folder.chmod(0o700)
    with monkeypatch.context() as patch, pytest.raises(FamkeError, match="too long"):
        patch.setenv("FAMKE_RUNTIME_DIR", str(tmp_path / ("x" * 100)))
        site.new_client().status("localhost")
