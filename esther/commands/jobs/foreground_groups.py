"""The programs that a typed line runs at a prompt.

Each pipeline is a process group of its own, since an editor may stop its whole group. None stays stopped, as the line
could not go on. One whose output the shell reads gets the terminal only when it stops for want of it, so that until
then Ctrl-C reaches the shell.
"""

from __future__ import annotations

import signal
from contextlib import ExitStack, suppress

from esther.commands.jobs.table import Jobs
from esther.effects.context import Context
from esther.system.interface import STDIN
from famke.signals import handlers

HAS_PROGRAM = "it is waiting for a program"


def refusal_to_stop(reason: str) -> str:
    advice = "It goes on, and Ctrl-C ends it. With `&` after it, it would be a job."
    return f"\nThis line cannot be suspended, as {reason}.\n{advice}\n"


class ForegroundGroups:
    """A shell's groups of this kind. While there are any, it watches for their stops."""

    def __init__(self, context: Context) -> None:
        self.system, self.jobs = context.system, Jobs.of(context)
        self.groups: set[int] = set()
        self._handlers = ExitStack()

    @staticmethod
    def of(context: Context) -> ForegroundGroups | None:
        """There are none without a terminal, so none in a subshell."""
        jobs = Jobs.of(context) if context.shell.is_interactive else None
        return jobs.foreground_groups if jobs and jobs.terminal else None

    def add(self, group: int) -> None:
        if not self.groups:
            self._handlers.enter_context(handlers.handling(self._on_change, signal.SIGCHLD))
            self._handlers.enter_context(handlers.handling(lambda *_: self._take_terminal(), signal.SIGTTIN))
        self.groups.add(group)
        signal.raise_signal(signal.SIGCHLD)  # It may have stopped already.

    def remove(self, group: int) -> None:
        self.groups.discard(group)
        if self._terminal_owner() == group:
            self._take_terminal()
        if not self.groups:
            self._handlers.close()

    def resume(self, group: int) -> None:
        """Let a group that has stopped go on, with the terminal."""
        if self.jobs.terminal is None or not any(self.system.processes.members(group).values()):
            return
        if self._terminal_owner() == group:
            self.jobs.tell(refusal_to_stop(HAS_PROGRAM))
        self.jobs.terminal.give_to(group, None)
        self._send(group, signal.SIGCONT)

    def send(self, number: int) -> None:
        for group in self.groups:
            self._send(group, number)

    def _on_change(self, *_: object) -> None:
        for group in list(self.groups):
            if any((members := self.system.processes.members(group)).values()):
                self.resume(group)
            elif not members and self._terminal_owner() == group:
                self._take_terminal()

    def _terminal_owner(self) -> int | None:
        with suppress(OSError):
            return self.system.terminal.foreground_group(STDIN)
        return None

    def _take_terminal(self) -> None:
        if (terminal := self.jobs.terminal) is not None:
            terminal.give_to(terminal.group, None)

    def _send(self, group: int, number: int) -> None:
        with suppress(OSError):
            self.system.processes.kill(-group, number)
