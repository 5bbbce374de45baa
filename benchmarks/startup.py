"""How long `esther -c '40 + 2'` takes: warm, beside bare Python, and on a new store."""

import compileall
import os
import statistics
import sys
import tempfile

from measure import ESTHER, medians, report, seconds

ROOT = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))


def main() -> int:
    for package in "esther", "famke", "store":  # As installing does.
        compileall.compile_dir(os.path.join(ROOT, package), quiet=1)
    line = ["-c", "40 + 2"]
    with tempfile.TemporaryDirectory() as folder:
        stores = [os.environ | {"ESTHER_HOME": os.path.join(folder, str(number))} for number in range(5)]
        first = statistics.median([seconds([ESTHER, *line], environment) for environment in stores])
        commands = [[sys.executable, "-c", "pass"], [ESTHER, *line], [os.path.join(ROOT, "bin", "esther"), *line]]
        python, warm, launched = medians(commands, stores[0], rounds=40)
    results = [
        report("warm line / python -c pass", warm / python, 8, "times", f"{warm * 1e3:.0f} ms, {python * 1e3:.0f} ms"),
        report("the same through bin/esther", launched / python, 8, "times", f"{launched * 1e3:.0f} ms"),
        report("first run, installing the library", first, 3, "s"),
    ]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
