"""The special built-ins for variables, arguments and options."""

from __future__ import annotations

from collections.abc import Callable

from esther.posix import frames, options
from esther.posix.builtins.control import count
from esther.posix.builtins.flags import last_of, split_flags
from esther.posix.errors import FAILED, ShellError, UsageError
from esther.posix.state import Shell
from esther.posix.syntax import quoting
from esther.posix.syntax.tree import POSIX
from esther.posix.syntax.word_parser import is_name


def export(shell: Shell, arguments: list[str]) -> int:
    return _declare(shell, arguments, "export", shell.exported, shell.export)


def readonly(shell: Shell, arguments: list[str]) -> int:
    return _declare(shell, arguments, "readonly", shell.readonly, shell.readonly.add)


def local(shell: Shell, arguments: list[str]) -> int:
    """A variable keeps its outer value until it is assigned. A subshell of the function has nothing to restore."""
    call = next((frame for frame in reversed(shell.stack) if type(frame) is frames.Call), None)
    if call is None and not shell.depth:
        raise UsageError("not in a function")
    for argument in arguments:
        if argument == "-":
            if call and call.options is None:
                call.options = set(shell.options)
            continue
        name, value = _split(argument)
        if call:
            call.hidden.setdefault(name, shell.save(name))
        if value is not None:
            shell.assign(name, value)
    return 0


def unset(shell: Shell, arguments: list[str]) -> int:
    given, names = split_flags(arguments, "fv")
    for name in names:
        if last_of(given, "fv") == "f":
            shell.functions.pop(name, None)
        else:
            shell.unset(_checked(name))
    return 0


def set_(shell: Shell, arguments: list[str]) -> int:
    if not arguments and shell.dialect is not POSIX:
        from esther.posix.builtins import declarations

        shell.write(declarations.variables(shell))
        return 0
    if not arguments:
        pairs = sorted(shell.variables.items())
        shell.write("".join(f"{name}={quoting.single(value)}\n" for name, value in pairs if is_name(name)))
        return 0
    changes, operands = options.parse(arguments, dialect=shell.dialect)
    for name, is_on in changes:
        options.change(shell, name, is_on)
    if operands is not None:
        shell.arguments = operands
    return 0


def shift(shell: Shell, arguments: list[str]) -> int:
    if (places := count(arguments, 1) if arguments else 1) > len(shell.arguments):
        if shell.dialect is not POSIX:
            return FAILED  # Silently, as in bash: scripts test for it.
        raise ShellError(f"cannot shift {places} of {len(shell.arguments)} arguments", 2)
    shell.arguments = shell.arguments[places:]
    return 0


def _declare(shell: Shell, arguments: list[str], utility: str, marked: set[str], mark: Callable[[str], None]) -> int:
    _, operands = split_flags(arguments, "p")
    if not operands:
        for name in sorted(filter(is_name, marked)):
            value = shell.variables.get(name)
            shell.write(f"{utility} {name}\n" if value is None else f"{utility} {name}={quoting.single(value)}\n")
    for name, value in map(_split, operands):
        if value is not None:
            shell.assign(name, value)
        mark(name)
    return 0


def _split(argument: str) -> tuple[str, str | None]:
    name, has_value, value = argument.partition("=")
    return _checked(name), value if has_value else None


def _checked(name: str) -> str:
    if not is_name(name):
        raise UsageError(f"{name}: bad variable name")
    return name
