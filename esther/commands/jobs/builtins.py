"""`jobs`, `fg`, `bg`, `wait`, `disown` and `kill`."""

from __future__ import annotations

import signal
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from esther.commands.command_env import CommandEnv
from esther.commands.outcomes import NOT_FOUND, SIGNALLED, Outcome, Refusal
from esther.effects.context import Context
from store.model.notation import quote

if TYPE_CHECKING:
    from esther.commands.jobs.table import Job, Jobs

Say = Callable[[str], None]


def _table(context: Context) -> Jobs:
    from esther.commands.jobs.table import Jobs

    jobs = Jobs.of(context)
    jobs.update()
    return jobs


def _options(command: str, known: str, arguments: Sequence[str]) -> tuple[str, list[str]]:
    letters = "".join([each[1:] for each in arguments if each.startswith("-")])
    if unknown := [letter for letter in letters if letter not in known]:
        hint = f"\nit has {' '.join(['-' + letter for letter in known])}" if known else ""
        raise Refusal(f"`{command}` has no option {quote('-' + unknown[0])}{hint}")
    return letters, [each for each in arguments if not each.startswith("-")]


def _jobs(context: Context, arguments: Sequence[str], say: Say) -> Outcome:
    jobs, (options, names) = _table(context), _options("jobs", "lprs", arguments)
    chosen = [jobs.find(name) for name in names] or sorted(jobs.listed, key=lambda job: job.number)
    chosen = [job for job in chosen if ("r" not in options or job.is_running) and ("s" not in options or job.stop)]
    if "p" in options:
        say("".join([f"{process}\n" for job in chosen for process in list(job.changes)[:1]]))
    else:
        say(jobs.report(chosen, is_long="l" in options))
    return Outcome()


def _controlled(command: str, jobs: Jobs, arguments: Sequence[str]) -> list[Job]:
    found = [jobs.find(name) for name in _options(command, "", arguments)[1] or ["%+"]]
    if jobs.terminal is None or any(job.group is None for job in found):
        raise Refusal(f"`{command}` works only at the prompt of a terminal\n`wait` works anywhere")
    return found


def _fg(context: Context, arguments: Sequence[str], say: Say) -> Outcome:
    jobs = _table(context)
    job, *others = _controlled("fg", jobs, arguments)
    if others:
        raise Refusal("`fg` takes one job")
    say(job.shown + "\n")
    return jobs.run_in_foreground(job, resume=True)


def _bg(context: Context, arguments: Sequence[str], say: Say) -> Outcome:
    jobs = _table(context)
    for job in _controlled("bg", jobs, arguments):
        if not job.living:
            raise Refusal(f"The job %{job.number} has ended")
        job.send(signal.SIGCONT)
        say(f"[{job.number}] {job.shown} &\n")
    return Outcome()


def _by_name(command: str, jobs: Jobs, name: str) -> Job:
    if name.startswith("%"):
        return jobs.find(name)
    for job in *jobs.listed, *jobs.ended.values():
        if name in map(str, job.changes):
            return job
    raise Refusal(f"`{command}` needs a job of this shell, such as %1 or $!, not {quote(name)}", NOT_FOUND)


def _wait(context: Context, arguments: Sequence[str], _: Say) -> Outcome:
    """With no job named it waits for all, and they are still announced."""
    jobs, outcome = _table(context), Outcome()
    for job in [] if arguments else [job for job in jobs.listed if job.is_ours]:
        jobs.wait(job)
    for job in [_by_name("wait", jobs, name) for name in arguments]:
        if not job.is_ours:
            raise Refusal(f"Only the shell that started %{job.number} can wait for it", NOT_FOUND)
        jobs.wait(job)
        if job.stop is None:
            jobs.remove(job)
        outcome = job.conclude(job.codes) if job.stop is None else Outcome(SIGNALLED + job.stop)
    return outcome


def _disown(context: Context, arguments: Sequence[str], _: Say) -> Outcome:
    """A stopped job is let run, as nobody could continue it later."""
    jobs, (options, names) = _table(context), _options("disown", "a", arguments)
    for job in list(jobs.listed) if options else [_by_name("disown", jobs, name) for name in names or ["%+"]]:
        if job.stop is not None:
            job.send(signal.SIGCONT)
        jobs.remove(job)
    return Outcome()


def _kill(context: Context, arguments: Sequence[str], _: Say) -> Outcome:
    name, targets = "TERM", list(arguments)
    if len(targets) > 1 and targets[0] in ("-s", "-n"):
        name, targets = targets[1], targets[2:]
    elif targets and targets[0].startswith("-") and targets[0] != "--":
        name, targets = targets[0][1:], targets[1:]
    known = {str(number): number for number in range(signal.NSIG)} | dict(signal.Signals.__members__)
    if (number := known.get(name.upper(), known.get("SIG" + name.upper()))) is None:
        raise Refusal(f"There is no signal {quote(name)}")
    jobs = _table(context)
    for target in [each for each in targets if each != "--"] or [""]:
        try:
            if target.startswith("%"):
                jobs.find(target).send(number)
            elif target.removeprefix("-").isdecimal() and len(target) < 10:
                context.system.processes.kill(int(target), number)
            else:
                raise Refusal(f"`kill` needs a job such as %1, or the number of a process, not {quote(target)}")
        except OSError as error:
            raise Refusal(f"Cannot signal {target}: {error.strerror}") from None
    return Outcome()


JOB_BUILTINS: dict[str, Callable[[Context, Sequence[str], Say], Outcome]] = {
    "jobs": _jobs, "fg": _fg, "bg": _bg, "wait": _wait, "disown": _disown, "kill": _kill,
}  # fmt: skip


def is_job_builtin(env: CommandEnv, arguments: Sequence[str]) -> bool:
    """`kill` is left to the program, which has more options, unless it is given a job."""
    if arguments[0] == "kill":
        return any(each.startswith("%") for each in arguments) or not any(env.programs("kill"))
    return arguments[0] in JOB_BUILTINS
