"""`alias` and `unalias`. The parser shares the shell's table, so a change holds from the next command that it reads."""

from __future__ import annotations

import re

from esther.posix.builtins.flags import operands_of, split_flags
from esther.posix.errors import FAILED, UsageError
from esther.posix.state import Shell, quote


def alias(shell: Shell, arguments: list[str]) -> int:
    status = 0
    for operand in operands_of(arguments) or sorted(shell.aliases):
        name, equals, value = operand.partition("=")
        if equals and re.fullmatch(r"""[^\s;&|<>()$`\\"']+""", name):
            shell.aliases[name] = value
        elif not equals and name in shell.aliases:
            shell.write(f"{name}={quote(shell.aliases[name])}\n")
        else:
            shell.warn(f"alias: {name}: {'cannot be the name of an alias' if equals else 'not found'}")
            status = FAILED
    return status


def unalias(shell: Shell, arguments: list[str]) -> int:
    flags, names = split_flags(arguments, "a")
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
