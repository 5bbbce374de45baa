"""Job control: waits for children, reports their status, and gives them the terminal.

Children are waited for by process id, never with -1, so other children of the same process are left alone.
"""

from __future__ import annotations

import signal
from contextlib import suppress

from esther.posix import redirections
from esther.posix.errors import NOT_FOUND, SIGNALLED
from esther.posix.jobs import Job
from esther.posix.state import Shell
from esther.system.interface import Continued, Stopped


def await_foreground(shell: Shell, job: Job) -> int:
    """Wait until a job ends or stops, and return its status. No trap runs meanwhile."""
    for process in job.statuses:
        while job.statuses[process] is None and job.stopped_by is None:
            collect(shell, job, process, block=True)
    if job.group is not None:
        give_terminal(shell, shell.system.processes.process_group())
    if job.stopped_by is not None:
        shell.jobs.add(job)
        shell.jobs.mark_reported(job)
        shell.tell(("\n" if "interactive" in shell.options else "") + describe(shell, job))
        return SIGNALLED + job.stopped_by
    if shell.jobs.table:
        if job in shell.jobs.table:
            shell.jobs.table.remove(job)
        poll(shell)
        if "notify" in shell.options:
            notify(shell)
    for code in job.statuses.values():
        if code == -signal.SIGINT:
            if job.group is not None and "interactive" in shell.options:  # Only the job got the SIGINT.
                shell.system.processes.caught_signals.append(signal.SIGINT)
                break
        elif code and code < 0 and code != -signal.SIGPIPE:
            shell.tell(f"{signal.strsignal(-code)}\n")
    return status(shell, job)


def collect(shell: Shell, job: Job, process: int, *, block: bool) -> bool:
    """Record a change in a process's status, and return whether there was one."""
    try:
        change = shell.system.processes.wait(process, block=block, stops=job.group is not None)
    except ChildProcessError:
        change = NOT_FOUND
    match change:
        case None:
            return False
        case Stopped(number):
            job.needs_report |= job.stopped_by is None
            job.stopped_by = number
        case Continued():
            job.stopped_by = None
        case int(code):
            job.statuses[process] = code
            if job.is_done:
                job.stopped_by, job.needs_report = None, True
    return True


def poll(shell: Shell) -> None:
    for job in shell.jobs.table:
        if job.is_ours:
            for process in job.statuses:
                while job.statuses[process] is None and collect(shell, job, process, block=False):
                    pass


def as_status(code: int) -> int:
    return SIGNALLED - code if code < 0 else code


def status(shell: Shell, job: Job) -> int:
    codes = [code or 0 for code in job.statuses.values()]
    if "pipefail" in shell.options:
        codes = [0, *filter(None, codes)]
    return as_status(codes[-1])


def describe(shell: Shell, job: Job, *, is_long: bool = False) -> str:
    ranked = shell.jobs.ranked()
    mark = "+" if job in ranked[:1] else "-" if job in ranked[:2] else " "
    code = next(reversed(job.statuses.values()))
    if job.stopped_by is not None:
        state = "Stopped" if job.stopped_by == signal.SIGTSTP else f"Stopped ({signal.Signals(job.stopped_by).name})"
    elif code is None or not job.is_done:
        state = "Running"
    else:
        state = str(signal.strsignal(-code)) if code < 0 else f"Done({code})" if code else "Done"
    leader = f"{next(iter(job.statuses))} " if is_long else ""
    return f"[{job.number}] {mark} {leader}{state:<24} {job.text}\n"


def notify(shell: Shell) -> None:
    """Report the jobs that have ended or stopped since they were last shown."""
    poll(shell)
    for job in [job for job in shell.jobs.table if job.needs_report and job.group is not None]:
        shell.tell(describe(shell, job))
        shell.jobs.mark_reported(job)


def warn_of_stopped_jobs(shell: Shell) -> bool:
    """Return whether to refuse an exit. An interactive shell refuses once for each stopped job, which it would kill."""
    unwarned = [job for job in shell.jobs.table if job.stopped_by is not None and not job.was_warned_of]
    if not unwarned or "interactive" not in shell.options or shell.depth:
        return False
    for job in unwarned:
        job.was_warned_of = True
    shell.tell("You have stopped jobs.\n")
    return True


def resume(shell: Shell, job: Job) -> None:
    assert job.group is not None
    job.stopped_by, job.needs_report, job.was_warned_of = None, False, False
    with suppress(ProcessLookupError):
        shell.system.processes.kill(-job.group, signal.SIGCONT)


def join_group(shell: Shell, process: int, group: int, *, takes_terminal: bool) -> None:
    """Both parent and child do this, as either may run first."""
    with suppress(OSError):
        shell.system.processes.set_process_group(process, group)
    if takes_terminal:
        give_terminal(shell, shell.system.processes.process_group())


def give_terminal(shell: Shell, group: int) -> None:
    if shell.jobs.terminal is not None:
        with suppress(OSError):
            shell.system.terminal.set_foreground_group(shell.private[shell.jobs.terminal], group)


def claim_terminal(shell: Shell) -> None:
    """Start job control. If the shell is not in a terminal's foreground, jobs still get process groups."""
    system, jobs = shell.system, shell.jobs
    if jobs.terminal is not None:
        return
    with suppress(OSError):
        descriptor = system.terminal.open_controlling()
        try:
            if system.terminal.is_foreground(descriptor):
                jobs.terminal = redirections.keep(shell, descriptor)
                jobs.original_group = system.processes.process_group()
                if "interactive" in shell.options:
                    join_group(shell, 0, 0, takes_terminal=True)
        finally:
            system.files.close(descriptor)


def release_terminal(shell: Shell) -> None:
    jobs = shell.jobs
    if jobs.terminal is not None:
        join_group(shell, 0, jobs.original_group, takes_terminal=True)
        shell.system.files.close(shell.private.pop(jobs.terminal))
        jobs.terminal = None
