"""The `esther` command. Plain `-c` lines and scripts are run without click, which is slow to import."""

from __future__ import annotations

import gc
import os
import sys
from contextlib import suppress
from typing import NoReturn

from famke.signals import inherited, termination

SUBCOMMANDS = ("install", "store")
UNLESS_A_SCRIPT = ("fmt", "lsp", "run", "test")
"""Subcommands that give way to a script of their name in the working directory."""


def main() -> NoReturn:
    if sys.getfilesystemencoding() != "utf-8":  # Text is UTF-8 whatever the locale, in names as in files.
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    gc.disable()  # Importing makes no garbage.
    inherited.reset()
    try:
        try:
            status = _run(sys.argv[1:])
        except KeyboardInterrupt:
            status = 130
        for stream in sys.stdout, sys.stderr:
            with suppress(OSError, AttributeError, ValueError):  # It may be missing, or closed.
                stream.flush()
        termination.leave(status)  # Taking the heap apart object by object can take longer than the line did.
    except termination.Terminated:
        termination.leave(1)


def _run(arguments: list[str]) -> int:
    if arguments[:1] == ["sh"]:
        from esther.posix import cli as sh

        _finish_importing()
        return sh.main(arguments[1:])
    from esther.runtime.failures import Exit
    from esther.shell import start

    _finish_importing()
    termination.watch()
    _count_shell()
    try:
        if arguments and len(arguments) % 2 == 0 and set(arguments[::2]) == {"-c"}:
            return start.run_lines(start.open_session(), arguments[1::2])
        if arguments and not arguments[0].startswith("-") and not _is_subcommand(arguments[0]):
            return start.run_script(start.open_session(), arguments[0], arguments[1:])
        from esther import cli

        return cli.run(arguments)
    except Exit as leaving:
        return leaving.status


def _count_shell() -> None:
    """Prompts and start-up files tell from SHLVL how many shells they are in."""
    level = os.environ.get("SHLVL", "")
    os.environ["SHLVL"] = str(int(level) + 1 if level.isdecimal() and len(level) < 4 else 1)


def _is_subcommand(word: str) -> bool:
    from esther.shell.start import is_script

    return word in SUBCOMMANDS or (word in UNLESS_A_SCRIPT and not is_script(word))


def _finish_importing() -> None:
    gc.freeze()  # Or the first collection would go through all that was imported.
    gc.enable()
    # In the C locale Python sets LC_CTYPE for itself. Programs that we start must get what we were given.
    if os.environ.get("LC_CTYPE") in ("C.UTF-8", "C.utf8", "UTF-8") and os.path.exists("/proc/self/environ"):
        with open("/proc/self/environ", "rb") as file:
            given = [entry[9:] for entry in file.read().split(b"\0") if entry.startswith(b"LC_CTYPE=")]
        del os.environb[b"LC_CTYPE"]
        if given:
            os.environb[b"LC_CTYPE"] = given[0]
