"""The built-ins for jobs, signals and traps."""

from __future__ import annotations

import signal

from esther.posix import job_control, traps
from esther.posix.builtins.flags import last_of, operands_of, split_flags
from esther.posix.errors import FAILED, NOT_FOUND, SIGNALLED, ShellError, UsageError, reason
from esther.posix.jobs import Job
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


def jobs(shell: Shell, arguments: list[str]) -> int:
    given, names = split_flags(arguments, "lp")
    job_control.poll(shell)
    chosen = dict.fromkeys(map(shell.jobs.find, names)) or sorted(shell.jobs.table, key=lambda job: job.number)
    if last_of(given, "lp") == "p":
        shell.write("".join(f"{next(iter(job.statuses))}\n" for job in chosen))
        return 0
    shell.write("".join(job_control.describe(shell, job, is_long=bool(given)) for job in chosen))
    for job in chosen:
        shell.jobs.mark_reported(job)
    return 0


def fg(shell: Shell, arguments: list[str]) -> int:
    status = 0
    for job in _controlled(shell, arguments):
        shell.write(f"{job.text}\n")
        job_control.give_terminal(shell, job.group or 0)
        job_control.resume(shell, job)
        status = job_control.await_foreground(shell, job)
    return status


def bg(shell: Shell, arguments: list[str]) -> int:
    for job in _controlled(shell, arguments):
        shell.write(f"[{job.number}] {job.text}\n")
        job_control.resume(shell, job)
        shell.last_background = next(reversed(job.statuses))
    return 0


def wait(shell: Shell, arguments: list[str]) -> int:
    _, names = split_flags(arguments, "")
    table, status = shell.jobs, 0
    if not names:
        for job in [job for job in table.table if job.is_ours]:
            if not _await(shell, job):
                return SIGNALLED + shell.system.processes.caught_signals[0]
    for name in names:
        process = None if name.startswith("%") else _process(name)
        found = table.find(name) if process is None else next((j for j in table.table if process in j.statuses), None)
        if found is None or not found.is_ours:
            status = job_control.as_status(table.ended.get(process or 0, NOT_FOUND))
        elif not _await(shell, found):
            return SIGNALLED + shell.system.processes.caught_signals[0]
        elif found.stopped_by is not None:
            status = SIGNALLED + found.stopped_by
        elif process is None or process == next(reversed(found.statuses)):
            status = job_control.status(shell, found)
        else:
            status = job_control.as_status(found.statuses[process] or 0)
    return status


def kill(shell: Shell, arguments: list[str]) -> int:
    match arguments:
        case ["-l", *statuses]:
            return _list_signals(shell, statuses)
        case ["-s", name, *targets]:
            pass
        case [option, *targets] if option.startswith("-") and option != "--":
            name = option[1:] if traps.number_of(option[1:]) is not None else option[1:].removeprefix("s")
        case _:
            name, targets = "TERM", arguments
    if not (targets := operands_of(targets)):
        raise UsageError("needs a process or a job: kill [-s SIGNAL | -SIGNAL] PID... or kill -l [STATUS]")
    if (number := traps.number_of(name)) is None:
        raise UsageError(f"{name}: no such signal")
    job_control.poll(shell)
    status = 0
    for target in targets:
        try:
            _signal(shell, target, number)
        except OSError as error:
            shell.warn(f"kill: {target}: {reason(error)}")
            status = FAILED
    return status


def _signal(shell: Shell, target: str, number: int) -> None:
    if not target.startswith("%"):
        shell.system.processes.kill(-_process(target[1:]) if target.startswith("-") else _process(target), number)
        return
    job = shell.jobs.find(target)
    if job.group is None:
        raise ShellError(f"{target}: the job has no process group, as it began without `set -m`; give its number, `$!`")
    shell.system.processes.kill(-job.group, number)
    if job.stopped_by is not None and number in (signal.SIGTERM, signal.SIGHUP):
        job_control.resume(shell, job)


def _list_signals(shell: Shell, statuses: list[str]) -> int:
    names = traps.names()
    if not statuses:
        shell.write("".join(f"{name}\n" for number, name in names.items() if number))
    for status in statuses:
        number = _process(status)
        number -= SIGNALLED if number > SIGNALLED else 0
        if not number or number not in names:
            raise UsageError(f"{status}: no such signal")
        shell.write(f"{names[number]}\n")
    return 0


def _await(shell: Shell, job: Job) -> bool:
    """Wait for a job to end or stop. Return False if a signal came first."""
    for process in job.statuses:
        while job.statuses[process] is None and job.stopped_by is None:
            if not shell.system.processes.pause_for_child(process, stops=job.group is not None):
                return False
            job_control.collect(shell, job, process, block=False)
    if job.is_done:
        shell.jobs.retire(job)
    return True


def _controlled(shell: Shell, arguments: list[str]) -> list[Job]:
    job_control.poll(shell)
    chosen = [shell.jobs.find(name) for name in split_flags(arguments, "")[1] or ["%+"]]
    for job in chosen:
        if job.group is None or not job.is_ours:
            raise ShellError(f"%{job.number}: the job is not under job control")
    return chosen


def _process(text: str) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) < 10):
        raise UsageError(f"{text}: not a number")
    return int(text)
