"""Asking for the lines of an interactive shell."""

from __future__ import annotations

import signal

from esther.posix import control, expansion, sources
from esther.posix.errors import Interrupt
from esther.posix.state import Shell
from esther.system.interface import STDIN

_IGNORED_ENDS = 50


def ask(shell: Shell, is_continuation: bool) -> str:
    for _ in range(_IGNORED_ENDS):
        if not is_continuation:
            control.notify(shell)
        shell.tell(expansion.prompt(shell, "PS2" if is_continuation else "PS1"))
        if not shell.system.pause_for_input(STDIN) and not is_continuation:
            raise Interrupt
        if signal.SIGINT in shell.system.caught_signals:
            raise Interrupt
        if (line := sources.next_line(shell, STDIN)) or is_continuation:
            return line
        if "ignoreeof" in shell.options:
            shell.tell('\nUse "exit" to leave the shell.\n')
        elif not control.objects_to_leaving(shell):
            break
    return ""
