"""`parMap` on two cores, beside `map`. Both times include the shell's start.

`digits` makes text, so it runs in Python, and `nfib` in machine code. `inc` is too quick to be sent to workers.
"""

import os
import sys
import tempfile

from commands import peak_megabytes
from measure import ESTHER, medians, report, seconds

DEFINITIONS = r"""nfib :: Int -> Int; nfib n = if (n < 2) 1 (nfib (n - 1) + nfib (n - 2) + 1)
digits :: Int -> Int; digits n = sum [size (toString k) \\ k <- [1..n]]"""
SPEED_UP = 1.7
LOADS = {
    "40 slow items": ("(\\n -> digits (1000000 + n))", 40, 1 / SPEED_UP),
    "40 slow items in machine code": ("(\\n -> nfib (37 + n rem 2))", 40, 1 / SPEED_UP),
    "20,000 quick items": ("(\\n -> digits (2000 + n rem 2))", 20_000, 1 / SPEED_UP),
    "a million trivial items": ("inc", 1_000_000, 1.5),
}


def line(mapper: str, function: str, count: int) -> list[str]:
    return [ESTHER, "-c", f"[1..{count}] |> {mapper} {function} |> sum"]


def main() -> int:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"ESTHER_HOME": folder, "ESTHER_WORKERS": "2"}
        seconds([ESTHER, "-c", DEFINITIONS], environment)
        for mapper in "parMap", "map":  # So that both find their machine code in the cache.
            seconds(line(mapper, "inc", 10**7), environment)
        for name, (function, count, target) in LOADS.items():
            lines = [line(each, function, count) for each in ("parMap", "map")]
            ours, plain = medians(lines, environment, rounds=15 if function == "inc" else 3)
            results.append(
                report(f"parMap / map, {name}", ours / plain, target, "times", f"{ours:.2f} s, {plain:.2f} s")
            )
        small, large = [peak_megabytes(line("parMap", "id", count), environment) for count in (10**5, 3 * 10**6)]
    results.append(report("peak memory for 3 million items", large, 100, "MB", f"{small:.0f} MB for 100,000"))
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
