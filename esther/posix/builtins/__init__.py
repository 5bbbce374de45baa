"""The table of built-in commands. Each is a `Builtin`, named here as "module.function" and imported on first use."""

from __future__ import annotations

from functools import cache
from importlib import import_module

from esther.posix.errors import FAILED, ShellError, reason
from esther.posix.state import Builtin, Shell

SPECIAL = {
    ":": "control.colon", ".": "control.dot", "source": "control.dot", "break": "control.break_",
    "continue": "control.continue_", "eval": "control.eval_", "exec": "control.exec_", "exit": "control.exit_",
    "return": "control.return_", "export": "variables.export", "readonly": "variables.readonly",
    "local": "variables.local", "set": "variables.set_", "shift": "variables.shift", "unset": "variables.unset",
    "times": "processes.times", "trap": "processes.trap",
}  # fmt: skip

REGULAR = {
    "command": "lookup.command", "type": "lookup.type_", "hash": "lookup.hash_",
    "jobs": "jobs.jobs", "fg": "jobs.fg", "bg": "jobs.bg", "wait": "jobs.wait", "kill": "jobs.kill",
    "true": "control.colon", "false": "conditions.false", "test": "conditions.test", "[": "conditions.bracket",
    "echo": "printing.echo", "printf": "printing.printf", "read": "reading.read", "getopts": "reading.getopts",
    "cd": "directories.cd", "pwd": "directories.pwd", "umask": "limits.umask", "ulimit": "limits.ulimit",
    "alias": "aliases.alias", "unalias": "aliases.unalias", "fc": "history.fc", "history": "history.history",
}  # fmt: skip


@cache
def load(name: str) -> Builtin:
    module, function = (SPECIAL.get(name) or REGULAR[name]).split(".")
    builtin: Builtin = getattr(import_module(f"{__name__}.{module}"), function)
    return builtin


def run_regular(shell: Shell, name: str, arguments: list[str]) -> int:
    try:
        return load(name)(shell, arguments)
    except ShellError as error:
        shell.warn(f"{name}: {error.message}")
        return error.status
    except OSError as error:
        shell.warn(f"{name}: {reason(error)}")
        return FAILED
