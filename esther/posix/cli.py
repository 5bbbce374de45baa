"""The command line of `esther sh`."""

from __future__ import annotations

import sys
from functools import partial

from esther.posix.errors import ShellError
from esther.posix.invocation import Invocation, parse, run_invocation
from esther.posix.machine import Machine
from esther.posix.startup import set_up
from esther.posix.state import Tracer
from esther.system.interface import PosixSystem
from esther.system.real.system import RealSystem

USAGE = """\
Usage: esther sh [OPTIONS] [SCRIPT [ARGUMENT...]]
       esther sh [OPTIONS] -c COMMANDS [NAME [ARGUMENT...]]
       esther sh [OPTIONS] -s [ARGUMENT...]

  A POSIX shell. With no script and no -c it reads standard input.

Options:
  -abCefhmnuvx, -o NAME  As for `set`; + turns one off.
  -i                     Be interactive.
  -l                     Read /etc/profile and ~/.profile first.
  --dry-run              Change nothing, and report what would be done.
  --fuel STEPS           Stop a dry run after this many steps (1000000).
  --trace FILE           Write each step as JSON.
  --html FILE            Write a page that steps through the run.
  --help                 Show this message and exit.
"""
_PYTHON_FRAMES = 20_000
"""Each subshell runs on top of the Python frames of those above it."""


def main(arguments: list[str]) -> int:
    system = RealSystem()
    sys.setrecursionlimit(_PYTHON_FRAMES)
    try:
        invocation = parse(arguments)
        if invocation.wants_help:
            Machine(system).write(USAGE)
            return 0
        if invocation.trace or invocation.html:
            from esther.posix.stepper.running import run_traced

            work, files = partial(run, system, invocation), (invocation.trace, invocation.html)
            return run_traced(system, work, invocation.script, *files, is_dry_run=invocation.is_dry_run)
        return run(system, invocation)
    except ShellError as error:
        Machine(system).warn(error.message)
        return error.status


def run(system: PosixSystem, invocation: Invocation, tracer: Tracer | None = None) -> int:
    """Run a shell in this process, or for a dry run in a simulated one, and return its exit status."""
    if not invocation.is_dry_run:
        return run_shell(Machine, system, invocation, tracer)
    from esther.posix.dry.control_taint import DryShell
    from esther.posix.dry.run import dry_run_on

    return dry_run_on(system, lambda process: run_shell(DryShell, process, invocation, tracer), invocation.fuel)


def run_shell(kind: type[Machine], system: PosixSystem, invocation: Invocation, tracer: Tracer | None = None) -> int:
    shell = set_up(kind(system, invocation.name, None))
    shell.tracer = tracer
    return run_invocation(shell, invocation)
