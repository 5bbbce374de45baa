"""`cd` and `pwd`. PWD holds the logical path, and is trusted only while it names the working directory."""

from __future__ import annotations

import posixpath
import stat

from esther.posix.builtins.flags import at_most_one, last_of, options_of
from esther.posix.errors import FAILED, MISUSED, Refusal, ShellError, reason
from esther.posix.state import Shell
from esther.posix.syntax.tree import POSIX
from esther.system import files, paths


def pwd(shell: Shell, arguments: list[str]) -> int:
    flags, _ = options_of("pwd", arguments, shell.dialect)
    try:
        path = shell.system.files.working_directory() if last_of(flags, "LP") == "P" else logical_directory(shell)
    except OSError as error:
        raise ShellError(f"cannot find the working directory: {reason(error)}") from None
    shell.write(path + "\n")
    return 0


def cd(shell: Shell, arguments: list[str]) -> int:
    flags, operands = options_of("cd", arguments, shell.dialect)
    if operands[1:] and shell.dialect is not POSIX:
        raise Refusal("`cd` takes one folder\na name with spaces needs quotes")
    path, prints_path = _destination(shell, at_most_one(operands))
    try:
        is_physical = last_of(flags, "LP") == "P"
        changes = paths.change_directory(shell.system, path, shell.variables.get("PWD", ""), is_physical=is_physical)
    except OSError as error:
        if shell.dialect is POSIX:
            raise ShellError(f"{path}: {reason(error)}", MISUSED) from None
        from store.model.notation import quote

        raise Refusal(f"Cannot go to {quote(path)}: {reason(error)}") from None
    for name, value in changes.items():
        shell.assign(name, value)
        shell.export(name)
    if prints_path:
        shell.write(changes["PWD"] + "\n")
    return FAILED if "e" in flags and not changes["PWD"] else 0


def logical_directory(shell: Shell) -> str:
    return paths.last_directory(shell.system, shell.variables.get("PWD", ""))


def _destination(shell: Shell, operand: str | None) -> tuple[str, bool]:
    """Return the target directory, and whether `cd` must print it."""
    if operand is None or operand == "-":
        name = "HOME" if operand is None else "OLDPWD"
        if name in shell.variables:
            return shell.variables[name] or ".", operand == "-"
        if shell.dialect is POSIX:
            raise ShellError(f"{name} is not set", MISUSED)
        raise Refusal(f"`cd` has nowhere to go: ${name} is not set")
    if operand.partition("/")[0] not in ("", ".", "..") and (places := shell.variables.get("CDPATH")):
        for place in places.split(":"):
            if stat.S_ISDIR(files.mode_of(shell.system, path := posixpath.join(place, operand))):
                return path, bool(place)
    return operand or ".", False
