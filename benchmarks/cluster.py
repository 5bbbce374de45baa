"""`parMapOn` beside the same jobs written in Python with Dask, on a scheduler and two workers on loopback.

Each figure is for a whole process, from its start to its answer.
"""

import os
import subprocess
import sys
import tempfile
from contextlib import closing

from measure import ESTHER, ROOT, medians, report

sys.path.insert(0, os.path.join(ROOT, "tests"))
from support.clusters import Cluster

ESTHER_DEFINITIONS = """
nfib :: Int -> Int
nfib n = if (n < 2) 1 (nfib (n - 1) + nfib (n - 2) + 1)

collatz :: Int -> Int
collatz n = go n 0
where
    go 1 !steps = steps
    go m !steps = go (if (m rem 2 == 0) (m / 2) (3 * m + 1)) (steps + 1)
"""
PYTHON_DEFINITIONS = """
import sys
from distributed import Client

def nfib(n):
    return 1 if n < 2 else nfib(n - 1) + nfib(n - 2) + 1

def collatz(n):
    steps = 0
    while n != 1:
        n, steps = n // 2 if n % 2 == 0 else 3 * n + 1, steps + 1
    return steps

def total(function, items, size):
    chunks = [items[at : at + size] for at in range(0, len(items), size)]
    with Client(sys.argv[1]) as client:
        futures = client.map(lambda chunk: [function(item) for item in chunk], chunks, pure=False)
        print(sum(sum(results) for results in client.gather(futures)))
"""
JOBS = [
    ("100 slow items", "nfib (repeatn 100 28)", "nfib, [28] * 100, 1"),
    ("a million quick items", "collatz [1..1000000]", "collatz, list(range(1, 1000001)), 10000"),
]


def main() -> int:
    results = []
    with tempfile.TemporaryDirectory() as folder, closing(Cluster(folder)) as cluster:
        cluster.add_worker()
        cluster.add_worker()
        environment, script = os.environ | {"ESTHER_HOME": f"{folder}/store"}, f"{folder}/job.est"
        for name, ours, theirs in JOBS:
            with open(script, "w") as file:
                print(
                    ESTHER_DEFINITIONS,
                    f'Start = parMapOn "{cluster.address}" {ours} |> sum |> println',
                    sep="\n",
                    file=file,
                )
            commands = [
                [ESTHER, script],
                [sys.executable, "-c", f"{PYTHON_DEFINITIONS}total({theirs})", cluster.address],
            ]
            answers = {subprocess.check_output(command, env=environment) for command in commands}
            assert len(answers) == 1, answers
            esther, python = medians(commands, environment, rounds=3)
            detail = f"{esther:.2f} s, {python:.2f} s"
            results.append(report(f"parMapOn, {name} / Python with Dask", esther / python, 1.3, "times", detail))
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
