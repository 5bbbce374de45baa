"""Arithmetic in machine code, beside the same programs in `programs` under ghc -O2. Arguments choose programs.

Processor time at a tiny size is subtracted as start-up. Warming up in Python and loading the code are not.
"""

import os
import shutil
import sys
import tempfile

from language import TINY, commands, run
from measure import report

ROUNDS = 3
PROGRAMS = {
    "nfib": (40, 1.5),
    "collatz": (2_000_000, 1.5),
    "mandelbrot": (2000, 1.5),
    "primes": (2_000_000, None),
    "integral": (200_000_000, None),
}


def compare(name: str, scratch: str) -> bool:
    (size, target), ways = PROGRAMS[name], dict(commands(name, ["Esther", "ghc"], scratch))
    run(ways["Esther"], TINY)  # This installs the library.
    first = run(ways["Esther"], size)
    rounds = [{(who, n): run(ways[who], n) for who in ways for n in (TINY, size)} for _ in range(ROUNDS)]
    best = {key: min(each[key] for each in rounds) for key in rounds[0]}
    if {(each.status, each.output) for each in (first, best["Esther", size])} != {(0, best["ghc", size].output)}:
        sys.exit(f"{name} prints one thing under Esther and another under ghc")
    own, peer = (best[who, size].seconds - best[who, TINY].seconds for who in ("Esther", "ghc"))
    compiling = first.seconds - best["Esther", size].seconds
    detail = f"Esther {own:.3f}, ghc {peer:.3f} s; the first run takes {compiling:.2f} s more"
    return report(f"{name} {size:,} / ghc -O2", own / peer, target, "times", detail)


def main(arguments: list[str]) -> int:
    if unknown := [word for word in arguments if word not in PROGRAMS]:
        sys.exit(f"{unknown[0]} is none of: {', '.join(PROGRAMS)}")
    if not shutil.which("ghc"):
        print("Not on the path: ghc")
        return 0
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["ESTHER_HOME"] = os.path.join(scratch, "store")
        verdicts = [compare(name, scratch) for name in arguments or PROGRAMS]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
