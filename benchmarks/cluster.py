"""`parMapOn` beside the same jobs written in Python with Dask, on a scheduler and two workers on loopback.

Each figure is for a whole process, from its start to its answer. Python's chunks and results are arrays: with lists,
which Dask walks item by item, its quick job takes four times as long.
The work makes text, so that neither side runs it as machine code.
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
digits :: Int -> Int
digits n = sum [size (toString k) \\\\ k <- [1..n]]
"""
PYTHON_DEFINITIONS = """
import sys
from array import array
from distributed import Client

def digits(n):
    return sum(len(str(k)) for k in range(1, n + 1))

def total(function, items, size):
    chunks = [array("q", items[at : at + size]) for at in range(0, len(items), size)]
    with Client(sys.argv[1]) as client:
        futures = client.map(lambda chunk: array("q", map(function, chunk)), chunks, pure=False)
        print(sum(sum(results) for results in client.gather(futures)))
"""
JOBS = [
    ("100 slow items", "digits (repeatn 100 500000)", "digits, [500000] * 100, 1"),
    ("500,000 quick items", "digits (repeatn 500000 100)", "digits, [100] * 500000, 10000"),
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
