"""Signals' names, and the setting and starting of traps."""

from __future__ import annotations

import signal
from functools import cache

from esther.posix import frames, stack
from esther.posix.errors import SIGNALLED
from esther.posix.state import Shell

EXIT = 0
CAUGHT_WHEN_INTERACTIVE = (signal.SIGINT, signal.SIGQUIT, signal.SIGTERM, signal.SIGTSTP, signal.SIGTTOU)
"""An interactive shell catches these and does nothing, since programs would inherit it if it ignored them."""


@cache
def names() -> dict[int, str]:
    known = {int(each): each.name.removeprefix("SIG") for each in signal.Signals}
    first, last = getattr(signal, "SIGRTMIN", 0), getattr(signal, "SIGRTMAX", 0)
    for number in range(first + 1, last):
        known[number] = f"RTMIN+{number - first}" if number - first <= last - number else f"RTMAX-{last - number}"
    return {EXIT: "EXIT"} | {int(each): known.get(each, str(each)) for each in sorted(signal.valid_signals())}


def number_of(text: str) -> int | None:
    wanted = text.upper().removeprefix("SIG")
    return next((number for number, name in names().items() if wanted == name or text == str(number)), None)


def set_trap(shell: Shell, number: int, action: str | None) -> None:
    """None is the default action. A signal that was ignored when a script began stays so."""
    is_interactive = "interactive" in shell.options and not shell.depth
    shell.inherited_traps = None
    if number not in (EXIT, signal.SIGKILL, signal.SIGSTOP):
        if shell.was_ignored(number) and not is_interactive:
            return
        if action or (action is None and is_interactive and number in CAUGHT_WHEN_INTERACTIVE):
            shell.system.processes.set_disposition(number, "catch")
        else:  # With SIGCHLD ignored, there would be no children to wait for.
            shell.system.processes.set_disposition(
                number, "default" if action is None or number == signal.SIGCHLD else "ignore"
            )
    if action is None:
        shell.traps.pop(number, None)
    else:
        shell.traps[number] = action


def begin(shell: Shell, number: int) -> str:
    """Save the focus and status, and start a signal's trap. With no trap, SIGINT returns to the prompt."""
    if action := shell.traps.get(number):
        shell.stack.append(frames.Trap(shell.status, shell.focus))
        shell.focus, shell.dialect = None, shell.trap_dialects.get(number, shell.dialect)
        stack.read(shell, action, "trap")
        return "trap"
    if number == signal.SIGINT and stack.has_prompt(shell):
        stack.unwind(shell, 1)
        shell.focus, shell.status = None, SIGNALLED + number
        shell.pasted.clear()
        shell.tell("\n")
    return "signal"
