"""The rows of docs/performance.md: which suite measures each, by what name, and how the page words it."""

from typing import NamedTuple


class Part(NamedTuple):
    """The suite's `arguments` spare it what the page does not show."""

    suite: str
    arguments: str
    rows: dict[str, str]


PARTS = [
    Part("startup", "", {
        "warm line / python -c pass": "`esther -c '40 + 2'`, beside `python -c pass`",
        "first run, installing the library": "The first run, which installs the library",
    }),
    Part("prompt", "", {"first prompt, 10,000 entries of history": "The first prompt, with 10,000 lines of history"}),
    Part("lines", "", {"the median of 12 typical lines": "Checking and compiling a typical line"}),
    Part("editor", "", {
        "diagnostics for 500 lines, after a change": "An editor's errors after a change, in a script of 500 lines",
        "completion in those lines": "An editor's completion in that script",
    }),
    Part("commands", "", {
        "starting 1,000 programs / bash": "Starting 1,000 programs, beside bash",
        "1 GB through cmd |> cmd / bash": "1 GB through a pipe, beside bash",
        "filtering 5 million lines, peak memory": "Memory to filter 5 million lines",
    }),
    Part("sh", "", {
        "counting to 100,000 / bash": "`esther sh` counting to 100,000, beside bash",
        "reading 40,000 lines / bash": "`esther sh` reading 40,000 lines, beside bash",
        "configure / dash": "`esther sh` running a `configure` script, beside dash",
    }),
    Part("data", "", {
        "filter, group, sum of 3,000,000 rows / a loop": "Filter, group and sum 3 million CSV rows, beside Python",
        "the same of 500,000 rows / a loop": "The same of 500,000 rows",
        "the same with quoted cells / a loop": "The same of 500,000 rows with quoted cells",
        "join and group of 3,000,000 / a loop": "Join and group 3 million rows, beside Python",
        "change a column and write 500,000 / a loop": "Change a column and write 500,000 rows, beside Python",
        "peak memory of any of those": "Memory for any of those queries",
    }),
    Part("language", "runghc quicksort quickfilter tree maps sorting strings interpreter actions", {
        "quicksort 100,000 / runghc": "Lazy quicksort of 100,000 by comprehensions, beside `runghc`",
        "quickfilter 100,000 / runghc": "The same with `filter`",
        "geometric mean of the last 6 / runghc": "Six general programs, geometric mean, beside `runghc`",
    }),
    Part("native", "nfib collatz mandelbrot", {
        "nfib 40 / ghc -O2": "Recursion in machine code (`nfib`), beside `ghc -O2`",
        "collatz 2,000,000 / ghc -O2": "A loop on Ints (`collatz`), beside `ghc -O2`",
        "mandelbrot 2,000 / ghc -O2": "A loop on Reals (`mandelbrot`), beside `ghc -O2`",
    }),
    Part("parallel", "", {
        "parMap / map, 40 slow items": "`parMap` of 40 slow items on two cores, beside `map`",
        "parMap / map, 20,000 quick items": "The same of 20,000 quick items",
        "parMap / map, a million trivial items": "The same of a million trivial items",
    }),
    Part("bootstrap", "", {
        "First contact, with the bundle to build": "The first `on` to a bare ssh host, which is sent Esther",
    }),
    Part("hosts", "call", {"A warm `on` / a Dask task": "`on` to a connected host, beside a Dask task"}),
    Part("transfer", "tree", {"push of 5,000 small files / scp -r": "`push` of 5,000 small files, beside `scp -r`"}),
]  # fmt: skip
HEADING = "| Work | Figure | Target | Detail |\n|---|---|---|---|\n"


class Figure(NamedTuple):
    what: str
    value: float
    target: float | None
    unit: str
    detail: str


def updated(page: str, suite: str, figures: list[Figure]) -> str:
    """Rewrite the rows that show any of these figures."""
    labels = {what: label for part in PARTS if part.suite == suite for what, label in part.rows.items()}
    rows = {labels[each.what]: _row(labels[each.what], each) for each in figures if each.what in labels}
    return "".join(rows.get(line[2:].partition(" | ")[0], line) for line in page.splitlines(keepends=True))


def _row(label: str, figure: Figure) -> str:
    _, value, target, unit, detail = figure
    verdict = "" if target is None else f"{target:.3g}" + ("" if value <= target else ", **missed**")
    shown = f"{value:.{0 if value >= 10 else 2}f} {unit}".removesuffix(" times")
    return f"| {label} | {shown} | {verdict} | {detail} |\n"
