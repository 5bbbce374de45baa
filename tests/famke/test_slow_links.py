"""A line on which one frame takes longer than the timeout. It is the loopback of a network namespace, throttled."""

import os
import shlex
import subprocess

import pytest
from support import sshd
from support.famke_sites import ECHO, FAMKE, FOLDER, eventually

from famke.client import Parcel
from famke.config import hosts
from famke.wire.protocol import CHUNK_BYTES

PATIENCE_SECONDS, BYTES_A_SECOND = 10, 8_000
"""The default timeout: more than a packet of ssh takes, of which it passes on no part, and less than a frame."""


@pytest.fixture
def inside():
    space = f"famke-test-{os.getpid()}-slow"
    try:
        subprocess.run(["ip", "netns", "add", space], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("cannot make network namespaces, which takes root and the package iproute2")
    try:
        subprocess.run(["ip", "-n", space, "link", "set", "lo", "mtu", "1500", "up"], check=True)
        # With few packets in flight, the throttle drops none. TCP would back off from losses for seconds: a dead line.
        route = "route change local 127.0.0.1 dev lo table local cwnd lock 4 initcwnd 4"
        subprocess.run(["ip", "-n", space, *route.split()], check=True)
        yield ["ip", "netns", "exec", space]
    finally:
        subprocess.run(["ip", "netns", "delete", space], check=True)


@pytest.mark.parametrize("transport", ["tcp", "ssh"])
def test_a_slow_line_is_not_a_dead_one(inside, new_site, tmp_path, monkeypatch, transport):
    monkeypatch.setenv("FAMKE_TIMEOUT_SECONDS", str(PATIENCE_SECONDS))
    monkeypatch.setenv("FAMKE_SSH", f"ssh -F {tmp_path}/ssh_config")
    near, far = new_site("near", *inside), new_site("far", *inside)
    near.serve()
    far.serve()
    if transport == "tcp":
        near.befriend(far)
    else:
        log = tmp_path / "sshd.log"
        far.start(*sshd.configure(tmp_path, "alias"), "-E", str(log))
        assert eventually(lambda: log.exists() and "listening" in log.read_text())
        env = [
            f"ESTHER_HOME={far.home}",
            f"PYTHONPATH={FOLDER}",
            f"FAMKE_RUNTIME_DIR={os.environ['FAMKE_RUNTIME_DIR']}",
        ]
        hosts.add(str(near.home), "far", hosts.parse("ssh://alias", shlex.join(["env", *env, *FAMKE])))
    assert eventually(lambda: near.famke("ping", "far").returncode == 0)
    throttle = f"tc qdisc add dev lo root tbf rate {BYTES_A_SECOND}bps burst 4k limit 1mb"
    subprocess.run([*inside, *throttle.split()], check=True)
    peer, data = near.spawn("far", ECHO), os.urandom(CHUNK_BYTES)
    peer.send(Parcel(data))
    assert peer.receive().data == data
    assert "(dropped 0," in subprocess.check_output([*inside, "tc", "-s", "qdisc"], text=True)
