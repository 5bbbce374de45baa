"""`parMap` on two cores, beside `map`. Both times include the shell's start."""

import os
import sys
import tempfile

from commands import peak_megabytes
from measure import ESTHER, medians, report, seconds

NFIB = "nfib :: Int -> Int; nfib n = if (n < 2) 1 (nfib (n - 1) + nfib (n - 2) + 1)"
SPEED_UP = 1.7
LOADS = {
    "40 slow items": ("(\\n -> nfib (29 + n rem 2))", 40, 1 / SPEED_UP),
    "20,000 quick items": ("(\\n -> nfib (16 + n rem 2))", 20_000, 1 / SPEED_UP),
    "a million trivial items": ("inc", 1_000_000, None),
}


def line(mapper: str, function: str, count: int) -> list[str]:
    return [ESTHER, "-c", f"[1..{count}] |> {mapper} {function} |> sum"]


def main() -> int:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"ESTHER_HOME": folder, "ESTHER_WORKERS": "2"}
        seconds([ESTHER, "-c", NFIB], environment)
        for name, (function, count, target) in LOADS.items():
            ours, plain = medians([line(each, function, count) for each in ("parMap", "map")], environment, rounds=3)
            detail = f"{ours:.2f} s, {plain:.2f} s: {plain / ours:.2f} times as fast"
            results.append(report(f"parMap / map, {name}", ours / plain, target, "times", detail))
        small, large = [peak_megabytes(line("parMap", "inc", count), environment) for count in (10**6, 10**7)]
    results.append(report("peak memory for ten million items", large, 100, "MB", f"{small:.0f} MB for a million"))
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
