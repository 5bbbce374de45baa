"""Filtering and summing a CSV file, beside a hand-written Python loop, and Nushell if `nu` is on the path.

Also how `open` grows with the number of columns.
"""

import os
import shutil
import sys
import tempfile

from commands import peak_megabytes
from measure import ESTHER, medians, report

ROWS = 500_000
REGIONS = ("north", "south", "east", "west")
LOOP = """
import csv, sys
with open(sys.argv[1], newline="") as file:
    print(sum(float(row["amount"]) for row in csv.DictReader(file) if row["region"] == "north"))
"""
TIGHT_LOOP = """
import csv, sys
with open(sys.argv[1], newline="") as file:
    print(sum(float(row[2]) for row in csv.reader(file) if row[1] == "north"))
"""


def table(path: str, rows: int) -> str:
    with open(path, "w") as file:
        file.write("id,region,amount,customer\n")
        file.writelines(f"{n},{REGIONS[n % 4]},{n * 37 % 10000 / 100},customer {n % 977}\n" for n in range(rows))
    return path


def opening_wide(folder: str, columns: int) -> list[str]:
    with open(path := os.path.join(folder, f"{columns}.csv"), "w") as file:
        file.write(",".join(f"c{at}" for at in range(columns)) + "\n")
        file.writelines(",".join(f"{at * row}{'.5' * (at % 2)}" for at in range(columns)) + "\n" for row in range(20))
    return [ESTHER, "-c", f'open "{path}" |> length']


def line(path: str) -> list[str]:
    return [
        ESTHER,
        "-c",
        f'readCsv "{path}" |> filter (\\r -> r.region == "north") |> map (\\r -> (r.amount :: Real)) |> sum',
    ]


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"ESTHER_HOME": os.path.join(folder, "store")}
        small, large = (
            table(os.path.join(folder, "small.csv"), ROWS),
            table(os.path.join(folder, "large.csv"), 10 * ROWS),
        )
        commands = [line(small), [sys.executable, "-c", LOOP, small], [sys.executable, "-c", TIGHT_LOOP, small]]
        if nushell := shutil.which("nu"):
            commands.append([nushell, "-n", "-c", f"open {small} | where region == north | get amount | math sum"])
        medians(commands[:1], environment, rounds=1)
        ours, by_name, by_position, *theirs = medians(commands, environment, rounds=5)
        memory = [peak_megabytes(line(path), environment) for path in (small, large)]
        narrow, wide = medians([opening_wide(folder, count) for count in (1250, 5000)], environment, rounds=3)
    results = [
        report("500,000 rows / a csv.DictReader loop", ours / by_name, 2, "times", f"{ours:.2f} s, {by_name:.2f} s"),
        report("the same / a csv.reader loop", ours / by_position, 2, "times", f"{by_position:.2f} s"),
        *[report("the same / Nushell", ours / each, 1, "times", f"{each:.2f} s") for each in theirs],
        report("peak memory for 5,000,000 rows", memory[1], 100, "MB", f"{memory[0]:.0f} MB for 500,000"),
        report("open with 5,000 columns / with 1,250", wide / narrow, 4, "times", f"{wide:.2f} s, {narrow:.2f} s"),
    ]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
