"""Commands that run in a copy of the shell: subshells, pipelines, background jobs and command substitutions."""

from __future__ import annotations

import os
import signal
from collections.abc import Callable, Mapping

from esther.posix import control, redirections, stack, tree, unforked
from esther.posix.errors import FAILED, Interrupt, ShellError, UsageError, reason
from esther.posix.jobs import Job
from esther.posix.state import Shell, decode
from esther.system.interface import STDIN, STDOUT, System

DEEPEST_SUBSHELLS = 200

Wiring = Mapping[int, int | None]
"""Descriptors of the parent's, each with the number that it has in the child, or None if it is closed there."""


def foreground(shell: Shell, whole: tree.Command, stages: tuple[tree.Command, ...]) -> int:
    if len(stages) == 1 and shell.depth and not shell.stack and not shell.jobs.table and stack.is_last(shell):
        from esther.posix import machine  # A subshell that is all of another needs no process of its own.

        shell.focus = stages[0]
        return machine.run(shell)
    job = Job(whole, {})
    _start_pipeline(shell, job, stages, is_background=False)
    return control.await_foreground(shell, job)


def background(shell: Shell, command: tree.Command) -> None:
    control.poll(shell)
    job = Job(command, {})
    _start_pipeline(shell, job, command.commands if type(command) is tree.Pipeline else (command,), is_background=True)
    shell.jobs.add(job)
    shell.last_background = next(reversed(job.statuses))
    if stack.has_prompt(shell) and "monitor" in shell.options:
        shell.tell(f"[{job.number}] {shell.last_background}\n")


def substitute(shell: Shell, command: tree.Command) -> str:
    output = unforked.output(shell, command)
    return decode((_output(shell, command) if output is None else output).replace(b"\0", b"").rstrip(b"\n"))


def _output(shell: Shell, command: tree.Command) -> bytes:
    system, job, chunks = shell.system, Job(command, {}), []
    reader, writer = _pipe(system)
    try:
        try:
            _start_command(shell, job, command, {reader: None, writer: STDOUT}, "substitution")
        finally:
            system.close(writer)
        while chunk := system.read(reader, 1 << 16):
            chunks.append(chunk)
    finally:
        system.close(reader)
    shell.substitution_status = control.await_foreground(shell, job)
    if signal.SIGINT in system.caught_signals and stack.has_prompt(shell) and signal.SIGINT not in shell.traps:
        raise Interrupt  # The command must not run with half its words.
    return b"".join(chunks)


def start(
    shell: Shell, job: Job, work: Callable[[Shell], int], wiring: Wiring | None = None, role: str = "foreground"
) -> None:
    """Add a process to a job. Its `role` is "foreground", "background" or "substitution"."""
    if shell.depth >= DEEPEST_SUBSHELLS:
        raise UsageError(f"subshells are nested more than {DEEPEST_SUBSHELLS} deep")
    is_controlled = "monitor" in shell.options and role != "substitution"
    is_detached = role == "background" and not is_controlled
    keys = [signal.SIGINT, signal.SIGQUIT] if is_detached else []
    if role == "substitution" and "monitor" in shell.options:
        keys.append(signal.SIGTSTP)  # It is no job, so nothing could continue it.
    for number in keys:
        shell.was_ignored(number)  # So that `trap` in the child can still bring it back.

    def in_child(system: System) -> int:
        child = shell if system is shell.system else shell.copy_for(system)
        try:
            if is_controlled:
                control.join_group(child, 0, job.group or 0, takes_terminal=role == "foreground")
            if is_detached and not job.statuses:
                redirections.move(system, system.open(os.devnull, os.O_RDONLY), STDIN)
            _become_subshell(child, wiring or {}, is_tested=role != "substitution" and stack.is_tested(child))
            return work(child)
        except ShellError as error:
            child.warn(error.message)
            return error.status
        except OSError as error:
            child.warn(reason(error))
            return FAILED

    try:
        process = shell.system.subshell(in_child, ignoring=keys)
    except OSError as error:
        raise ShellError(f"cannot start a process: {reason(error)}") from None
    job.statuses[process] = None
    if is_controlled:
        job.group = job.group or process
        control.join_group(shell, process, job.group, takes_terminal=False)


def _become_subshell(shell: Shell, wiring: Wiring, *, is_tested: bool) -> None:
    system = shell.system
    for descriptor in shell.private.values():
        system.close(descriptor)
    for descriptor, target in wiring.items():
        if target is None:
            system.close(descriptor)
        else:
            redirections.move(system, descriptor, target)
    if shell.traps:
        if shell.inherited_traps is None:
            shell.inherited_traps = shell.traps
        shell.traps = {number: action for number, action in shell.traps.items() if number and not action}
    shell.stack, shell.focus = [], None
    shell.private, shell.jobs = {}, shell.jobs.seen_from_subshell()
    shell.options.discard("monitor")
    shell.depth, shell.is_tested, shell.may_exec = shell.depth + 1, is_tested, True


def _start_command(shell: Shell, job: Job, command: tree.Command, wiring: Wiring, role: str) -> None:
    from esther.posix import machine

    def work(child: Shell) -> int:
        child.focus = command
        if child.tracer:
            child.tracer.step(child, "eval", "subshell starts", "")
        return machine.run_to_exit(child)

    if role != "background" and (process := unforked.spawn(shell, command, wiring)):
        job.statuses[process] = None
    else:
        unforked.load_usual_builtins()
        start(shell, job, work, wiring, role)


def _start_pipeline(shell: Shell, job: Job, stages: tuple[tree.Command, ...], *, is_background: bool) -> None:
    system, source = shell.system, None
    try:
        for index, stage in enumerate(stages, 1):
            wiring: dict[int, int | None] = {} if source is None else {source: STDIN}
            following = None
            if index < len(stages):
                following, writer = _pipe(system)
                wiring |= {following: None, writer: STDOUT}
            source = following
            try:
                _start_command(shell, job, stage, wiring, "background" if is_background else "foreground")
            finally:
                for descriptor in wiring.keys() - {following}:
                    system.close(descriptor)
    finally:
        if source is not None:
            system.close(source)


def _pipe(system: System) -> tuple[int, int]:
    """Neither end has a standard descriptor's number, even if the script has closed one."""
    ends = list(system.pipe())
    for index, end in enumerate(ends):
        if end <= 2:
            ends[index] = system.duplicate(end)
            system.close(end)
    return ends[0], ends[1]
