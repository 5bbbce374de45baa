"""`trap` and `times`."""

from __future__ import annotations

from esther.posix import traps
from esther.posix.builtins.flags import split_flags
from esther.posix.errors import FAILED
from esther.posix.state import Shell, quote


def trap(shell: Shell, arguments: list[str]) -> int:
    given, operands = split_flags(arguments, "p")
    listed = shell.traps if shell.inherited_traps is None else shell.inherited_traps
    is_reset = len(operands) == 1 or (operands and operands[0].isdecimal())
    action, conditions = ("-", operands) if given or is_reset or not operands else (operands[0], operands[1:])
    numbers = [traps.number_of(condition) for condition in conditions]
    for condition, number in zip(conditions, numbers, strict=True):
        if number is None:
            shell.warn(f"trap: {condition}: no such signal")
    known = [number for number in numbers if number is not None]
    if given or not operands:
        for number in known if operands else traps.names() if given else sorted(listed):
            shell.write(f"trap -- {quote(listed[number]) if number in listed else '-'} {traps.names()[number]}\n")
    else:
        for number in known:
            traps.set_trap(shell, number, None if action == "-" else action)
    return FAILED if None in numbers else 0


def times(shell: Shell, _arguments: list[str]) -> int:
    shown = [f"{int(seconds // 60)}m{seconds % 60:f}s" for seconds in shell.system.processes.times()]
    shell.write("{} {}\n{} {}\n".format(*shown))
    return 0
