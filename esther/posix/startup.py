"""The initial variables and signal dispositions of a shell."""

from __future__ import annotations

import signal
from contextlib import suppress

from esther.posix.state import DEFAULT_IFS, Shell
from esther.system import paths


def set_up(shell: Shell) -> Shell:
    """Give a shell the variables that POSIX gives every one. Signals are left as they are."""
    system, variables = shell.system, shell.variables
    variables.pop("LINENO", None)
    variables |= {"IFS": DEFAULT_IFS, "OPTIND": "1", "PPID": str(system.processes.parent_process_id())}
    prompt = "# " if system.processes.identity()[0] == 0 else "$ "
    for variable, default in ("PATH", paths.DEFAULT_PATH), ("PS1", prompt), ("PS2", "> "), ("PS4", "+ "):
        variables.setdefault(variable, default)
    with suppress(OSError):
        variables["PWD"] = paths.working_directory(system, variables.pop("PWD", ""))
    shell.export("PWD")
    return shell


def after_exec(parent: Shell, name: str) -> Shell:
    """Return the shell that `exec sh` would start: it has this one's class, and inherits only its environment."""
    shell = set_up(type(parent)(parent.system, name, parent.environment()))
    shell.tracer, shell.depth = parent.tracer, parent.depth
    return shell


def take_signals(shell: Shell) -> None:
    """Undo what Python does with signals, for a shell that owns its process."""
    system = shell.system
    for number in signal.SIGINT, signal.SIGPIPE, signal.SIGXFSZ:
        system.processes.set_disposition(number, system.processes.disposition(number))
    system.processes.set_disposition(signal.SIGCHLD, "default")
