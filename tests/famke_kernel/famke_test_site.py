"""A throw-away home with a kernel of its own, and the means to watch real processes."""

import os
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from pathlib import Path

from famke import control
from famke.client import Client

RUNNER = "famke_test_runner:run"
PATIENCE = 30

# Starts a child in the same group, prints both pids, and stays.
LINGER = """
import subprocess
child = subprocess.Popen(["sleep", "60"])
os.write(1, b"%d %d\\n" % (os.getpid(), child.pid))
time.sleep(60)
"""

_CALLER = f"""
import os, signal, sys
from famke.client import Client
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with it ignored.
client = Client(sys.argv[1], {RUNNER!r})
os.write(1, client.run("localhost", sys.argv[2].encode(), cwd="/", env=os.environ, output=os.write))
"""


class Site:
    def __init__(self, home: Path, sockets: Path) -> None:
        self.home = home
        self.sockets = sockets
        self.client = Client(str(home), RUNNER)
        self.callers: list[subprocess.Popen[bytes]] = []

    def run(
        self,
        source: str,
        data: bytes = b"",
        *,
        cwd: str = "/",
        env: Mapping[str, str] = os.environ,
        output: Callable[[int, bytes], None] = lambda fd, data: None,
    ) -> bytes:
        return self.client.run("localhost", source.encode() + b"\0" + data, cwd=cwd, env=env, output=output)

    def printed(self, source: str) -> dict[int, bytes]:
        streams = {1: bytearray(), 2: bytearray()}
        self.run(source, output=lambda fd, data: streams[fd].extend(data))
        return {fd: bytes(data) for fd, data in streams.items()}

    def linger(self) -> tuple[Future[bytes], list[int]]:
        """Run `LINGER` from another thread, and return once it and its child are there."""
        outcome: Future[bytes] = Future()
        lines: queue.Queue[bytes] = queue.Queue()

        def call() -> None:
            try:
                outcome.set_result(self.run(LINGER, output=lambda _, data: lines.put(data)))
            except Exception as error:
                outcome.set_exception(error)

        threading.Thread(target=call, daemon=True).start()
        return outcome, pids_in(lines.get(timeout=PATIENCE))

    def start_caller(self, source: str) -> subprocess.Popen[bytes]:
        """Run `source` from another Python, which prints the output and then the result."""
        command = [sys.executable, "-c", _CALLER, str(self.home), source]
        env = {**os.environ, "PYTHONPATH": str(Path(__file__).parent)}
        self.callers.append(subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE))
        return self.callers[-1]

    def kernel_pid(self) -> int:
        [echo] = control.ping(str(self.home))
        return echo.kernel_pid

    def warm_parent_pid(self) -> int:
        return int(self.run("result = b'%d' % os.getppid()"))


def pids_in(line: bytes) -> list[int]:
    return [int(word) for word in line.split()]


def state(pid: int) -> str:
    """Return the letter of a process's state, or "" if there is no such process."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
    except (FileNotFoundError, ProcessLookupError):
        return ""


def descriptors(pid: int) -> int:
    return len(os.listdir(f"/proc/{pid}/fd"))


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
