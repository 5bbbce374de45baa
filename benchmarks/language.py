"""The programs in `programs`, beside the same ones under runghc, ghc -O2, Hugs, Nushell, xonsh and Python.

Arguments choose programs and peers by name, as in `bin/bench language nfib tree runghc`.
Each program takes its size as an argument, and its processor time at a tiny size is subtracted as start-up.
"""

import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from measure import ESTHER, ROOT, report

FOLDER = os.path.join(ROOT, "benchmarks", "programs")
ROUNDS, PATIENCE = 5, 3.0  # A command is run no more once it has used this many seconds.
TINY, LIMIT = 4, 60  # The size that stands for start-up, and the seconds of processor time at which a run is ended.


class Program(NamedTuple):
    size: int
    targets: dict[str, float]  # The most that Esther's time may be, as a multiple of each peer's.


PROGRAMS = {
    "nfib": Program(30, {"Python": 1.3}),
    "stored": Program(30, {"Python": 1.3}),
    "squares": Program(2_000_000, {"Python": 1.5}),
    "queens": Program(9, {"runghc": 1 / 1.5}),
    "sieve": Program(1500, {"runghc": 1.5, "Hugs": 1}),
    "quicksort": Program(100_000, {"runghc": 1}),
    "quickfilter": Program(100_000, {"runghc": 1.5}),
    "span": Program(20_000, {"runghc": 1}),
    "characters": Program(10_000, {"runghc": 1.5}),
    "tree": Program(30_000, {}),
    "maps": Program(150_000, {}),
    "sorting": Program(50_000, {}),
    "strings": Program(120_000, {}),
    "interpreter": Program(100_000, {}),
    "actions": Program(600_000, {}),
}
GENERAL = [name for name, program in PROGRAMS.items() if not program.targets]  # These are judged by their mean.
RUNNERS = {
    "Esther": ("est", [ESTHER]),
    "runghc": ("hs", ["runghc"]),
    "ghc": ("hs", ["ghc", "-O2", "-v0"]),
    "Hugs": ("hs", ["runhugs", "-h20M"]),
    "Nushell": ("nu", ["nu", "--no-config-file"]),
    "xonsh": ("py", ["xonsh", "--no-rc"]),
    "Python": ("py", [sys.executable]),
}


class Run(NamedTuple):
    seconds: float
    megabytes: float
    status: int
    output: bytes


def run(command: list[str], size: int) -> Run:
    limit = partial(resource.setrlimit, resource.RLIMIT_CPU, (LIMIT, LIMIT))
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen([*command, str(size)], stdout=output, stderr=subprocess.STDOUT, preexec_fn=limit)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        return Run(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, process.returncode, output.read())


def commands(name: str, runners: list[str], scratch: str) -> Iterator[tuple[str, list[str]]]:
    """Give the command of each runner in whose language the program is written."""
    if os.path.exists(library := os.path.join(FOLDER, f"{name}.lib.est")):
        subprocess.run([ESTHER, "install", library], stdout=subprocess.DEVNULL, check=True)
    for runner in runners:
        extension, command = RUNNERS[runner]
        if not os.path.exists(path := os.path.join(FOLDER, f"{name}.{extension}")):
            continue
        if runner == "ghc":
            built = os.path.join(scratch, name)
            subprocess.run([*command, "-outputdir", f"{built}.parts", "-o", built, path], check=True)
            yield runner, [built]
        else:
            yield runner, [*command, path]


def net_seconds(name: str, ways: dict[str, list[str]]) -> dict[str, float]:
    """Return each runner's best time less its best start-up. A peer that fails is left out."""
    idle = {runner: [run(command, TINY)] for runner, command in ways.items()}  # These fill the caches.
    full: dict[str, list[Run]] = {runner: [] for runner in ways}
    for _ in range(ROUNDS):
        for runner, command in ways.items():
            idle[runner].append(run(command, TINY))
            if sum(each.seconds for each in full[runner]) < PATIENCE:
                full[runner].append(run(command, PROGRAMS[name].size))
    times = {}
    for runner, runs in full.items():
        if failed := next((each for each in idle[runner] + runs if each.status), None):
            last_words = " ".join(failed.output[-200:].decode(errors="replace").split())
            cause = f"it took over {LIMIT} s" if failed.seconds > LIMIT - 1 else last_words
            complaint = f"{name} failed under {runner}: {cause}"
            if runner == "Esther":
                sys.exit(complaint)
            print(complaint)
        elif any(each.output != full["Esther"][0].output for each in runs):
            sys.exit(f"{name} prints one thing under Esther and another under {runner}")
        else:
            times[runner] = max(min(runs).seconds - min(idle[runner]).seconds, 0.001)
    return times


def compare(name: str, times: dict[str, float]) -> Iterator[bool]:
    """Report the ratio to each peer that a target names, or else to runghc, with every time beside the first."""
    size, targets = PROGRAMS[name]
    detail = ", ".join(f"{runner} {seconds:.3f}" for runner, seconds in times.items()) + " s"
    peers = [peer for peer in targets or ["runghc"] if peer in times] or list(times)[-1:]
    for peer in peers:
        yield report(f"{name} {size:,} / {peer}", times["Esther"] / times[peer], targets.get(peer), "times", detail)
        detail = ""


def constant_memory(name: str, command: list[str]) -> bool:
    small, large = (run(command, PROGRAMS[name].size // divisor).megabytes for divisor in (10, 1))
    return report(f"{name}, peak memory / a tenth of the size", large / small, 1.1, "times", f"{large:.0f} MB")


def main(arguments: list[str]) -> int:
    if unknown := [word for word in arguments if word not in PROGRAMS and word not in RUNNERS]:
        sys.exit(f"{unknown[0]} is none of: {', '.join([*PROGRAMS, *RUNNERS])}")
    wanted = [runner for runner in RUNNERS if runner in arguments] or list(RUNNERS)
    runners = [runner for runner in RUNNERS if runner in ("Esther", *wanted) and shutil.which(RUNNERS[runner][1][0])]
    if absent := [runner for runner in wanted if runner not in runners]:
        print(f"Not on the path: {', '.join(absent)}")
    verdicts, times = [], {}
    for name in [name for name in PROGRAMS if name in arguments] or PROGRAMS:
        with tempfile.TemporaryDirectory() as scratch:
            os.environ |= {"ESTHER_HOME": os.path.join(scratch, "store"), "XONSH_CACHE_SCRIPTS": "0"}
            ways = dict(commands(name, runners, scratch))
            times[name] = net_seconds(name, ways)
            verdicts += compare(name, times[name])
            if name == "squares":
                verdicts.append(constant_memory(name, ways["Esther"]))
    for peer in runners[1:]:
        if all(peer in times.get(name, ()) for name in GENERAL):
            mean = statistics.geometric_mean(times[name]["Esther"] / times[name][peer] for name in GENERAL)
            target = 0.6 if peer == "runghc" else None
            verdicts.append(report(f"geometric mean of the last {len(GENERAL)} / {peer}", mean, target, "times"))
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
