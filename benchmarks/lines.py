"""The processor time of typical lines in a running shell. `--each` lists them.

Code is compiled when it is first needed, so each line is also run, on next to no data. `N` is a new number
each time, so a line never finds its own code compiled. The first time, it also compiles the library code that it uses.
The slowest has no target: it is fused into a dozen functions, and no one step of that stands out.
"""

import os
import statistics
import sys
import tempfile
import time

from measure import report, silenced

from esther.session.session import Session
from esther.shell import start
from esther.system import limits

ROUNDS = 15
LINES = (
    "N * 2 + 1",
    "map (\\x -> x * N) [1..5]",
    "sum [x * x \\\\ x <- [1..9] | x rem 2 == N rem 2]",
    "let fac n = if (n < 2) N (n * fac (n - 1)) in fac 5",
    "double x = x * 2 + N",
    '$"{N} items cost {toReal N * 1.5}"',
    'words "to be or not N" |> map toUpperCase |> sort |> join ","',
    'ls "." |> filter (\\f -> f.size > N) |> sortOn .size |> map .name',
    'readLines "log" |> filter (contains "N") |> length',
    'open "sales.csv" |> filter (\\r -> r.amount > N) |> countBy .region',
    'do { text <- readFile "log"; println (toString (size text + N)) }',
    'argv $(grep -c {N} {"log"})',
)


def milliseconds(session: Session, line: str, number: int) -> float:
    began = time.thread_time()
    session.run_line(line.replace("N", str(number)))
    return (time.thread_time() - began) * 1e3


def main() -> int:
    with tempfile.TemporaryDirectory() as folder, limits.room(), silenced():
        os.environ["ESTHER_HOME"] = os.path.join(folder, "store")
        os.chdir(folder)
        for name, text in {"log": "one 1\ntwo 2\n", "sales.csv": "region,amount\nnorth,500\nsouth,7\n"}.items():
            with open(name, "w") as file:
                file.write(text)
        shells = [start.open_session() for _ in range(4)]
        first = [[milliseconds(session, line, 0) for line in LINES] for session in shells][1:]  # One installs.
        later = [[milliseconds(shells[-1], line, number + 1) for line in LINES] for number in range(ROUNDS)]
    cold, warm = ([statistics.median(column) for column in zip(*each, strict=True)] for each in (first, later))
    for line, new, usual in zip(LINES, cold, warm, strict=True) if "--each" in sys.argv else ():
        print(f"{usual:6.1f} ms, at first {new:5.1f}  {line}")
    results = [
        report(f"the median of {len(LINES)} typical lines", statistics.median(warm), 10, "ms"),
        report("the slowest of them", max(warm), None, "ms"),
        report(
            "the median, the first time in a shell", statistics.median(cold), None, "ms", f"slowest {max(cold):.0f} ms"
        ),
    ]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
