"""The prompt on a terminal: how soon it appears beside xonsh's, and how soon a key is echoed and its type is shown."""

import json
import os
import shutil
import statistics
import sys
import tempfile
import time

import pexpect
from measure import ESTHER, report, seconds

from esther.shell.editor import history

ROUNDS = 15
READY = "\x1b[?2004h"  # Both shells turn bracketed paste on as they draw a prompt.


def started(command: list[str], environment: dict[str, str], mark: str) -> tuple[pexpect.spawn, float]:
    start = time.perf_counter()
    child = pexpect.spawn(command[0], command[1:], env=environment, encoding="utf-8", dimensions=(40, 120))
    child.delaybeforesend = None
    child.expect_exact(READY)
    child.expect_exact(mark)
    return child, time.perf_counter() - start


def first_prompt(command: list[str], environment: dict[str, str], mark: str) -> float:
    child, taken = started(command, environment, mark)
    child.close(force=True)
    return taken


def typing(environment: dict[str, str]) -> tuple[float, float]:
    """Return the time from a line's last key to its echo, and to its type."""
    child, _ = started([ESTHER], environment, ">")
    child.send("zip2 [1..] (map toString [True]) |> unzi")
    child.expect_exact("defined")
    time.sleep(0.3)
    child.expect(".+")
    start = time.perf_counter()
    child.send("p")
    child.expect_exact("p")
    echoed = time.perf_counter() - start
    child.expect_exact("ing])")
    hinted = time.perf_counter() - start
    child.close(force=True)
    return echoed, hinted


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        names = "HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_CACHE_HOME", "ESTHER_HOME"
        environment = os.environ | {name: os.path.join(folder, name) for name in names} | {"TERM": "xterm-256color"}
        os.mkdir(environment["HOME"])
        seconds([ESTHER, "-c", "1"], environment)
        with open(os.path.join(environment["ESTHER_HOME"], history.FILE), "w") as file:
            file.writelines(json.dumps(f"git commit -m 'change {number}'") + "\n" for number in range(history.KEPT))
        shells = [([ESTHER], ">")]
        if shutil.which("xonsh"):
            shells.append((["xonsh", "--no-rc", "--shell-type=prompt_toolkit", "-DPROMPT=ready>"], "ready>"))
        samples = [[first_prompt(command, environment, mark) for command, mark in shells] for _ in range(ROUNDS)]
        ours, *theirs = [statistics.median(column) for column in zip(*samples, strict=True)]
        echoed, hinted = map(statistics.median, zip(*[typing(environment) for _ in range(ROUNDS)], strict=True))
    results = [
        report("first prompt, 10,000 entries of history", ours * 1e3, None, "ms"),
        *[report("first prompt / xonsh's", ours / each, 1, "times", f"{each * 1e3:.0f} ms") for each in theirs],
        report("a key's echo", echoed * 1e3, None, "ms"),
        report("the line's type, after a key", hinted * 1e3, None, "ms"),
    ]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
