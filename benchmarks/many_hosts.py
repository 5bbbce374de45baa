"""`onAll` on 100 ssh hosts beside as many plain logins, and the caller's memory for each host.

The hosts are names for one sshd on loopback, with its default `MaxStartups`, and share one kernel there.
"""

import fcntl
import getpass
import os
import select
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from hosts import FAMKE, famke
from kernel import megabytes
from measure import ESTHER, report

from famke.admin import control
from famke.config import hosts

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import sshd

HOSTS = 100


def share(pid: str) -> float:
    """Return a process's proportional set size, in which the pages that the ssh processes share count once."""
    lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("Pss:")) * 1024 / 1e6


def memory(shell: int, kernel: int) -> list[float]:
    children = Path(f"/proc/{kernel}/task/{kernel}/children").read_text().split()
    logins = [pid for pid in children if Path(f"/proc/{pid}/comm").read_text() == "ssh\n"]
    return [megabytes(shell), megabytes(kernel), sum(map(share, logins))]


def measure(folder: Path, cleanup: ExitStack) -> None:
    def seconds(action: str, meanwhile: Callable[[], None] = lambda: None) -> float:
        started = time.perf_counter()
        shell.stdin.write(f"{action} |> length\n".encode())
        meanwhile()
        assert (said := shell.stdout.readline()).strip().isdigit(), said + shell.stdout.read(2000)
        return time.perf_counter() - started

    def sample() -> None:
        while len(list(begun.iterdir())) < HOSTS:
            assert not select.select([shell.stdout], [], [], 0.2)[0], "a host failed"
        busy.extend(memory(shell.pid, kernel))
        fcntl.flock(gate, fcntl.LOCK_UN)

    near, far, log, begun = str(folder / "near"), str(folder / "far"), folder / "log", folder / "begun"
    begun.mkdir()
    server = cleanup.enter_context(subprocess.Popen([*sshd.configure(folder, "far"), "-E", log]))
    cleanup.callback(server.terminate)
    while not (log.exists() and "listening" in log.read_text()):
        time.sleep(0.05)
    ssh = ["ssh", "-F", str(folder / "ssh_config")]
    os.environ |= {"FAMKE_SSH": shlex.join(ssh), "ESTHER_HOME": near}
    cleanup.callback(famke, far, "stop"), cleanup.callback(famke, near, "stop")
    address = hosts.parse(f"ssh://{getpass.getuser()}@far", shlex.join(["env", f"ESTHER_HOME={far}", FAMKE]))
    for name in "first", *[f"n{number}" for number in range(HOSTS)]:
        hosts.add(near, name, address)
    pipe = subprocess.PIPE
    shell = cleanup.enter_context(
        subprocess.Popen([ESTHER, "--out", "raw"], stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT, bufsize=0)
    )
    seconds('onEach ["first"] getPid')
    kernel = control.statuses(near)[0][0].pid
    idle, busy, everyone = memory(shell.pid, kernel), [], f'onEach (map ((<+) "n") [0..{HOSTS - 1}])'
    first, again = seconds(f"{everyone} getPid"), seconds(f"{everyone} getPid")
    fcntl.flock(gate := cleanup.enter_context((folder / "gate").open("w")), fcntl.LOCK_EX)
    seconds(f"atOnce {HOSTS} ({everyone} $(mktemp -p {begun}; flock -s {gate.name} true))", sample)
    started = time.perf_counter()
    with ThreadPoolExecutor(8) as pool:  # More at once would be dropped.
        list(pool.map(subprocess.check_call, [[*ssh, "-n", "far", "true"]] * HOSTS))
    plain = time.perf_counter() - started
    for what, took in ("connecting", first), ("connected", again):
        report(f"{HOSTS} ssh hosts, {what} / plain logins", took / plain, None, "times", f"{took:.1f} s, {plain:.1f} s")
    each = [(after - before) / HOSTS for before, after in zip(idle, busy, strict=True)]
    detail = "shell {:.2f}, kernel {:.2f}, ssh {:.2f}".format(*each)
    report(f"caller's memory for each of {HOSTS} at once", sum(each), None, "MB", detail)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        measure(Path(scratch), stack)
