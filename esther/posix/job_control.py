"""Job control: waits for a job in the foreground, reports on jobs, and gives them the terminal."""

from __future__ import annotations

import signal
from contextlib import suppress

from esther.posix import redirections
from esther.posix.errors import SIGNALLED
from esther.posix.jobs import Job
from esther.posix.state import Shell


def await_foreground(shell: Shell, job: Job, *, resume: bool = False) -> int:
    """Wait until a job ends or stops, and return its status."""
    jobs = shell.jobs
    jobs.run_in_foreground(job, resume=resume)
    if (stop := job.stop) is not None:
        shell.tell("\n" * ("interactive" in shell.options or not jobs.is_posix) + jobs.report([job]))
        return SIGNALLED + stop
    if jobs.listed:
        jobs.update()
        if "notify" in shell.options:
            shell.tell(jobs.news())
    for code in job.codes if jobs.is_posix else ():
        if code == -signal.SIGINT:
            if job.group is not None and "interactive" in shell.options:  # Only the job got the SIGINT.
                shell.system.processes.caught_signals.append(signal.SIGINT)
                break
        elif code < 0 and code != -signal.SIGPIPE:
            shell.tell(f"{signal.strsignal(-code)}\n")
    return job.status(is_pipefail="pipefail" in shell.options)


def warn_of_stopped_jobs(shell: Shell) -> bool:
    """Return whether to refuse an exit. An interactive shell refuses once for each stopped job, which it would kill."""
    if "interactive" not in shell.options or shell.depth or not shell.jobs.is_posix or not shell.jobs.unwarned():
        return False
    shell.tell("You have stopped jobs.\n")
    return True


class _Terminal:
    def __init__(self, shell: Shell, descriptor: int) -> None:
        self._shell, self._key = shell, redirections.keep(shell, descriptor)
        self._first_group = shell.system.processes.process_group()

    def lend_to(self, job: Job) -> None:
        self.give_to(job.group or 0)

    def take_from(self, job: Job) -> None:
        self.give_to(self._shell.system.processes.process_group())

    def give_to(self, group: int) -> None:
        with suppress(OSError):
            self._shell.system.terminal.set_foreground_group(self._shell.private[self._key], group)

    def release(self) -> None:
        join_group(self._shell, 0, self._first_group, takes_terminal=True)
        self._shell.system.files.close(self._shell.private.pop(self._key))


def join_group(shell: Shell, process: int, group: int, *, takes_terminal: bool) -> None:
    """Both parent and child do this, as either may run first."""
    with suppress(OSError):
        shell.system.processes.set_process_group(process, group)
    if takes_terminal and isinstance(terminal := shell.jobs.terminal, _Terminal):
        terminal.give_to(shell.system.processes.process_group())


def claim_terminal(shell: Shell) -> None:
    """Start job control. If the shell is not in a terminal's foreground, jobs still get process groups."""
    system, jobs = shell.system, shell.jobs
    if jobs.terminal is not None or not jobs.is_posix:
        return
    with suppress(OSError):
        descriptor = system.terminal.open_controlling()
        try:
            if system.terminal.is_foreground(descriptor):
                jobs.terminal = _Terminal(shell, descriptor)
                if "interactive" in shell.options:
                    join_group(shell, 0, 0, takes_terminal=True)
        finally:
            system.files.close(descriptor)


def release_terminal(shell: Shell) -> None:
    """The typed prompt keeps its terminal, whatever the options."""
    if isinstance(shell.jobs.terminal, _Terminal):
        shell.jobs.terminal.release()
        shell.jobs.terminal = None
