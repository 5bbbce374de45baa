"""The tables of built-in commands. Each is a `Builtin`, named here as "module.function" and imported on first use.

Outside POSIX only those that change what runs next are special: as in bash, an error in another does not end the shell.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from importlib import import_module

from esther.posix.errors import FAILED, Refusal, ShellError, reason
from esther.posix.state import Builtin, Shell
from esther.posix.syntax.tree import POSIX, Dialect

_CONTROL = {
    ":": "control.colon", ".": "control.dot", "source": "control.dot", "break": "control.break_",
    "continue": "control.continue_", "eval": "control.eval_", "exec": "control.exec_", "exit": "control.exit_",
    "return": "control.return_",
}  # fmt: skip

SPECIAL = _CONTROL | {
    "export": "variables.export", "readonly": "variables.readonly",
    "local": "variables.local", "set": "variables.set_", "shift": "variables.shift", "unset": "variables.unset",
    "times": "trap.times", "trap": "trap.trap",
}  # fmt: skip

REGULAR = {
    "command": "lookup.command", "type": "lookup.type_", "hash": "lookup.hash_",
    "jobs": "jobs.jobs", "fg": "jobs.fg", "bg": "jobs.bg", "wait": "jobs.wait", "kill": "jobs.kill",
    "true": "control.colon", "false": "conditions.false", "test": "conditions.test", "[": "conditions.bracket",
    "echo": "printing.echo", "printf": "printing.printf", "read": "reading.read", "getopts": "getopts.getopts",
    "cd": "directories.cd", "pwd": "directories.pwd", "umask": "limits.umask", "ulimit": "limits.ulimit",
    "alias": "aliases.alias", "unalias": "aliases.unalias", "fc": "history.fc", "history": "history.history",
}  # fmt: skip

MISSING = frozenset({"bind", "caller", "compgen", "complete", "compopt", "enable", "fc", "logout", "suspend"})
"""The built-ins of bash that there are none of here."""

_BASH = {name: place for name, place in (SPECIAL | REGULAR).items() if name not in {*_CONTROL, *MISSING}} | {
    "declare": "declarations.declare", "typeset": "declarations.declare", "local": "declarations.local",
    "export": "declarations.export", "readonly": "declarations.readonly", "unset": "declarations.unset",
    "let": "conditions.let", "echo": "printing.bash_echo", "mapfile": "reading.mapfile", "readarray": "reading.mapfile",
    "pushd": "directory_stack.pushd", "popd": "directory_stack.popd", "dirs": "directory_stack.dirs",
    "builtin": "lookup.builtin", "shopt": "shopt.shopt", "disown": "jobs.disown",
    "complete": "control.colon",  # A `.bashrc` may call it. Completion asks bash itself.
}  # fmt: skip


def special(dialect: Dialect) -> Mapping[str, str]:
    return SPECIAL if dialect is POSIX else _CONTROL


def regular(dialect: Dialect) -> Mapping[str, str]:
    return REGULAR if dialect is POSIX else _BASH


def exists(name: str, dialect: Dialect) -> bool:
    return name in special(dialect) or name in regular(dialect)


def load(name: str, dialect: Dialect = POSIX) -> Builtin:
    return _imported(regular(dialect).get(name) or special(dialect)[name])


@cache
def _imported(place: str) -> Builtin:
    module, function = place.split(".")
    builtin: Builtin = getattr(import_module(f"{__name__}.{module}"), function)
    return builtin


def run_regular(shell: Shell, name: str, arguments: list[str]) -> int:
    try:
        return load(name, shell.dialect)(shell, arguments)
    except (ShellError, OSError) as error:
        return failed(shell, name, error)


def failed(shell: Shell, name: str, error: ShellError | OSError) -> int:
    """Report an error that does not end the shell, and return the status."""
    if isinstance(error, Refusal):
        return shell.refuse(error)
    shell.warn(f"{name}: {error.message if isinstance(error, ShellError) else reason(error)}")
    return error.status if isinstance(error, ShellError) else FAILED


def refusal(fields: Sequence[str], dialect: Dialect) -> str | None:
    """Given the first words of a command, word the built-in or option of bash that they use and that we lack."""
    if dialect is POSIX or not fields or not (exists(fields[0], dialect) or fields[0] in MISSING):
        return None
    from esther.posix.builtins import support

    return support.refusal(fields[0], list(fields[1:]), dialect)
