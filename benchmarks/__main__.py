"""Runs every suite in this folder, or the one named, each in a process of its own. Exits 1 if a target is missed."""

import argparse
import compileall
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import RECORD, ROOT

FOLDER, PAGE = Path(ROOT, "benchmarks"), Path(ROOT, "docs", "performance.md")
SUITES = sorted(path.stem for path in FOLDER.glob("*.py") if path.stem not in ("__main__", "measure"))
HEADING = "| Suite | Measure | Figure | Target | Detail |\n|---|---|---|---|---|\n"


def row(suite: str, what: str, figure: float, target: float | None, unit: str, detail: str) -> str:
    verdict = "" if target is None else f"{target:.3g}" + ("" if figure <= target else ", **missed**")
    cells = suite, what, f"{figure:.2f} {unit}".removesuffix(" times"), verdict, detail
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def measure(suite: str, arguments: list[str]) -> tuple[int, list[str]]:
    """Return a suite's exit status, and the table's row for each figure that it reported."""
    with tempfile.NamedTemporaryFile("r") as record:
        command = [sys.executable, FOLDER / f"{suite}.py", *arguments]
        status = subprocess.call(command, env=os.environ | {RECORD: record.name})
        return status, [row(suite, *json.loads(line)) for line in record]


def merged(page: str, suite: str, rows: list[str], *, is_whole: bool) -> str:
    """Put rows in the page's table. Those of a whole suite replace all its own, and others only their namesakes."""
    before, _, rest = page.partition(HEADING)
    table, _, after = rest.partition("\n\n")
    old, new = ({tuple(line[2:].split(" | ")[:2]): line for line in each} for each in (table.splitlines(), rows))
    kept = {key: line for key, line in old.items() if not (is_whole and key[0] == suite)} | new
    lines = [kept[key] for key in sorted(kept, key=lambda key: key[0])]
    return before + HEADING + "\n".join(lines) + "\n\n" + after


def main() -> int:
    parser = argparse.ArgumentParser("bin/bench", description=__doc__)
    parser.add_argument("--write", action="store_true", help="put the figures in docs/performance.md")
    parser.add_argument("suite", nargs="?", choices=SUITES)
    parser.add_argument("arguments", nargs=argparse.REMAINDER, help="for the suite")
    options = parser.parse_args()
    for package in "esther", "famke", "store":  # As installing does.
        compileall.compile_dir(os.path.join(ROOT, package), quiet=1)
    failed = []
    for suite in [options.suite] if options.suite else SUITES:
        print(f"\n{suite}", flush=True)
        status, rows = measure(suite, options.arguments)
        if options.write and rows:
            is_whole = not options.arguments and (status == 0 or any("**missed**" in each for each in rows))
            PAGE.write_text(merged(PAGE.read_text(), suite, rows, is_whole=is_whole))
        if status:
            failed.append(suite)
    if failed:
        print(f"\nMissed a target, or failed: {', '.join(failed)}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
