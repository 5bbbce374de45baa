"""`jobs`, `fg`, `bg`, `wait`, `disown` and `kill`."""

from __future__ import annotations

import signal

from esther.posix import job_control, traps
from esther.posix.builtins.flags import last_of, operands_of, split_flags
from esther.posix.errors import FAILED, NOT_FOUND, SIGNALLED, ShellError, UsageError, reason
from esther.posix.jobs import Job, as_status
from esther.posix.state import Shell


def jobs(shell: Shell, arguments: list[str]) -> int:
    given, names = split_flags(arguments, "lp" if shell.jobs.is_posix else "lprs")
    chosen = _chosen(shell, names) or sorted(shell.jobs.listed, key=lambda job: job.number)
    chosen = [job for job in chosen if ("r" not in given or job.running) and ("s" not in given or job.stop)]
    if last_of(given, "lp") == "p":
        shell.write("".join(f"{next(iter(job.changes))}\n" for job in chosen))
    else:
        shell.write(shell.jobs.report(chosen, is_long="l" in given))
    return 0


def fg(shell: Shell, arguments: list[str]) -> int:
    status = 0
    for job in _unless_dry(shell, "fg", _controlled(shell, arguments)):
        shell.write(f"{job.text}\n")
        status = job_control.await_foreground(shell, job, resume=True)
    shell.jobs.apply_changes(shell)
    return status


def bg(shell: Shell, arguments: list[str]) -> int:
    for job in _unless_dry(shell, "bg", _controlled(shell, arguments)):
        if not job.living:
            raise ShellError(f"%{job.number}: the job has ended")
        shell.write(f"[{job.number}] {job.text}{'' if shell.jobs.is_posix else ' &'}\n")
        job.send(signal.SIGCONT)
        shell.last_background = job.last_process
    return 0


def wait(shell: Shell, arguments: list[str]) -> int:
    """With no job named it waits for all. A typed shell keeps those that it has yet to announce."""
    table, status = shell.jobs, 0
    given, names = split_flags(arguments, "" if table.is_posix else "n")
    if given:
        return _wait_for_next(shell, names)
    for job in [] if names else [job for job in table.listed if job.is_ours]:
        if not table.wait(job, shell.system):
            return SIGNALLED + shell.system.processes.caught_signals[0]
        is_news = table.terminal is not None or (any(job.codes) and not job.was_asked_to_end)
        if not job.living and (table.is_posix or not is_news):
            table.remove(job)
    for name in names:
        found = _named(shell, name)
        if found is None or not found.is_ours:
            if not table.is_posix:
                raise ShellError(f"{name}: not a job of this shell", NOT_FOUND)
            status = NOT_FOUND
        elif not table.wait(found, shell.system):
            return SIGNALLED + shell.system.processes.caught_signals[0]
        else:
            status = _awaited(shell, found, None if name.startswith("%") else int(name))
    table.apply_changes(shell)
    return status


def _wait_for_next(shell: Shell, names: list[str]) -> int:
    """bash's `wait -n`."""
    candidates = [job for job in (_chosen(shell, names) or shell.jobs.listed) if job.is_ours and job.stop is None]
    ended = shell.jobs.first_to_end(candidates)
    return NOT_FOUND if ended is None else _awaited(shell, ended, None)


def _awaited(shell: Shell, job: Job, process: int | None) -> int:
    if job.stop is not None:
        return SIGNALLED + job.stop
    shell.jobs.remove(job)
    if process is not None and process != job.last_process and type(code := job.changes[process]) is int:
        return as_status(code)
    return job.status(is_pipefail="pipefail" in shell.options)


def disown(shell: Shell, arguments: list[str]) -> int:
    """A stopped job is let run, as nobody could continue it later. `-h` keeps it listed, but spares it a hang-up."""
    given, names = split_flags(arguments, "ahr")
    is_all = not names and ("a" in given or "r" in given)
    for job in _unless_dry(shell, "disown", _chosen(shell, names or ["%+"] * (not is_all)) or [*shell.jobs.listed]):
        if "r" not in given or job.running:
            job.is_disowned = True
            if "h" not in given:
                if job.stop is not None:
                    job.send(signal.SIGCONT)
                shell.jobs.remove(job)
    return 0


def kill(shell: Shell, arguments: list[str]) -> int:
    match arguments:
        case ["-l", *statuses]:
            return _list_signals(shell, statuses)
        case ["-s" | "-n", name, *targets]:
            pass
        case [option, *targets] if option.startswith("-") and option != "--":
            name = option[1:] if traps.number_of(option[1:]) is not None else option[1:].removeprefix("s")
        case _:
            name, targets = "TERM", arguments
    if not (targets := operands_of(targets)):
        raise UsageError("needs a process or a job: kill [-s SIGNAL | -SIGNAL] PID... or kill -l [STATUS]")
    if (number := traps.number_of(name)) is None:
        raise UsageError(f"{name}: no such signal")
    shell.jobs.update()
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
    if shell.jobs.is_posix and job.group is None:
        raise ShellError(f"{target}: the job has no process group, as it began without `set -m`; give its number, `$!`")
    if shell.jobs.is_posix and not job.living:
        raise ShellError(f"{target}: the job has ended")
    job.send(number, shell.system)


def _list_signals(shell: Shell, statuses: list[str]) -> int:
    """bash also gives the number of a name."""
    names = traps.names()
    if not statuses and shell.jobs.is_posix:
        shell.write("".join(f"{name}\n" for number, name in names.items() if number))
    elif not statuses:
        cells = [f"{number:2}) SIG{name}" for number, name in names.items() if number]
        shell.write("".join("\t".join(cells[start : start + 5]) + "\n" for start in range(0, len(cells), 5)))
    for status in statuses:
        if not shell.jobs.is_posix and not status.isdecimal() and (named := traps.number_of(status)):
            shell.write(f"{named}\n")
            continue
        number = _process(status)
        number -= SIGNALLED if number > SIGNALLED else 0
        if not number or number not in names:
            raise UsageError(f"{status}: no such signal")
        shell.write(f"{names[number]}\n")
    return 0


def _named(shell: Shell, name: str) -> Job | None:
    found: Job | None = shell.jobs.find(name) if name.startswith("%") else shell.jobs.with_process(_process(name))
    return found


def _chosen(shell: Shell, names: list[str]) -> list[Job]:
    """A number is a process of a job if there is one, as in `disown $!`, and else a job's own, as in `fg 2`."""
    table = shell.jobs
    table.update()
    by_process = {str(process): job for job in table.listed for process in job.changes} if names else {}
    return list(dict.fromkeys([by_process.get(name) or table.find(name) for name in names]))


def _unless_dry(shell: Shell, name: str, jobs: list[Job]) -> list[Job]:
    """A typed shell's dry run sees the real jobs, and must leave them as they are."""

    def report() -> list[Job]:
        shell.tell("".join([f"dry run: {name} %{job.number}\n" for job in jobs]))
        return []

    return jobs if shell.jobs.is_posix else shell.system.processes.run_apart(lambda: jobs, report)


def _controlled(shell: Shell, arguments: list[str]) -> list[Job]:
    chosen = _chosen(shell, split_flags(arguments, "")[1] or ["%+"])
    for job in chosen:
        if job.group is None or not job.is_ours or not (shell.jobs.is_posix or shell.jobs.terminal):
            hint = "" if shell.jobs.is_posix else ", which is only at the prompt of a terminal; `wait` works anywhere"
            raise ShellError(f"%{job.number}: the job is not under job control{hint}")
    return chosen


def _process(text: str) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) < 10):
        raise UsageError(f"{text}: not a number")
    return int(text)
