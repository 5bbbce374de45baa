"""What a redefinition costs: in a large store beside a small one, and with many users beside installing them."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measure import ESTHER, report

NAMES, USERS, ROUNDS = 10_000, 200, 5


def seconds(home: str, *arguments: str) -> float:
    started = time.perf_counter()
    subprocess.run([ESTHER, *arguments], env=os.environ | {"ESTHER_HOME": home}, capture_output=True, check=True)
    return time.perf_counter() - started


def script(folder: str, name: str, lines: list[str]) -> str:
    (path := Path(folder, name)).write_text("\n".join(lines) + "\n")
    return str(path)


def without_users(folder: str) -> bool:
    small, large = os.path.join(folder, "small"), os.path.join(folder, "large")
    names = [f"name{n} x = name{n // 2} x + {n}" for n in range(1, NAMES)]
    seconds(large, "install", script(folder, "many.est", ["name0 x = x + 0", *names]))
    rounds = [[seconds(home, "-c", f"alone = {n}") for home in (small, large)] for n in range(6 * ROUNDS)]
    few, many = map(statistics.median, zip(*rounds[1:], strict=True))
    return report("no users, among 10,000 names / alone", many / few, 1.1, "times", f"{many * 1e3:.0f} ms")


def with_users(folder: str) -> bool:
    """Each round has new users, so that it is the first change of each that is timed."""
    home, rounds = os.path.join(folder, "users"), []
    for turn in range(ROUNDS):
        seconds(home, "-c", f"slug{turn} t = toLowerCase t +++ toString {turn}")
        users = [f'user{turn}_{n} t = slug{turn} (t +++ "{n}") +++ ".md"' for n in range(USERS)]
        installing = seconds(home, "install", script(folder, f"users{turn}.est", users))
        rounds.append((installing, seconds(home, "-c", f"slug{turn} t = trim t +++ toString {turn}")))
    installing, following = map(statistics.median, zip(*rounds, strict=True))
    detail = f"{following:.2f} s against {installing:.2f} s"
    return report("200 users follow / are installed", following / installing, 2, "times", detail)


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        results = [with_users(folder), without_users(folder)]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
