"""Esther across hosts on loopback with CURVE, beside its peers. Dask is measured if it is installed."""

import importlib.util
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from measure import BIN, ESTHER, report

FAMKE = os.path.join(BIN, "famke")
VALUES, CALLS, NODES = 500_000, 200, 32


def famke(home: str, *arguments: str) -> str:
    done = subprocess.run([FAMKE, *arguments], env=os.environ | {"ESTHER_HOME": home}, capture_output=True, check=True)
    return done.stdout.decode().strip()


@contextmanager
def node(caller: str, home: str, name: str) -> Iterator[None]:
    famke(home, "trust", famke(caller, "key"))
    command = [FAMKE, "serve", "--listen", "127.0.0.1:0", "--name", name]
    with subprocess.Popen(command, env=os.environ | {"ESTHER_HOME": home}, stdout=subprocess.PIPE, text=True) as kernel:
        assert kernel.stdout is not None
        address = next(word for word in kernel.stdout.readline().split() if "127.0.0.1:" in word)
        famke(caller, "host", "add", name, address.removeprefix("tcp://"), famke(home, "key"))
        try:
            yield
        finally:
            kernel.terminate()


def timed(home: str, warm_up: str, action: str) -> float:
    """Return how long an action takes in a shell that has already run `warm_up`."""
    line = f"do {{ {warm_up}; start <- now; _ <- ({action}) >>= evaluate; now |> secondsBetween start |> abs }}"
    done = subprocess.run(
        [ESTHER, "--out", "raw", "-c", line], env=os.environ | {"ESTHER_HOME": home}, stdout=subprocess.PIPE, check=True
    )
    return float(done.stdout)


def double(inbox: "multiprocessing.Queue[int]", outbox: "multiprocessing.Queue[int]") -> None:
    for _ in range(VALUES):
        outbox.put(inbox.get() * 2)


def through_queues() -> float:
    inbox: multiprocessing.Queue[int] = multiprocessing.Queue()
    outbox: multiprocessing.Queue[int] = multiprocessing.Queue()
    worker = multiprocessing.Process(target=double, args=(inbox, outbox))
    worker.start()
    started = time.perf_counter()
    for number in range(VALUES):
        inbox.put(number)
    assert sum(outbox.get() for _ in range(VALUES)) == VALUES * (VALUES - 1)
    worker.join()
    return time.perf_counter() - started


def through_dask() -> float:
    from distributed import Client, LocalCluster

    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        client.submit(abs, 0).result()
        started = time.perf_counter()
        for number in range(CALLS):
            client.submit(abs, number, pure=False).result()
        return time.perf_counter() - started


def main() -> int:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        home, warm = os.path.join(folder, "caller"), 'on "n0" (pure 0)'
        stack.callback(famke, home, "stop")
        stack.enter_context(node(home, os.path.join(folder, "n0"), "n0"))
        stream, queues = timed(home, warm, f'[1..{VALUES}] |> at "n0" (map ((*) 2)) |> sum'), through_queues()
        results = [
            report("values through `at` / multiprocessing.Queue", stream / queues, 0.5, "times", f"{stream:.2f} s")
        ]
        calls = timed(home, warm, f'mapM (\\n -> on "n0" (pure n)) [1..{CALLS}]')
        detail = f"{calls / CALLS * 1e3:.1f} ms"
        if importlib.util.find_spec("distributed"):
            results.append(report("a warm `on` / a Dask task", calls / through_dask(), 1, "times", detail))
        else:
            print(f"a warm `on` takes {detail}; install `distributed` to compare it with Dask")
        server = "do { own <- newChannel; send c own; forever (receive own >>= \\n -> send r (n + 0)) }"
        echo = f'c <- newChannel; r <- newChannel; p <- spawn "n0" ({server} :: IO UNIT); there <- receive c'
        trips = timed(home, echo, "mapM_ (\\n -> send there n >>| receive r) [1..2000]")
        print(f"a typed channel's round trip takes {trips / 2000 * 1e6:.0f} us")
        large = timed(
            home, warm, 'on "n0" (pure (repeatText 500000000 "x")) |> size |> \\n -> if (n == 500000000) n undef'
        )
        print(f"a 500 MB value arrives in {large:.1f} s")
        names = [f"n{number}" for number in range(NODES)]
        for name in names[1:]:
            stack.enter_context(node(home, os.path.join(folder, name), name))
        hosts = str(names).replace("'", '"')
        slowest = timed(home, f"onEach {hosts} (pure 0)", f"onEach {hosts} (sleep 2)")
        results.append(
            report(f"onAll over {NODES} nodes / its slowest", slowest / 2, 1.25, "times", f"{slowest:.2f} s")
        )
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
