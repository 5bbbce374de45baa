"""Esther across hosts on loopback with CURVE, beside its peers. Dask is measured if it is installed.

Arguments choose among the measures; the default is all of them.
"""

import importlib.util
import multiprocessing
import os
import select
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from kernel import megabytes, raw_trip
from measure import BIN, ESTHER, report

from famke.admin import control

FAMKE = os.path.join(BIN, "famke")
VALUES, ROUNDS, TRIPS, CALLS, NODES = 500_000, 15, 300, 20, 32


def famke(home: str, *arguments: str) -> str:
    done = subprocess.run([FAMKE, *arguments], env=os.environ | {"ESTHER_HOME": home}, capture_output=True, check=True)
    return done.stdout.decode().strip()


@contextmanager
def node(caller: str, home: str, name: str, rights: Sequence[str] = (), program: Sequence[str] = ()) -> Iterator[None]:
    famke(home, "trust", famke(caller, "key"), *rights)
    command = [*(program or [FAMKE]), "serve", "--listen", "127.0.0.1:0", "--name", name]
    with subprocess.Popen(command, env=os.environ | {"ESTHER_HOME": home}, stdout=subprocess.PIPE, text=True) as kernel:
        assert kernel.stdout is not None
        address = next(word for word in kernel.stdout.readline().split() if "127.0.0.1:" in word)
        famke(caller, "host", "add", name, address.removeprefix("tcp://"), famke(home, "key"))
        try:
            yield
        finally:
            kernel.terminate()


class Shell:
    """An `esther` that takes one line after another, so that it and its peer can be measured in turn."""

    def __init__(self, folder: str, cleanup: ExitStack) -> None:
        self.folder, self.home, self.cleanup = folder, os.path.join(folder, "caller"), cleanup
        cleanup.callback(famke, self.home, "stop")
        self.add_node("n0")
        pipe, environment = subprocess.PIPE, os.environ | {"ESTHER_HOME": self.home}
        self.process = cleanup.enter_context(
            subprocess.Popen(
                [ESTHER, "--out", "raw"], env=environment, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT, bufsize=0
            )
        )
        self.seconds('on "n0" (pure 0)')

    def add_node(self, name: str) -> None:
        self.cleanup.enter_context(node(self.home, os.path.join(self.folder, name), name))

    def seconds(self, action: str, before: str = "pure 0", meanwhile: Callable[[], None] = lambda: None) -> float:
        """Time an action, in a `do` block that starts with `before`."""
        timing = f"start <- now; _ <- ({action}) >>= evaluate; now |> secondsBetween start |> abs"
        self.process.stdin.write(f"do {{ {before}; {timing} }}\n".encode())
        while not select.select([self.process.stdout], [], [], 0.2)[0]:
            meanwhile()
        return float(self.process.stdout.readline())


def repeated(action: Callable[[], object], times: int) -> float:
    started = time.perf_counter()
    for _ in range(times):
        action()
    return time.perf_counter() - started


def in_turn(*measures: Callable[[], float]) -> list[float]:
    samples = [[measure() for measure in measures] for _ in range(ROUNDS)]
    return [statistics.median(column) for column in zip(*samples, strict=True)]


def exactly(expected: int) -> str:
    return f"\\n -> if (n == {expected}) n undef"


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


def through_a_stage(count: int) -> str:
    return f'[1..{count}] |> at "n0" (map ((*) 2)) |> sum |> {exactly(count * (count + 1))}'


def stream(shell: Shell) -> bool:
    ours, queues = shell.seconds(through_a_stage(VALUES)), through_queues()
    detail = f"{VALUES / ours:,.0f} a second against {VALUES / queues:,.0f}"
    return report("Values through `at` / multiprocessing.Queue", ours / queues, 0.5, "times", detail)


def trip(shell: Shell) -> bool:
    """Each side sends an evaluated `Int`, to a channel that the other side made.

    There is no target: the peer's own time varies fourfold from run to run, and the ratio with it.
    """
    server = "do { own <- newChannel; send hand own; forever (receive own >>= send back) } :: IO UNIT"
    trips = "mapM_ (\\n -> evaluate n >>= send there >>| receive back) [1..{}]".format
    before = f'hand <- newChannel; back <- newChannel; p <- spawn "n0" ({server}); there <- receive hand; {trips(20)}'
    with ExitStack() as cleanup:
        raw = raw_trip(cleanup)
        ours, base = in_turn(
            lambda: shell.seconds(f"{trips(TRIPS)} >>| cancel p", before), lambda: repeated(raw, TRIPS)
        )
    detail = f"{ours / TRIPS * 1e6:.0f} us against {base / TRIPS * 1e6:.0f} us"
    return report("A typed channel's round trip / raw pyzmq", ours / base, None, "times", detail)


def call(shell: Shell) -> bool:
    def calls() -> float:
        return shell.seconds(f'mapM (\\n -> on "n0" (pure n)) [1..{CALLS}]')

    if not importlib.util.find_spec("distributed"):
        print(f"A warm `on` takes {in_turn(calls)[0] / CALLS * 1e3:.1f} ms; install `distributed` to compare with Dask")
        return True
    from distributed import Client, LocalCluster

    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        ours, dask = in_turn(calls, lambda: repeated(lambda: client.submit(abs, 1, pure=False).result(), CALLS))
    detail = f"{ours / CALLS * 1e3:.1f} ms against {dask / CALLS * 1e3:.1f} ms"
    return report("A warm `on` / a Dask task", ours / dask, 1, "times", detail)


def memory(shell: Shell) -> bool:
    """Watch the shell, both kernels and the stage. A stream's elements travel in batches."""

    def peaks(count: int) -> list[float]:
        def look() -> None:
            [(near, _)], [(far, _)] = control.statuses(shell.home), control.statuses(os.path.join(shell.folder, "n0"))
            with suppress(OSError):
                for stage in far.processes:
                    samples.append([megabytes(pid) for pid in (shell.process.pid, near.pid, far.pid, stage.pid)])

        samples: list[list[float]] = []
        shell.seconds(through_a_stage(count), meanwhile=look)
        return [max(column) for column in zip(*samples, strict=True)]

    short, long = peaks(10**6), peaks(10**7)
    growth = max(after - before for before, after in zip(short, long, strict=True))
    return report("Memory for 10 million values, over 1 million", growth, 10, "MB", f"at most {max(long):.0f} MB")


def large(shell: Shell) -> bool:
    size = 500 * 10**6
    seconds = shell.seconds(f'on "n0" (pure (repeatText {size} "x")) |> size |> {exactly(size)}')
    return report("A value of 500 MB", seconds, 60, "s", f"{size / seconds / 1e6:.0f} MB/s")


def fan(shell: Shell) -> bool:
    names = [f"n{number}" for number in range(NODES)]
    for name in names[1:]:
        shell.add_node(name)
    hosts = str(names).replace("'", '"')
    seconds = shell.seconds(f"onEach {hosts} (sleep 2)", f"onEach {hosts} (pure 0)")
    return report(f"onAll over {NODES} nodes / its slowest", seconds / 2, 1.25, "times", f"{seconds:.2f} s")


def main() -> int:
    measures = {measure.__name__: measure for measure in (trip, call, stream, memory, large, fan)}
    if not measures.keys() >= set(sys.argv[1:]):
        sys.exit(f"The measures are {', '.join(measures)}")
    with tempfile.TemporaryDirectory() as folder, ExitStack() as cleanup:
        shell = Shell(folder, cleanup)
        verdicts = [measures[name](shell) for name in sys.argv[1:] or measures]
    return not all(verdicts)


if __name__ == "__main__":
    sys.exit(main())
