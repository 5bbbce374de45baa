"""Famke on loopback with CURVE, beside raw pyzmq in the same run. `--long` adds the large and the lasting loads."""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager

from measure import BIN, report

from famke.admin import control
from famke.client import Client, Parcel, Peer
from famke.config import hosts, keys, trusted

RUNNER = "kernel:run"
SMALL = Parcel(b"x" * 32)
ROUNDS, TRIPS = 15, 300


def run(parent: Peer, client: Client, home: str) -> None:
    job, *words = parent.receive().data.decode().split()
    if job == "answer":
        parent.send(SMALL)
    elif job == "measure":
        parent.send(Parcel(b"%d" % len(parent.receive().data)))
    elif job == "stream":
        for _ in range(int(words[0])):
            parent.send(SMALL)
    else:
        inbox = client.new_channel()
        parent.send(Parcel(inbox.encode()))
        while received := client.receive([inbox]):
            client.send(words[0], received[1])


def start(client: Client, host: str, job: str) -> Peer:
    peer = client.spawn(host, cwd="/", env=os.environ, output=lambda fd, data: os.write(fd, data) and None)
    peer.send(Parcel(job.encode()))
    return peer


def echo_rawly() -> None:
    import zmq

    public, secret = zmq.curve_keypair()
    server = zmq.Context().socket(zmq.DEALER)
    server.curve_server, server.curve_secretkey = True, secret
    print(server.bind_to_random_port("tcp://127.0.0.1"), public.decode(), flush=True)
    while True:
        server.send(server.recv())


@contextmanager
def program(*command: str, **env: str) -> Iterator[tuple[int, list[str]]]:
    """Run a server, and give its pid and the words of its first line."""
    with subprocess.Popen(command, env=os.environ | env, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server.pid, server.stdout.readline().split()
        finally:
            server.terminate()


def raw_trip(cleanup: ExitStack) -> Callable[[], object]:
    import zmq

    _, (port, key) = cleanup.enter_context(program(sys.executable, __file__, "--echo"))
    dealer = cleanup.enter_context(cleanup.enter_context(zmq.Context()).socket(zmq.DEALER))
    dealer.curve_publickey, dealer.curve_secretkey = zmq.curve_keypair()
    dealer.curve_serverkey = key.encode()
    dealer.connect(f"tcp://127.0.0.1:{port}")
    return lambda: (dealer.send(SMALL.data), dealer.recv())


def two_hosts(cleanup: ExitStack) -> tuple[Client, list[int]]:
    """Return a client that can call "far", and the pids of the two kernels."""
    root = cleanup.enter_context(tempfile.TemporaryDirectory(dir="/tmp"))
    os.environ["FAMKE_RUNTIME_DIR"] = os.path.join(root, "run")
    near, far = os.path.join(root, "near"), os.path.join(root, "far")
    trusted.trust(far, keys.own_pair(near)[0].hex())
    serve = [os.path.join(BIN, "famke"), "serve", "--listen", "127.0.0.1:0", "--runner", RUNNER]
    pid, words = cleanup.enter_context(program(*serve, ESTHER_HOME=far, PYTHONPATH=sys.path[0]))
    hosts.add(near, "far", hosts.parse(words[2], keys.own_pair(far)[0].hex()))
    cleanup.callback(control.stop, near)
    client = cleanup.enter_context(closing(Client(near, RUNNER)))
    return client, [client.status("localhost").pid, pid]


def median_seconds(action: Callable[[], object], times: int) -> float:
    samples = []
    for _ in range(times):
        started = time.perf_counter()
        action()
        samples.append(time.perf_counter() - started)
    return statistics.median(samples)


def megabytes(pid: int) -> float:
    with open(f"/proc/{pid}/statm") as statm:
        return int(statm.read().split()[1]) * resource.getpagesize() / 1e6


def round_trips(client: Client, raw: Callable[[], object]) -> list[bool]:
    def call(host: str) -> None:
        with closing(start(client, host, "answer")) as peer:
            peer.receive()

    replies = client.new_channel()
    with closing(start(client, "far", f"echo {replies}")) as echo:
        requests = echo.receive().data.decode()
        trips = raw, lambda: (client.send(requests, SMALL), client.receive([replies]))
        samples = [[median_seconds(trip, TRIPS) for trip in trips] for _ in range(ROUNDS)]
    base, ours = (statistics.median(column) for column in zip(*samples, strict=True))
    detail = f"{ours * 1e6:.0f} us against {base * 1e6:.0f} us"
    verdicts = [report("A channel's round trip between hosts", ours / base, 4, "x raw", detail)]
    for host in ("localhost", "far"):
        seconds = median_seconds(lambda host=host: call(host), 200)
        detail = f"{seconds / base:.0f} raw round trips"
        verdicts.append(report(f"Spawn, send and receive on {host}", seconds * 1e3, 8, "ms", detail))
    return verdicts


def loads(client: Client, kernels: list[int], messages: int, size: int) -> list[bool]:
    def stream(count: int) -> list[float]:
        peer = start(client, "far", f"stream {count}")
        for _ in range(count):
            peer.receive()
        return [megabytes(pid) for pid in (os.getpid(), *kernels)]

    before = stream(messages // 10)
    started = time.perf_counter()
    growth = max(after - earlier for after, earlier in zip(stream(messages), before, strict=True))
    detail = f"{messages / (time.perf_counter() - started):,.0f} a second"
    verdicts = [report(f"Growth of memory over {messages:,} messages", growth, 10, "MB", detail)]
    peer, parcel = start(client, "far", "measure"), Parcel(b"x" * size)
    started = time.perf_counter()
    peer.send(parcel)
    assert int(peer.receive().data) == size
    seconds = time.perf_counter() - started
    return [*verdicts, report(f"A parcel of {size // 10**6} MB", seconds, 60, "s", f"{size / seconds / 1e6:.0f} MB/s")]


def main() -> int:
    messages, size = (2 * 10**6, 500 * 10**6) if "--long" in sys.argv else (10**5, 50 * 10**6)
    with ExitStack() as cleanup:
        client, kernels = two_hosts(cleanup)
        return not all([*round_trips(client, raw_trip(cleanup)), *loads(client, kernels, messages, size)])


if __name__ == "__main__":
    sys.exit(echo_rawly() if "--echo" in sys.argv else main())
