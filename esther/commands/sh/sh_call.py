"""One run of the POSIX shell on behalf of the typed one.

The run has a process of its own, real or simulated, so `exit`, `exec`, traps and redirections end with it. For
`sourceSh`, what it has changed of its environment comes back as a difference.
"""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from esther.commands.outcomes import refusing
from esther.posix import stack, startup
from esther.posix.machine import Machine
from esther.posix.syntax import printer
from esther.posix.syntax.word_parser import is_name
from esther.system import files
from esther.system.interface import Launch

if TYPE_CHECKING:
    from esther.commands.shell import TypedShell

Changes = dict[str, str | None]
"""A variable that is gone has None."""
_OF_THE_DIRECTORY = ("PWD", "OLDPWD")


class ShCall:
    def __init__(self, caller: TypedShell, text: str, arguments: Sequence[str], *, exports: bool = False) -> None:
        self.caller, self.text, self.arguments, self.exports = caller, text, list(arguments), exports
        self.collect: Callable[[], Changes] = dict
        """Set by whoever starts it, to give what `perform` sent back."""

    def start(self, launch: Launch) -> int:
        from esther.commands.sh import forked

        return forked.start(self, launch)

    def simulate(self, launch: Launch) -> int:
        from esther.commands.sh import simulated

        return simulated.run(self.caller.context, self, launch)

    def perform(self, shell: Machine, send_back: Callable[[Changes], object]) -> int:
        """Run it in a new shell, which has a process to itself."""
        startup.set_up(shell)
        shell.arguments, shell.may_exec = self.arguments, not self.exports
        startup.take_signals(shell)
        before = _exported(shell)
        stack.read(shell, self.text, "string")
        status = shell.run_to_exit()
        if self.exports:
            now = _exported(shell)
            changes = {name: now.get(name) for name, _ in now.items() ^ before.items()}
            shell.on_hand_over(sorted(changes))
            send_back(changes)
        return status

    def apply_changes(self) -> None:
        """Make the changes here, once it has ended. One that was killed, or became a program, has left none."""
        for name, value in self.collect().items():
            if name not in _OF_THE_DIRECTORY and is_name(name):
                self.caller.restore(name, (value and value.replace("\0", ""), value is not None, False, ""))


def sourcing(caller: TypedShell, arguments: Sequence[str]) -> ShCall:
    name, *rest = arguments or [""]
    with refusing("read", name):
        if stat.S_ISDIR(caller.system.files.stat(name).st_mode):
            raise files.refusal(errno.EISDIR)
        if not caller.system.files.access(name, os.R_OK):
            raise files.refusal(errno.EACCES)
    path = name if "/" in name and not name.startswith("-") else f"./{name}"
    return ShCall(caller, f". {printer.quote(path)}", rest, exports=True)


def _exported(shell: Machine) -> dict[str, str]:
    return {name: value for name, value in shell.variables.items() if name in shell.exported}
