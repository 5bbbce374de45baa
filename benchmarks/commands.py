"""External commands beside bash: a pipe's throughput, a stream's memory, and the cost of starting programs.

The pipe is the system's own, so its target leaves out start-up, which is a fifth of so short a run.
"""

import os
import subprocess
import sys
import tempfile

from measure import ESTHER, medians, report

PRODUCE, CONSUME = "head -c 1000000000 /dev/zero", "wc -c"


def peak_megabytes(command: list[str], environment: dict[str, str]) -> float:
    process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == 0
    return usage.ru_maxrss / 1024


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"ESTHER_HOME": folder}
        subprocess.run([ESTHER, "-c", "1"], env=environment, stdout=subprocess.DEVNULL, check=True)
        pipes = [["bash", "-c", f"{PRODUCE} | {CONSUME}"], [ESTHER, "-c", f"$({PRODUCE}) |> $({CONSUME})"]]
        idle = [["bash", "-c", "/bin/true"], [ESTHER, "-c", "$(/bin/true)"]]
        bash, esther, bash_idle, esther_idle = medians(pipes + idle, environment, rounds=15)
        filtering = [ESTHER, "-c", '$(seq 5000000) |> filter (endsWith "7") |> length']
        memory = peak_megabytes(filtering, environment)
        loops = [
            ["bash", "-c", "for n in {1..1000}; do /bin/true $n; done"],
            [ESTHER, "-c", "mapM_ (\\n -> run $(/bin/true {n})) [1..1000]"],
            [ESTHER, "-c", "mapM_ (\\n -> $(/bin/true {n})) [1..1000]"],
        ]
        loop, shown, read = medians(loops, environment, rounds=7)
    net = (esther - esther_idle) / (bash - bash_idle)
    results = [
        report("1 GB through cmd |> cmd / bash", esther / bash, None, "times", f"{esther:.2f} s, {bash:.2f} s"),
        report("the same, start-up subtracted", net, 1.1, "times"),
        report("filtering 5 million lines, peak memory", memory, 100, "MB"),
        report("starting 1,000 programs / bash", shown / loop, 2, "times", f"{shown:.2f} s, {loop:.2f} s"),
        report("the same, reading each one's lines", read / loop, 2, "times", f"{read:.2f} s"),
    ]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
