"""The `esther` command. Plain `-c` lines are run before click is imported, which would double their time."""

from __future__ import annotations

import gc
import os
import sys
from typing import NoReturn


def main() -> NoReturn:
    gc.disable()  # Importing makes no garbage.
    try:
        status = _run(sys.argv[1:])
    except KeyboardInterrupt:
        status = 130
    for stream in sys.stdout, sys.stderr:
        try:  # noqa: SIM105
            stream.flush()
        except (OSError, AttributeError):
            pass
    os._exit(status)  # Taking the heap apart object by object can take longer than the line did.


def _run(arguments: list[str]) -> int:
    from esther.shell import start

    if arguments and len(arguments) % 2 == 0 and set(arguments[::2]) == {"-c"}:
        gc.enable()
        return start.run_lines(start.open_session(), arguments[1::2])
    from esther import cli

    gc.enable()
    return cli.run(arguments)
