"""Throw-away homes with kernels of their own, and the means to watch real processes."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from famke.admin import control
from famke.client import Client, Parcel, Peer
from famke.config import hosts, keys, trusted
from famke.wire.circuit import ignore

RUNNER = "support.famke_runner:run"
FAMKE = [os.path.join(os.path.dirname(sys.executable), "famke"), "--runner", RUNNER]
FOLDER = str(Path(__file__).parents[1])
PATIENCE = 30

# Starts children in its own group and in another group. It says its pid and theirs, and stays.
LINGER = """
children = [subprocess.Popen(["sleep", "60"], **place) for place in ({}, {"process_group": 0})]
say(" ".join(map(str, [os.getpid(), *(child.pid for child in children)])))
time.sleep(60)
"""
# Leaves running a child in another session, a daemon with no parent and no environment, and an orphan, and says them.
DAEMONS = """
orphan = lambda **place: int(subprocess.check_output("/bin/sleep 60 >/dev/null & echo $!", shell=True, env={}, **place))
apart = subprocess.Popen(["sleep", "60"], start_new_session=True)
say(f"{apart.pid} {orphan(start_new_session=True)} {orphan()}")
"""
ECHO = "while True: parent.send(parent.receive())"

_CALLER = """
import sys, time
from support.famke_sites import Site, text
peer = Site(sys.argv[1]).spawn(sys.argv[2], sys.argv[3])
print(text(peer), flush=True)
try:
    peer.receive()
except Exception as error:
    print(error)
"""


class Site:
    def __init__(self, home: Path | str, prefix: Sequence[str] = ()) -> None:
        self.home = Path(home)
        self.home.mkdir(exist_ok=True)
        self.name = self.home.name
        self.prefix = list(prefix)
        self.address = ""
        self.clients: list[Client] = []
        self.programs: list[subprocess.Popen[str]] = []
        self.client = self.new_client()

    @property
    def key(self) -> str:
        return keys.own_pair(str(self.home))[0].hex()

    @property
    def env(self) -> dict[str, str]:
        return {**os.environ, "ESTHER_HOME": str(self.home), "PYTHONPATH": FOLDER}

    def new_client(self) -> Client:
        self.clients.append(Client(str(self.home), RUNNER))
        return self.clients[-1]

    def spawn(
        self,
        host: str,
        source: str,
        *,
        cwd: str = "/",
        env: Mapping[str, str] = os.environ,
        output: Callable[[int, bytes], None] = ignore,
        user: str | None = None,
    ) -> Peer:
        peer = self.client.spawn(host, cwd=cwd, env=env, output=output, user=user)
        tell(peer, source)
        return peer

    def evaluate(self, host: str, expression: str) -> str:
        return text(self.spawn(host, f"say({expression})"))

    def famke(self, *words: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run([*FAMKE, *words], env=self.env, capture_output=True, text=True, timeout=PATIENCE)

    def start(self, *command: str) -> subprocess.Popen[str]:
        program = subprocess.Popen(
            [*self.prefix, *command], env=self.env, cwd=self.home, stdout=subprocess.PIPE, text=True, process_group=0
        )
        self.programs.append(program)
        return program

    def start_caller(self, host: str, source: str) -> subprocess.Popen[str]:
        """Run `source` from another Python, which prints the first thing that it says, and then any error."""
        return self.start(sys.executable, "-c", _CALLER, str(self.home), host, source)

    def serve(self, address: str = "127.0.0.1:0") -> subprocess.Popen[str]:
        self.server = self.start(*FAMKE, "serve", "--listen", address, "--name", self.name)
        word, _, self.address, *_ = line_of(self.server).split()
        assert word == "listening"
        return self.server

    def befriend(self, other: "Site") -> None:
        """Become able to call a site that is serving."""
        trusted.trust(str(other.home), self.key)
        hosts.add(str(self.home), other.name, hosts.parse(other.address, other.key))

    def kernel_pid(self) -> int:
        [(status, _)] = control.statuses(str(self.home))
        return status.pid

    def close(self) -> None:
        for client in self.clients:
            client.close()
        for program in self.programs:
            with program, suppress(ProcessLookupError):
                if program.poll() is None:
                    os.killpg(program.pid, signal.SIGKILL)
        control.stop(str(self.home))


def tell(peer: Peer, words: str) -> None:
    peer.send(Parcel(words.encode()))


def text(peer: Peer) -> str:
    return peer.receive().data.decode()


def take(client: Client, token: str) -> bytes:
    received = client.receive([token], PATIENCE)
    assert received is not None
    return received[1].data


def line_of(program: subprocess.Popen[str]) -> str:
    assert program.stdout is not None
    return program.stdout.readline()


def pids_in(line: str) -> list[int]:
    return [int(word) for word in line.split()]


def state(pid: int) -> str:
    """Return the letter of a process's state, or "" if there is no such process."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
    except (FileNotFoundError, ProcessLookupError):
        return ""


def descriptors(pid: int) -> int:
    return len(os.listdir(f"/proc/{pid}/fd"))


def megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def eventually(condition: Callable[[], object]) -> bool:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


def all_end(*pids: int) -> bool:
    """Wait for processes to end. Reaping an orphan is up to init, so a zombie counts."""
    return eventually(lambda: all(state(pid) in ("", "Z") for pid in pids))
