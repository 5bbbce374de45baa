"""Makes jobs of commands.

A pipeline of programs is a job by itself. Anything more is run by a fork, so that it stops and goes on as one.
At a prompt, a line that cannot change the shell is such a job from its start, and so owes the shell nothing.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from msgspec.structs import replace

from esther.commands import in_place_output, pipelines
from esther.commands.calls import Call
from esther.commands.children import Child
from esther.commands.jobs.table import Job, Jobs
from esther.commands.notation import sh_text
from esther.commands.outcomes import Outcome, Refusal
from esther.commands.tree import has_substitutions
from esther.posix import builtins, redirections
from esther.posix.syntax import tree
from esther.system.interface import STDIN, Launch
from famke.signals.handlers import uninterrupted

if TYPE_CHECKING:
    from esther.commands.shell import TypedShell

_HARMLESS = (
    tree.AndOr, tree.Sequence, tree.Pipeline, tree.Not, tree.FileRedirection,
    tree.Literal, tree.Quoted, tree.DoubleQuoted, tree.Tilde, tree.Values,
)  # fmt: skip


def foreground(shell: TypedShell, command: tree.Command, stages: Sequence[Call]) -> list[Outcome]:
    """Run a line that is only programs, at a terminal. Return how each ended, or how the job stopped."""
    shell.publish()
    job = _programs(shell, command, stages, in_foreground=True)
    outcome = Jobs.of(shell.context).outcome_in_foreground(job)
    return [outcome] if job.living else [pipelines.concluded(*each) for each in zip(stages, job.codes, strict=True)]


def is_list_of_programs(shell: TypedShell, command: tree.Command) -> bool:
    """Whether it is like `a && b`, and plainly leaves the shell as it is."""

    def is_harmless(node: object) -> bool:
        match node:
            case tree.Simple(words=((tree.Literal(name),), *_)):
                is_own = name in shell.functions or name in shell.aliases or builtins.exists(name, tree.ESTHER)
                return not is_own or (name == "echo" and name not in shell.functions)
            case tree.Parameter():
                return type(node) is tree.Parameter and "=" not in node.operator
        return isinstance(node, _HARMLESS)

    return (
        isinstance(command, tree.AndOr | tree.Sequence)
        and not shell.traps
        and all(map(is_harmless, tree.walk(command)))
    )


def list_in_foreground(shell: TypedShell, command: tree.Command) -> Outcome:
    job = _fork(shell, command, partial(shell.execute, command), (), in_foreground=True)
    outcome = Jobs.of(shell.context).outcome_in_foreground(job)
    shell.context.shell.status = outcome.status
    return outcome


def background(shell: TypedShell, command: tree.Command) -> None:
    jobs = Jobs.of(shell.context)
    shell.publish()
    with shell.subshell() as child:
        if jobs.terminal is None and child.view.files.inherited()[STDIN] == STDIN:
            redirections.move(child.system, child.system.files.open(os.devnull, os.O_RDONLY), STDIN)
        job = start(child, command)
    shell.jobs.add(job)
    shell.last_background = job.last_process
    if shell.jobs.terminal is not None:
        jobs.started(job)


def start(shell: TypedShell, command: tree.Command, *, has_group: bool = True) -> Job:
    """Start a command in a subshell that is for it alone."""
    commands = command.commands if isinstance(command, tree.Pipeline) else (command,)

    def as_programs() -> Job:
        with pipelines.stages_of(shell, commands) as stages:
            if are_programs(shell, stages):
                return _programs(shell, command, stages, has_group=has_group)
            return _fork(
                shell, command, lambda: pipelines.outcome(shell, command, pipelines.run(shell, stages)), stages
            )

    as_fork = partial(_fork, shell, command, partial(shell.execute, command), ())
    is_plain = all(isinstance(each, tree.Simple) for each in commands) and not has_substitutions(command)
    return shell.context.system.processes.run_apart(as_programs, as_fork) if is_plain else as_fork()


def are_programs(shell: TypedShell, stages: Sequence[Call]) -> bool:
    """Whether they can be started and left: no file is replaced at their end, and to open none would block."""
    return (
        all(call.program is not None and call.refusal is None for call in stages)
        and not any(call.fifos("<", ">", ">>") for call in stages)
        and not in_place_output.overwritten_inputs(shell, stages)
    )


def _fork(
    shell: TypedShell,
    command: tree.Command,
    run: Callable[[], Outcome],
    stages: Sequence[Call],
    *,
    in_foreground: bool = False,
) -> Job:
    from esther.commands.jobs.subshells import Report, Subshell

    def task() -> Report:
        try:
            return Report(run())
        except Refusal as refusal:
            return Report(refusal.outcome)

    subshell = Subshell(shell.context, sh_text(command))
    views = [shell.view, *[stage.shell.view for stage in stages]]
    kept = [each for view in views for each in view.files.inherited().values() if each is not None]
    subshell.start(task, in_foreground=in_foreground, is_awaited=in_foreground, kept=kept)
    return subshell.job


def _programs(
    shell: TypedShell,
    command: tree.Command,
    stages: Sequence[Call],
    *,
    in_foreground: bool = False,
    has_group: bool = True,
) -> Job:
    jobs, processes, group = Jobs.of(shell.context), list[int](), None

    def conclude(codes: Sequence[int]) -> Outcome:
        ends = [pipelines.concluded(*each) for each in zip(stages, codes, strict=True)]
        return pipelines.outcome(shell, command, ends)

    def launch(child: Child, launch: Launch) -> None:
        nonlocal group
        child.start(replace(launch, group=group, terminal=STDIN if in_foreground and terminal else None))
        group = child.process if group == 0 else group

    with uninterrupted():
        if (terminal := jobs.terminal) is not None and has_group:
            group = 0
        try:
            with pipelines.starting(shell, stages, launch) as started:
                for child in started:
                    assert isinstance(child, Child)
                    processes.append(child.release())
        except BaseException:
            if terminal is not None:
                terminal.give_to(terminal.group, terminal.modes)
            raise
        job = jobs.starting = Job(shell.context.system, sh_text(command), processes, conclude)
        job.group = group
    return job
