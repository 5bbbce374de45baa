"""What the benchmarks share: timing commands in turn, and reporting a figure beside its target."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

BIN = os.path.dirname(sys.executable)
ESTHER = os.path.join(BIN, "esther")
ROOT = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
RECORD = "BENCHMARK_RECORD"  # Names a file to which each figure is added, as a line of JSON.


def seconds(command: Sequence[str], environment: Mapping[str, str]) -> float:
    started = time.perf_counter()
    subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started


def medians(commands: Sequence[Sequence[str]], environment: Mapping[str, str], rounds: int) -> list[float]:
    """Run the commands in turn, so that a busy machine slows them all alike."""
    samples = [[seconds(command, environment) for command in commands] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*samples, strict=True)]


@contextmanager
def silenced() -> Iterator[None]:
    saved = os.dup(1)
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def report(what: str, figure: float, target: float | None, unit: str, detail: str = "") -> bool:
    """Print a figure, and return whether it is at most its target, if it has one."""
    is_met = target is None or figure <= target
    verdict = "" if target is None else f"target {target:<5.3g} {'ok' if is_met else 'MISSED'}"
    print(f"{what:<46}{figure:7.2f} {unit:<6} {verdict:<20}{detail}", flush=True)
    if path := os.environ.get(RECORD):
        with open(path, "a") as file:
            print(json.dumps([what, figure, target, unit, detail]), file=file)
    return is_met
