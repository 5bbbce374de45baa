"""Forks a subshell as a process of a job."""

from __future__ import annotations

import os
import signal
from collections.abc import Callable, Mapping

from esther.posix import job_control, redirections, stack
from esther.posix.errors import FAILED, ShellError, UsageError, reason
from esther.posix.jobs import Job
from esther.posix.state import Shell
from esther.system.interface import STDIN, PosixSystem

SUBSHELL_LIMIT = 200

DescriptorMap = Mapping[int, int | None]
"""Maps a descriptor of the parent to its number in the child, or to None if the child closes it."""


def start(
    shell: Shell, job: Job, work: Callable[[Shell], int], mapping: DescriptorMap | None = None, role: str = "foreground"
) -> None:
    """Add a process to a job. Its `role` is "foreground", "background" or "substitution"."""
    if shell.depth >= SUBSHELL_LIMIT:
        raise UsageError(f"subshells are nested more than {SUBSHELL_LIMIT} deep")
    is_controlled = "monitor" in shell.options and role != "substitution"
    is_detached = role == "background" and not is_controlled
    keys = [signal.SIGINT, signal.SIGQUIT] if is_detached else []
    if role == "substitution" and "monitor" in shell.options:
        keys.append(signal.SIGTSTP)  # It is no job, so nothing could continue it.
    for number in keys:
        shell.was_ignored(number)  # Record it now, so that `trap` in the child can still reset it.

    def in_child(system: PosixSystem) -> int:
        child = shell if system is shell.system else shell.copy_for(system)
        try:
            if is_controlled:
                job_control.join_group(child, 0, job.group or 0, takes_terminal=role == "foreground")
            if is_detached and not job.changes:
                redirections.move(system, system.files.open(os.devnull, os.O_RDONLY), STDIN)
            enter_subshell(child, mapping or {}, is_tested=role != "substitution" and stack.is_tested(child))
            return work(child)
        except ShellError as error:
            child.warn(error.message)
            return error.status
        except OSError as error:
            child.warn(reason(error))
            return FAILED

    try:
        process = shell.system.processes.subshell(in_child, ignoring=keys)
    except OSError as error:
        raise ShellError(f"cannot start a process: {reason(error)}") from None
    job.changes[process] = None
    if is_controlled:
        job.group = job.group or process
        job_control.join_group(shell, process, job.group, takes_terminal=False)


def enter_subshell(shell: Shell, mapping: DescriptorMap, *, is_tested: bool) -> None:
    system = shell.system
    for descriptor in shell.private.values():
        system.files.close(descriptor)
    for descriptor, target in mapping.items():
        if target is None:
            system.files.close(descriptor)
        else:
            redirections.move(system, descriptor, target)
    if shell.traps:
        if shell.inherited_traps is None:
            shell.inherited_traps = shell.traps
        shell.traps = {number: action for number, action in shell.traps.items() if number and not action}
    shell.outer_stack, shell.stack, shell.focus = shell.outer_stack + shell.stack, [], None
    shell.private, shell.jobs = {}, shell.jobs.seen_from_subshell()
    shell.options.discard("monitor")
    shell.depth, shell.is_tested, shell.may_exec = shell.depth + 1, is_tested, True
