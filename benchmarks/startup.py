"""How long `esther -c '40 + 2'` takes: warm, beside bare Python, xonsh and Nushell, and on a new store."""

import os
import shutil
import statistics
import sys
import tempfile

from measure import ESTHER, ROOT, medians, report, seconds

LINE = ["-c", "40 + 2"]
SHELLS = {"xonsh": (["xonsh", "--no-rc", "-c", "print(40 + 2)"], 0.5), "Nushell": (["nu", "-n", *LINE], None)}


def main() -> int:
    shells = {name: shell for name, shell in SHELLS.items() if shutil.which(shell[0][0])}
    commands = [[sys.executable, "-c", "pass"], [ESTHER, *LINE], [os.path.join(ROOT, "bin", "esther"), *LINE]]
    commands += [command for command, _ in shells.values()]
    with tempfile.TemporaryDirectory() as folder:
        stores = [os.environ | {"ESTHER_HOME": os.path.join(folder, str(number))} for number in range(5)]
        first = statistics.median([seconds([ESTHER, *LINE], environment) for environment in stores])
        python, warm, launched, *theirs = medians(commands, stores[0], rounds=40)
    results = [
        report("warm line / python -c pass", warm / python, 7, "times", f"{warm * 1e3:.0f} ms, {python * 1e3:.0f} ms"),
        report("the same through bin/esther", launched / python, 7, "times", f"{launched * 1e3:.0f} ms"),
        *[
            report(f"warm line / {name}", warm / each, target, "times", f"{each * 1e3:.0f} ms")
            for (name, (_, target)), each in zip(shells.items(), theirs, strict=True)
        ],
        report("first run, installing the library", first, 3, "s"),
    ]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
