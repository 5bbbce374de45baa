"""Queries on a CSV file, by processor time, beside hand-written Python loops, and DuckDB and Nushell where installed.

Also their memory, and how `open` grows with the number of columns.
"""

import os
import random
import shutil
import statistics
import subprocess
import sys
import tempfile
from contextlib import chdir
from datetime import date, timedelta
from importlib.util import find_spec
from typing import NamedTuple

from measure import ESTHER, medians, report

ROWS, FEWER, CUSTOMERS, ROUNDS = 3_000_000, 500_000, 5000, 3
REGIONS = ("north", "south", "east", "west")


class Query(NamedTuple):
    """Each version reads the file FILE, and the loop gets its `rows` after the `header`."""

    line: str
    loop: str
    sql: str
    nushell: str = ""


READER = """
import csv
rows = csv.reader(open("FILE", newline=""))
header = next(rows)
"""
GROUP = Query(
    r'open "FILE" |> filter (\r -> r.qty > 2) |> foldBy .region (\total r -> total + r.amount) 0.0',
    """
totals = {}
for row in rows:
    if int(row[4]) > 2:
        totals[row[2]] = totals.get(row[2], 0.0) + float(row[5])
print(totals)
""",
    "select region, sum(amount) from 'FILE' where qty > 2 group by region",
    "open FILE | where qty > 2 | group-by region | items {|key, rows| [$key ($rows.amount | math sum)] }",
)
JOIN = Query(
    r"""do { customers <- open "customers.csv"; open "FILE" |> \sales -> joinOn .customer .customer sales customers
        |> foldBy (\(_, c) -> c.segment) (\total (s, _) -> total + s.amount) 0.0 }""",
    """
customers = csv.reader(open("customers.csv", newline=""))
next(customers)
segments, totals = {customer: segment for customer, segment in customers}, {}
for row in rows:
    if (segment := segments.get(row[3])) is not None:
        totals[segment] = totals.get(segment, 0.0) + float(row[5])
print(totals)
""",
    "select segment, sum(amount) from 'FILE' join 'customers.csv' using (customer) group by segment",
)
CHANGE = Query(
    r'open "FILE" |> map (\r -> {r & amount = r.amount * 1.2}) |> write "out.csv"',
    """
with open("out.csv", "w", newline="") as file:
    writer = csv.writer(file)
    writer.writerow(header)
    for row in rows:
        row[5] = float(row[5]) * 1.2
        writer.writerow(row)
""",
    "copy (select * replace (amount * 1.2 as amount) from 'FILE') to 'out.csv'",
)
BEST = Query(
    'open "FILE" |> sortOnDesc .amount |> take 10 |> map .id',
    """
import heapq
print([row[0] for row in heapq.nlargest(10, rows, key=lambda row: float(row[5]))])
""",
    "select id from 'FILE' order by amount desc limit 10",
)
GATHER = Query(
    r'open "FILE" |> groupBy .region |> map (\g -> (g.key, length g.items, sum (map .amount g.items)))',
    """
groups = {}
for row in rows:
    groups.setdefault(row[2], []).append(float(row[5]))
print([(key, len(items), sum(items)) for key, items in groups.items()])
""",
    "select region, count(*), sum(amount) from 'FILE' group by region",
)
MONTHS = Query(
    r'open "FILE" |> foldBy (\r -> (r.region, startOf Month r.date)) (\total r -> total + r.amount) 0.0',
    """
totals = {}
for row in rows:
    key = row[2], row[1][:7]
    totals[key] = totals.get(key, 0.0) + float(row[5])
print(totals)
""",
    "select region, date_trunc('month', date), sum(amount) from 'FILE' group by all",
)
CASES = (
    ("filter, group, sum of 3,000,000 rows", GROUP, "sales.csv", 1.0),
    ("the same of 500,000 rows", GROUP, "fewer.csv", 1.5),
    ("the same with quoted cells", GROUP, "quoted.csv", 2),
    ("join and group of 3,000,000", JOIN, "sales.csv", 1.5),
    ("change a column and write 500,000", CHANGE, "fewer.csv", 2),
    ("the best 10 of 3,000,000", BEST, "sales.csv", 1.5),
    ("group by region and month, 3,000,000", MONTHS, "sales.csv", None),
    ("groupBy, then count and sum, 500,000", GATHER, "fewer.csv", None),
)


def write_sales(path: str, rows: int, customer: str = "c{}") -> None:
    pick, days = random.Random(1).randrange, [str(date(2023, 1, 1) + timedelta(day)) for day in range(700)]
    with open(path, "w") as file:
        file.write("id,date,region,customer,qty,amount\n")
        for n in range(rows):
            name, amount = customer.format(pick(CUSTOMERS)), pick(100_000) / 100
            file.write(f"{n},{days[pick(700)]},{REGIONS[pick(4)]},{name},{pick(1, 10)},{amount:.2f}\n")


def versions(query: Query, path: str) -> dict[str, list[str]]:
    """The loop is in a function, where Python's variables are quicker."""
    loop = "def main():" + (READER + query.loop).replace("\n", "\n    ") + "\nmain()"
    commands = {"Esther": [ESTHER, "-c", query.line], "loop": [sys.executable, "-c", loop]}
    if find_spec("duckdb"):
        commands["DuckDB"] = [sys.executable, "-c", f"import duckdb; print(duckdb.execute({query.sql!r}).fetchall())"]
    if query.nushell and path == "fewer.csv" and (nushell := shutil.which("nu")):
        commands["Nushell"] = [nushell, "-n", "-c", query.nushell]
    return {name: [*command[:-1], command[-1].replace("FILE", path)] for name, command in commands.items()}


def cost(command: list[str], environment: dict[str, str]) -> tuple[float, float]:
    """Return seconds of processor time, and the peak in megabytes."""
    process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == 0, command
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def opening_wide(folder: str, columns: int) -> list[str]:
    with open(path := os.path.join(folder, f"{columns}.csv"), "w") as file:
        file.write(",".join(f"c{at}" for at in range(columns)) + "\n")
        file.writelines(",".join(f"{at * row}{'.5' * (at % 2)}" for at in range(columns)) + "\n" for row in range(20))
    return [ESTHER, "-c", f'open "{path}" |> length']


def main() -> int:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        environment = os.environ | {"ESTHER_HOME": os.path.join(folder, "store")}
        write_sales("sales.csv", ROWS)
        write_sales("fewer.csv", FEWER)
        write_sales("quoted.csv", FEWER, '"c{}, Inc"')
        with open("customers.csv", "w") as file:
            file.writelines(["customer,segment\n", *[f"c{n},s{n % 7}\n" for n in range(CUSTOMERS)]])
        cost([ESTHER, "-c", 'open "customers.csv"'], environment)
        results, peaks = [], []
        for title, query, path, target in CASES:
            commands = versions(query, path)
            rounds = [{name: cost(command, environment) for name, command in commands.items()} for _ in range(ROUNDS)]
            seconds = {name: statistics.median([each[name][0] for each in rounds]) for name in commands}
            detail = ", ".join([f"{name} {its:.2f}" for name, its in seconds.items()]) + " s"
            results.append(report(f"{title} / a loop", seconds["Esther"] / seconds["loop"], target, "times", detail))
            peaks += [each["Esther"][1] for each in rounds]
        narrow, wide = medians([opening_wide(folder, count) for count in (1250, 5000)], environment, rounds=3)
    results += [
        report("peak memory of any of those", max(peaks), 100, "MB"),
        report("open with 5,000 columns / with 1,250", wide / narrow, 4, "times", f"{wide:.2f} s, {narrow:.2f} s"),
    ]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
