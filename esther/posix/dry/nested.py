"""Simulates the sh scripts that a dry run starts, each in a new shell.

Only a script whose text is untainted is simulated; any other is reported as a skipped program. So is a script that
is found on PATH: the user does not want to know what `zgrep` does inside.
"""

from __future__ import annotations

import os
import re
import stat
from collections.abc import Callable
from functools import partial

from esther.posix import programs, startup
from esther.posix.dry.data_taint import TaintingShell
from esther.posix.errors import ShellError
from esther.posix.invocation import Invocation, parse, run_invocation
from esther.posix.state import Shell
from esther.system import files
from esther.system.dryrun.reports import command_line
from esther.system.dryrun.world import EFFECT_FUEL

_SHELLS = ("sh", "dash")
_FIRST_LINE = re.compile(r"#![ \t]*(?:/usr)?/bin/(?:env[ \t]+)?(?:sh|dash)(?:[ \t]+([-+][a-zA-Z]*))?[ \t]*")


def replacement_for(shell: TaintingShell, program: str, fields: list[str]) -> Callable[[Shell], int] | None:
    start = _untainted_first_line(shell, program)
    if start is None or not shell.system.files.access(program, os.X_OK):
        return None
    if os.path.basename(program) in _SHELLS and not start.startswith("#!"):
        words = fields[1:]
    elif "/" in fields[0] and (first_line := _FIRST_LINE.fullmatch(start)):
        words = [*filter(None, first_line.groups()), program, *fields[1:]]
    else:
        return None
    try:
        invocation = parse(words)
    except ShellError:
        return None
    if invocation.is_dry_run or invocation.wants_help or invocation.trace or invocation.html:  # Ours alone.
        return None
    if invocation.text is not None:
        is_known = not shell.state.taint
    else:
        is_known = invocation.script is not None and _untainted_first_line(shell, invocation.script) is not None
    return partial(_simulate, invocation, fields) if is_known else None


def _untainted_first_line(shell: TaintingShell, path: str) -> str | None:
    """Return the first line of a regular file that can be read, unless a real run might find it different."""
    system, state = shell.system, shell.state
    if not files.is_allowed(system, "read", path):
        return None
    before = state.taint, state.control_taint
    state.taint = state.control_taint = ()
    try:
        if not stat.S_ISREG(system.files.stat(path).st_mode):
            return None
        start = programs.first_line(system, path)
        return None if state.taint else start
    except OSError:
        return None
    finally:
        state.taint, state.control_taint = before


def _simulate(invocation: Invocation, fields: list[str], child: Shell) -> int:
    assert isinstance(child, TaintingShell)
    state = child.state
    state.world.scheduler.spend(EFFECT_FUEL)
    state.world.tell(f"run {command_line(fields)} (simulated)", state.all_taint)
    return run_invocation(startup.after_exec(child, invocation.name), invocation)
