"""Makes jobs of commands.

A pipeline of programs is a job by itself. Anything more is run by a subshell, so that it stops and goes on as one.
Only what acts on this shell, such as `cd` or `fg`, stays here, and with it the `;`, `&&` and `||` around it.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from msgspec.structs import replace

from esther.commands import in_place_output, modes, outcomes
from esther.commands.builtins import BUILTINS
from esther.commands.calls import Call, is_for_sh
from esther.commands.children import Child
from esther.commands.command_env import CommandEnv
from esther.commands.descriptors import Descriptors
from esther.commands.expansion import Expander
from esther.commands.jobs.builtins import JOB_BUILTINS
from esther.commands.jobs.table import Job, Jobs
from esther.commands.outcomes import Outcome, Refusal
from esther.commands.runner import Runner
from esther.effects.context import Context, adopt
from esther.runtime import command_tree
from esther.runtime.command_tree import Command, Feed, Simple, nodes
from esther.runtime.command_values import decoded, sh_text
from esther.runtime.failures import Exit
from esther.system import files
from esther.system.interface import STDIN, Launch
from store.model.values import Raised, Value


def run_line(context: Context, cells: list[Value], text: str) -> Outcome:
    """Run a line that is a command, at a terminal. It is taken out of `cells`, so that nothing holds its input."""
    if Jobs.of(context).terminal is None:  # This is a subshell.
        return modes.run(context, cells.pop())
    if not any(isinstance(node, Feed) for node in nodes(decoded(cells[0]), within_words=False)):
        return modes.run(context, cells.pop(), Launcher(context))
    if any(service.has_processes for service in context.services.values()):
        return modes.run(context, cells.pop())
    return _run_fed(context, cells, text)


def _run_fed(context: Context, cells: list[Value], text: str) -> Outcome:
    """Unless it is stopped on the way, all that the line does to its subshell is done to this one."""
    from esther.commands.jobs.subshells import Report, Subshell

    system, subshell = context.system, Subshell(context, text)

    def task() -> Report:
        outcome, directory = modes.run(context, cells.pop()), b""
        with suppress(OSError):
            directory = files.encode(system.files.working_directory())
        environment = {
            files.encode(name): files.encode(value) for name, value in system.processes.environment().items()
        }
        return Report(outcome, directory=directory, environment=environment)

    subshell.start(task, in_foreground=True)
    outcome = Jobs.of(context).outcome_in_foreground(subshell.job)
    if subshell.job.living:
        return outcome
    if (report := subshell.report).has_exited:
        raise Exit(outcome.status)
    if report.was_raised and isinstance(raised := subshell.result(), Raised):
        raise raised
    if report.directory:
        environment = {files.decode(name): files.decode(value) for name, value in report.environment.items()}
        adopt(system, files.decode(report.directory), environment)
    return outcome


class Launcher(Runner):
    """Runs a command in the foreground of a terminal, or any in the background."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.jobs = Jobs.of(context)
        self._group: int | None = None
        self._terminal: int | None = None

    def dispatch(self, command: Command, env: CommandEnv, descriptors: Descriptors) -> Outcome:
        if isinstance(command, Simple):
            call = self.prepare(command, env, descriptors)
            if call.program is None:
                return self.builtin(call, env, descriptors)
            return self.jobs.outcome_in_foreground(
                self._programs(command, [(call, env)], descriptors, in_foreground=True)
            )
        if _acts_on_shell(command, env) or isinstance(command, command_tree.Setting):
            return super().dispatch(command, env, descriptors)
        return self.jobs.outcome_in_foreground(self._start(command, env, descriptors, in_foreground=True))

    def expander(self, env: CommandEnv, descriptors: Descriptors) -> Expander:
        """A `$( )` in a word is read by the shell, and is no job."""
        return Runner(self.context).expander(env, descriptors)

    def background(self, command: Command, env: CommandEnv, descriptors: Descriptors) -> Outcome:
        with files.opened(self.system, os.devnull, os.O_RDONLY) as null:
            reads_null = self.jobs.terminal is None and descriptors[STDIN] == STDIN
            job = self._start(command, env, {**descriptors, STDIN: null} if reads_null else descriptors)
        self.jobs.add(job)
        self.jobs.started(job, self.context.shell.variables)
        return Outcome()

    def _start(
        self, command: Command, env: CommandEnv, descriptors: Descriptors, *, in_foreground: bool = False
    ) -> Job:
        stages = command.stages if isinstance(command, command_tree.Pipeline) else (command,)
        simple = [stage for stage in stages if isinstance(stage, Simple) and not _acts_on_shell(stage, env)]

        def as_programs() -> Job:
            envs = [env.copy() for _ in stages]
            calls = [(self.prepare(stage, own, descriptors), own) for stage, own in zip(simple, envs, strict=True)]
            return self._programs(command, calls, descriptors, in_foreground=in_foreground)

        def run(runner: Runner) -> Outcome:
            return runner.run_isolated(command, env.copy(), descriptors)

        as_subshell = partial(self._subshell, command, run, descriptors, in_foreground)
        return (
            self.system.processes.run_apart(as_programs, as_subshell) if len(simple) == len(stages) else as_subshell()
        )

    def _subshell(
        self, command: Command, run: Callable[[Runner], Outcome], descriptors: Descriptors, in_foreground: bool
    ) -> Job:
        from esther.commands.jobs.subshells import Report, Subshell

        def task() -> Report:
            runner = Runner(self.context)
            try:
                with modes.sharing_terminal(runner, in_foreground):
                    return Report(run(runner))
            except Refusal as refusal:
                return Report(refusal.outcome)

        subshell = Subshell(self.context, sh_text(command))
        kept = [each for each in descriptors.values() if each is not None]
        subshell.start(task, in_foreground=in_foreground, is_awaited=in_foreground, kept=kept)
        return subshell.job

    def _programs(
        self,
        command: Command,
        calls: Sequence[tuple[Call, CommandEnv]],
        descriptors: Descriptors,
        *,
        in_foreground: bool,
    ) -> Job:
        def conclude(codes: Sequence[int]) -> Outcome:
            ends = zip(calls, codes, strict=True)
            return outcomes.of_pipeline([call.concluded(env, code) for (call, env), code in ends])

        if in_place_output.overwritten_inputs(self.context, calls, descriptors):  # Someone must be there when they end.
            return self._subshell(command, lambda own: own.pipeline(calls, descriptors), descriptors, in_foreground)
        terminal, processes = self.jobs.terminal, []
        self._group, self._terminal = None if terminal is None else 0, STDIN if in_foreground else None
        try:
            with self.starting(calls, descriptors) as (started, _):
                for child in started:
                    assert isinstance(child, Child)
                    processes.append(child.release())
        except BaseException:
            if terminal is not None:
                terminal.give_to(terminal.group, terminal.modes)
            raise
        job = Job(self.system, sh_text(command), processes, conclude)
        job.group = self._group
        return job

    def launch(self, child: Child, launch: Launch) -> None:
        child.start(replace(launch, group=self._group, terminal=self._terminal))
        if self._group == 0:
            self._group = child.process


def _acts_on_shell(command: Command, env: CommandEnv) -> bool:
    """Whether a command may be, or hold outside brackets and pipes, a builtin. A computed name may be one."""
    match command:
        case Simple(words=(((command_tree.Text(name) | command_tree.Values((name, *_))),), *_)):
            return name in BUILTINS or name in JOB_BUILTINS or is_for_sh(name, env)
        case command_tree.Joined(left, _, right):
            return _acts_on_shell(left, env) or _acts_on_shell(right, env)
        case command_tree.Timed(inner):
            return _acts_on_shell(inner, env)
        case Simple(words=((command_tree.Home(), *_), *_)):
            return False
    return isinstance(command, Simple | command_tree.Background)
