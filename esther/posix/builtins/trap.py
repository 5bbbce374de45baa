"""`trap` and `times`. In POSIX `trap -p` also lists the traps that are not set."""

from __future__ import annotations

from esther.posix import traps
from esther.posix.builtins.flags import options_of
from esther.posix.errors import FAILED, unsupported
from esther.posix.state import Shell
from esther.posix.syntax import quoting
from esther.posix.syntax.tree import POSIX, Dialect


def trap(shell: Shell, arguments: list[str]) -> int:
    flags, action, conditions = parse(arguments, shell.dialect)
    numbers = [traps.number_of(condition) for condition in conditions]
    for condition, number in zip(conditions, numbers, strict=True):
        if number is None:
            shell.warn(f"trap: {condition}: no such signal")
    known = [number for number in numbers if number is not None]
    if conditions and not flags:
        for number in known:
            traps.set_trap(shell, number, None if action == "-" else action)
            shell.trap_dialects[number] = shell.dialect
    else:
        listed = shell.traps if shell.inherited_traps is None else shell.inherited_traps
        is_posix = shell.dialect is POSIX
        for number in known if conditions else traps.names():
            name = "SIG" * (number != traps.EXIT and not is_posix) + traps.names()[number]
            if number in listed or (flags and is_posix):
                shown = quoting.single(listed[number], shell.dialect) if number in listed else "-"
                shell.write(f"trap -- {shown} {name}\n")
    return FAILED if None in numbers else 0


def parse(arguments: list[str], dialect: Dialect) -> tuple[dict[str, str], str, list[str]]:
    """Return the options, the action and the conditions."""
    flags, operands = options_of("trap", arguments, dialect)
    has_action = len(operands) > 1 and not flags and not operands[0].isdecimal()
    action, conditions = (operands[0], operands[1:]) if has_action else ("-", operands)
    for condition in conditions:
        if dialect is not POSIX and condition.upper() in ("ERR", "DEBUG", "RETURN"):
            raise unsupported(f"trap {condition}")
    return flags, action, conditions


def times(shell: Shell, _arguments: list[str]) -> int:
    shown = [f"{int(seconds // 60)}m{seconds % 60:f}s" for seconds in shell.system.processes.times()]
    shell.write("{} {}\n{} {}\n".format(*shown))
    return 0
