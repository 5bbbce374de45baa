"""Ctrl-Z: moves a line, wherever it has got to, to a copy of the shell.

The copy joins the group of the line's programs, and together they are an ordinary job. It has their pipes by the fork.
They remain children of the shell, which tells it how they end. Each service gives it what the line was using.
The shell then unwinds with `Moved`, and undoes nothing on the way.
"""

from __future__ import annotations

import signal
from collections.abc import Callable, Sequence
from contextlib import suppress

from esther.commands.jobs import subshells
from esther.commands.jobs.table import Job, Jobs
from esther.commands.outcomes import Outcome
from esther.effects.context import Context
from esther.posix.jobs import TERMINAL_STOPS, as_status
from esther.system.interface import Stopped, System
from famke.signals import handlers


class MovedLine(Job):
    """Its status is the copy's. A program is a member only until it ends."""

    copy = 0

    @property
    def needs_shell(self) -> bool:
        return len(self.living) > 1

    def collect(self, process: int, *, block: bool) -> None:
        before = self.changes[process]
        super().collect(process, block=block)
        if process == self.copy or (change := self.changes[process]) is before:
            return
        if isinstance(change, int):  # This may be a handler, which has interrupted a walk through the old table.
            self.changes = {each: its for each, its in self.changes.items() if each != process}
        elif isinstance(change, Stopped) and change.signal not in TERMINAL_STOPS and self.copy in self.running:
            with suppress(OSError):  # It would wait for the program in vain.
                self.system.processes.kill(self.copy, signal.SIGTSTP)

    def send(self, number: int, sender: System | None = None) -> None:
        super().send(number, sender)
        if number == signal.SIGCONT and self.group:  # One that has left the group was stopped by itself.
            for process in set(self.living).difference(self.system.processes.members(self.group)):
                with suppress(OSError):
                    self.system.processes.kill(process, number)


def move(context: Context, text: str, on_end: Callable[[bool], None]) -> MovedLine | None:
    """Return the job. In the copy, return None once that has been let go on.

    `on_end` is told whether it ended in the foreground.
    """

    def ended() -> None:
        jobs.endings.remove_reader()
        on_end(jobs.in_foreground is job)

    jobs = Jobs.of(context)
    foreground, job = jobs.foreground, MovedLine(context.system, text, [], _concluded)
    assert foreground is not None and jobs.terminal is not None
    with handlers.uninterrupted():
        restart_timers, programs = handlers.saved_timers(), foreground.programs
        foreground.stop()
        splits = {kind: split for kind, each in list(context.services.items()) if (split := each.split())}
        jobs.endings.add_reader()
        for each in job, programs, *jobs.listed, *jobs.unlisted:
            each.endings = jobs.endings
        job.changes, job.group = {each: programs.changes[each] for each in programs.living}, foreground.group
        is_copy = False
        try:
            is_copy = subshells.fork_job(context, job, in_foreground=False, kept=splits)
        finally:
            for finish in splits.values():
                finish(is_copy)
        if is_copy:
            for each in programs, *jobs.listed, *jobs.unlisted:
                each.inherit()
            programs.changes |= dict.fromkeys(programs.living)
            signal.raise_signal(signal.SIGTSTP)  # While it is blocked, so that a pending one counts as this.
            with handlers.unblocked(signal.SIGTSTP):
                restart_timers()
            return None
        job.copy = job.last_process
        job.on_end = ended
        foreground.programs = Job(context.system, "", [])
        jobs.add(job)
        jobs.terminal.take_from(job)
    return job


def _concluded(codes: Sequence[int]) -> Outcome:
    return Outcome(as_status(codes[-1]))
