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
from page import PARTS, Figure, Part, updated

FOLDER, PAGE = Path(ROOT, "benchmarks"), Path(ROOT, "docs", "performance.md")
SUITES = sorted(path.stem for path in FOLDER.glob("*.py") if path.stem not in ("__main__", "measure", "page"))


def measure(part: Part) -> tuple[int, list[Figure]]:
    """Return a suite's exit status, and the figures that it reported."""
    with tempfile.NamedTemporaryFile("r") as record:
        command = [sys.executable, str(FOLDER / f"{part.suite}.py"), *part.arguments.split()]
        status = subprocess.call(command, env=os.environ | {RECORD: record.name})
        return status, [Figure(*json.loads(line)) for line in record]


def main() -> int:
    parser = argparse.ArgumentParser("bin/bench", description=__doc__)
    parser.add_argument("--page", action="store_true", help="run only what docs/performance.md shows")
    parser.add_argument("--write", action="store_true", help="update the figures on that page")
    parser.add_argument("suite", nargs="?", choices=SUITES)
    parser.add_argument("arguments", nargs=argparse.REMAINDER, help="for the suite")
    options = parser.parse_args()
    for package in "esther", "famke", "store":  # As installing does.
        compileall.compile_dir(os.path.join(ROOT, package), quiet=1)
    parts = PARTS if options.page else [Part(suite, " ".join(options.arguments), {}) for suite in SUITES]
    failed = []
    for part in [each for each in parts if options.suite in (None, each.suite)]:
        print(f"\n{part.suite}", flush=True)
        status, figures = measure(part)
        if options.write:
            PAGE.write_text(updated(PAGE.read_text(), part.suite, figures))
        if absent := part.rows.keys() - {each.what for each in figures}:
            print(f"Not measured: {'; '.join(sorted(absent))}")
        if status or absent:
            failed.append(part.suite)
    if failed:
        print(f"\nMissed a target, or failed: {', '.join(failed)}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
