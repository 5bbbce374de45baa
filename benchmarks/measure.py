"""What the benchmarks share: timing commands in turn, and reporting a figure beside its target."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence

BIN = os.path.dirname(sys.executable)
ESTHER = os.path.join(BIN, "esther")


def seconds(command: Sequence[str], environment: Mapping[str, str]) -> float:
    started = time.perf_counter()
    subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started


def medians(commands: Sequence[Sequence[str]], environment: Mapping[str, str], rounds: int) -> list[float]:
    """Run the commands in turn, so that a busy machine slows them all alike."""
    samples = [[seconds(command, environment) for command in commands] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*samples, strict=True)]


def report(what: str, figure: float, target: float, unit: str, detail: str = "") -> bool:
    verdict = "ok" if figure <= target else "MISSED"
    print(f"{what:<46}{figure:7.2f} {unit:<6} target {target:<5g} {verdict:<7}{detail}")
    return figure <= target
