"""The command line of `esther sh`."""

from __future__ import annotations

import re
import sys
from functools import partial

from msgspec import Struct

from esther.posix import control, machine, options, simple, stack, startup, traps
from esther.posix.errors import ShellError, UsageError, reason
from esther.posix.state import LETTERS, Shell
from esther.posix.tracing import Tracer
from esther.system.interface import STDERR, STDIN, System
from esther.system.real import RealSystem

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


class Invocation(Struct):
    """At most one of `text` and `script` is given. With neither, commands come from standard input."""

    text: str | None = None
    script: str | None = None
    name: str = "sh"
    arguments: list[str] = []
    changes: list[tuple[str, bool]] = []
    is_login: bool = False
    is_dry_run: bool = False
    fuel: int | None = None
    wants_help: bool = False
    trace: str | None = None
    html: str | None = None


def main(arguments: list[str]) -> int:
    system = RealSystem()
    sys.setrecursionlimit(_PYTHON_FRAMES)
    try:
        invocation = parse(arguments)
        if invocation.wants_help:
            Shell(system).write(USAGE)
            return 0
        if invocation.trace or invocation.html:
            from esther.posix.stepper.running import run_traced

            work, files = partial(run, system, invocation), (invocation.trace, invocation.html)
            return run_traced(system, work, invocation.script, *files, is_dry_run=invocation.is_dry_run)
        return run(system, invocation)
    except ShellError as error:
        Shell(system).warn(error.message)
        return error.status


def parse(arguments: list[str]) -> Invocation:
    invocation, rest = Invocation(), list(arguments)
    short: list[str] = []
    while rest and rest[0].startswith(("-", "+")) and rest[0] not in ("-", "--"):
        word = rest.pop(0)
        option, has_value, value = word.partition("=")
        if word == "--dry-run":
            invocation.is_dry_run = True
        elif option == "--fuel":
            if not re.fullmatch(r"[1-9][0-9]{0,17}", steps := value if has_value else rest.pop(0) if rest else ""):
                raise UsageError("--fuel needs a number of steps, 1 or more")
            invocation.fuel = int(steps)
        elif word == "--help":
            invocation.wants_help = True
        elif option in ("--trace", "--html"):
            if not (path := value if has_value else rest.pop(0) if rest else ""):
                raise UsageError(f"{option} needs the name of a file")
            setattr(invocation, option[2:], path)
        else:
            names = word.count("o")
            short, rest = [*short, word, *rest[:names]], rest[names:]
    if invocation.fuel and not invocation.is_dry_run:
        raise UsageError("--fuel is only for --dry-run")
    changes, given = options.parse(short + rest, LETTERS | {"c": "command", "l": "login"})
    invocation.changes = [change for change in changes if change[0] not in ("command", "login")]
    invocation.is_login, operands = ("login", True) in changes, given or []
    if ("command", True) in changes:
        if not operands:
            raise UsageError("-c needs the commands to run")
        invocation.text = operands.pop(0)
        invocation.name = operands.pop(0) if operands else invocation.name
    elif operands and ("stdin", True) not in changes:
        invocation.script = operands.pop(0)
    invocation.arguments = operands
    return invocation


def run(system: System, invocation: Invocation, tracer: Tracer | None = None) -> int:
    """Be the shell of this process, real or simulated, and return its exit status."""
    if invocation.is_dry_run and not system.is_simulated:
        from esther.posix.dry.run import dry_run_on

        return dry_run_on(system, lambda process: run(process, invocation, tracer), invocation.fuel)
    shell = startup.new_shell(system, invocation.name)
    shell.tracer = tracer
    return obey(shell, invocation)


def obey(shell: Shell, invocation: Invocation) -> int:
    """Have a new shell, which owns its process, do as it was invoked to."""
    shell.arguments = invocation.arguments
    shell.may_exec = shell.tracer is None  # So that the last program has its step.
    startup.take_signals(shell)
    try:
        _prepare(shell, invocation)
        return machine.run_to_exit(shell)
    except ShellError as error:
        shell.warn(error.message)
        return error.status
    finally:
        control.release_terminal(shell)


def _prepare(shell: Shell, invocation: Invocation) -> None:
    system, settings = shell.system, dict(invocation.changes)
    if invocation.text is None and invocation.script is None:
        settings["stdin"] = True
        settings.setdefault("interactive", system.is_terminal(STDIN) and system.is_terminal(STDERR))
    if settings.get("interactive"):
        shell.options.add("interactive")
        settings.setdefault("monitor", system.is_terminal(STDIN))
        for number in traps.SURVIVED_AT_A_PROMPT:
            traps.set_trap(shell, number, None)
    for name, is_on in settings.items():
        options.change(shell, name, is_on)
    if invocation.text is not None:
        stack.read(shell, invocation.text, "string")
    elif invocation.script is not None:
        startup.read_script(shell, invocation.script)
    else:
        startup.read_input(shell)
    profiles = ["/etc/profile", f"{shell.get('HOME') or ''}/.profile"] if invocation.is_login else []
    if "interactive" in shell.options:
        profiles.append(simple.expand_prompt(shell, "ENV", ""))
    for path in reversed(profiles):  # The last to be pushed is the first to run.
        try:
            stack.read(shell, startup.read_source(system, path), "dot")
            shell.source = path
        except FileNotFoundError:
            pass
        except OSError as error:
            shell.warn(f"cannot open {path}: {reason(error)}")
