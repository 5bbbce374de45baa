"""`alias` and `unalias`. The parser shares the shell's table, so a change holds from the next command that it reads."""

from __future__ import annotations

import re

from esther.posix.builtins.flags import operands_of, options_of
from esther.posix.errors import FAILED, UsageError
from esther.posix.state import Shell
from esther.posix.syntax import quoting
from esther.posix.syntax.tree import POSIX


def alias(shell: Shell, arguments: list[str]) -> int:
    is_posix, status = shell.dialect is POSIX, 0
    flags, operands = ({}, operands_of(arguments)) if is_posix else options_of("alias", arguments, shell.dialect)
    for operand in [*sorted(shell.aliases), *operands] if flags or not operands else operands:
        name, equals, value = operand.partition("=")
        if equals and re.fullmatch(r"""[^\s;&|<>()$`\\"']+""", name):
            shell.aliases[name] = value
        elif not equals and name in shell.aliases:
            shell.write(f"{'' if is_posix else 'alias '}{definition(shell, name)}\n")
        else:
            shell.warn(f"alias: {name}: {'cannot be the name of an alias' if equals else 'not found'}")
            status = FAILED
    return status


def definition(shell: Shell, name: str) -> str:
    return f"{name}={quoting.single(shell.aliases[name], shell.dialect)}"


def unalias(shell: Shell, arguments: list[str]) -> int:
    flags, names = options_of("unalias", arguments, shell.dialect)
    if "a" in flags:
        shell.aliases.clear()
        return 0
    if not names:
        raise UsageError("needs a name, or -a")
    status = 0
    for name in names:
        if shell.aliases.pop(name, None) is None:
            shell.warn(f"unalias: {name}: not found")
            status = FAILED
    return status
