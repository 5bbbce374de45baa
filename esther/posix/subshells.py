"""Commands that run in a copy of the shell: subshells, pipelines, background jobs and command substitutions."""

from __future__ import annotations

import signal

from esther.posix import children, job_control, stack, unforked
from esther.posix.errors import Interrupt
from esther.posix.jobs import Job
from esther.posix.state import Shell
from esther.posix.syntax import tree
from esther.system import files
from esther.system.interface import STDIN, STDOUT, PosixSystem


def foreground(shell: Shell, whole: tree.Command, stages: tuple[tree.Command, ...]) -> int:
    if len(stages) == 1 and shell.depth and not shell.stack and not shell.jobs.listed and stack.is_last(shell):
        shell.focus = stages[0]  # A subshell that is the whole body of another needs no fork.
        return shell.run()
    job = Job(shell.system, whole)
    _start_pipeline(shell, job, stages, is_background=False)
    return job_control.await_foreground(shell, job)


def background(shell: Shell, command: tree.Command) -> None:
    shell.jobs.update()
    job = Job(shell.system, command)
    _start_pipeline(shell, job, command.commands if type(command) is tree.Pipeline else (command,), is_background=True)
    shell.jobs.add(job)
    shell.last_background = job.last_process
    if stack.has_prompt(shell) and "monitor" in shell.options:
        shell.tell(f"[{job.number}] {shell.last_background}\n")


def substitute(shell: Shell, command: tree.Command) -> str:
    output = unforked.output(shell, command)
    return files.decode((_output(shell, command) if output is None else output).replace(b"\0", b"").rstrip(b"\n"))


def _output(shell: Shell, command: tree.Command) -> bytes:
    system, job = shell.system, Job(shell.system, command)
    reader, writer = _pipe(system)
    try:
        try:
            _start_command(shell, job, command, {reader: None, writer: STDOUT}, "substitution")
        finally:
            system.files.close(writer)
        output = b"".join(files.contents(system, reader))
    finally:
        system.files.close(reader)
    shell.substitution_status = job_control.await_foreground(shell, job)
    if (
        signal.SIGINT in system.processes.caught_signals
        and stack.has_prompt(shell)
        and signal.SIGINT not in shell.traps
    ):
        raise Interrupt  # The command must not run with a partial expansion.
    return output


def _start_command(shell: Shell, job: Job, command: tree.Command, mapping: children.DescriptorMap, role: str) -> None:
    def work(child: Shell) -> int:
        child.focus = command
        if child.tracer:
            child.tracer.step(child, "eval", "subshell starts", "")
        return child.run_to_exit()

    if role != "background" and (process := unforked.spawn(shell, command, mapping)):
        job.changes[process] = None
    else:
        unforked.load_usual_builtins()
        children.start(shell, job, work, mapping, role)


def _start_pipeline(shell: Shell, job: Job, stages: tuple[tree.Command, ...], *, is_background: bool) -> None:
    system, source = shell.system, None
    try:
        for index, stage in enumerate(stages, 1):
            mapping: dict[int, int | None] = {} if source is None else {source: STDIN}
            following = None
            if index < len(stages):
                following, writer = _pipe(system)
                mapping |= {following: None, writer: STDOUT}
            source = following
            try:
                _start_command(shell, job, stage, mapping, "background" if is_background else "foreground")
            finally:
                for descriptor in mapping.keys() - {following}:
                    system.files.close(descriptor)
    finally:
        if source is not None:
            system.files.close(source)


def _pipe(system: PosixSystem) -> tuple[int, int]:
    """Neither end has a standard descriptor's number, even if the script has closed one."""
    ends = list(system.files.pipe())
    for index, end in enumerate(ends):
        if end <= 2:
            ends[index] = system.files.duplicate(end)
            system.files.close(end)
    return ends[0], ends[1]
