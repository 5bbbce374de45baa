"""Runs a program, or the stages of a pipeline, to the end.

Programs are started directly. Any other stage, such as a loop or Esther's own lines, is a subshell in a strand.
However a run ends, it leaves no child and no descriptor.
"""

from __future__ import annotations

import os
import signal
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, TypeGuard

from esther.commands import calls, in_place_output, outcomes
from esther.commands.calls import Call
from esther.commands.children import Child
from esther.commands.descriptors import PipeEnds, new_pipe
from esther.commands.jobs.table import Jobs
from esther.commands.orphan_output import OrphanOutput
from esther.commands.outcomes import Outcome, Refusal
from esther.commands.tree import Feed, Stored, has_substitutions
from esther.effects.streams import CHUNK
from esther.posix import redirections, stack
from esther.posix.errors import SIGNALLED, ShellError
from esther.posix.syntax import tree
from esther.system.files import opened
from esther.system.interface import STDIN, STDOUT, Launch
from esther.system.waiting import ABANDONED, READABLE, Strand
from famke.signals.handlers import handling, uninterrupted

if TYPE_CHECKING:
    from esther.commands.shell import TypedShell


_BRIEF = (["echo"], ["printf"])
"""Built-ins that end by themselves when their reader does."""


class _Task:
    """A stage that runs in this process. Whoever steps it closes its descriptors, so a failure is not taken for EOF."""

    def __init__(self, shell: TypedShell, run: Callable[[], Outcome], watched: int | None = None) -> None:
        self.shell, self.outcome, self.watched = shell, Outcome(), watched
        self.strand = Strand(shell.context.waiter, lambda: setattr(self, "outcome", run()))


@contextmanager
def stages_of(shell: TypedShell, commands: Sequence[tree.Command]) -> Iterator[list[Call]]:
    """Give each command a subshell. If one of them cannot start, none does."""
    with ExitStack() as subshells:
        stages: list[Call] = []
        for command in commands:
            own = subshells.enter_context(shell.subshell())
            stages.append(calls.prepared(own, command) if _is_ready(command, stages) else Call(own, command))
            if stages[-1].refusal is not None and own.dialect is tree.ESTHER:
                raise stages[-1].refusal
        yield stages


def _is_ready(command: tree.Command, earlier: Sequence[Call]) -> TypeGuard[tree.Simple]:
    """Whether its words can be expanded before the pipeline starts. A substitution may read from the pipe."""
    if not isinstance(command, tree.Simple):
        return False
    return not earlier or type(command) is Stored or not has_substitutions(command)


def run(shell: TypedShell, stages: Sequence[Call]) -> list[Outcome]:
    """Return how each stage ended."""
    if calls.reads_own_input(stages[0]):
        shell.context.require_input(f"`{stages[0].arguments[0]}`")  # Before a redirection empties its file.
    shell.publish()
    finish, went_well = in_place_output.begin(shell, stages), False
    try:
        with _leaving_keys(shell, stages) as keys, starting(shell, stages) as started:
            _drive(shell, [each for each in started if isinstance(each, _Task)])
            results = [_result(shell, each, stage, keys) for each, stage in zip(started, stages, strict=True)]
        went_well = not outcomes.of_pipeline(results).faults
        return results
    finally:
        finish(went_well)


@contextmanager
def _leaving_keys(shell: TypedShell, stages: Sequence[Call]) -> Iterator[list[int]]:
    """Leave Ctrl-C to programs that have the terminal: to an editor or a debugger it does not mean "stop"."""

    def note(number: int, _: object) -> None:
        pressed.append(number)
        if number == signal.SIGINT and Jobs.of(shell.context).foreground is not None:
            shell.interrupt()  # At a prompt they are a group apart, so none of them is handling it.

    pressed: list[int] = []
    is_shared = shell.run_state.shares_terminal and shell.context.waiter.strand is None
    is_left = is_shared and all(stage.program or stage.fields[:1] in _BRIEF for stage in stages)
    with handling(note, *(signal.SIGINT, signal.SIGQUIT) if is_left else ()):
        yield pressed


@contextmanager
def starting(
    shell: TypedShell, stages: Sequence[Call], start: Callable[[Child, Launch], None] = Child.start_for_line
) -> Iterator[list[Child | _Task]]:
    """Start the stages, joined by pipes. Whatever is left of them afterwards is stopped."""
    context, started = shell.context, list[Child | _Task]()

    def as_child(stage: Call) -> None:
        with _launching(stage) as launch:
            started.append(child := Child(context, spawn=stage.sh_call.start if stage.sh_call else None))
            start(child, launch)
        if stage.shell is not shell:
            stage.shell.view.close()

    def simulated(stage: Call) -> Outcome:
        assert stage.sh_call is not None
        with _launching(stage) as launch:
            return concluded(stage, stage.sh_call.simulate(launch))

    def as_task(stage: Call, work: Callable[[], Outcome]) -> None:
        watched = stage.shell.view.files.real(STDOUT) if isinstance(stage.command, Feed) else None
        started.append(_Task(stage.shell, work, watched))

    context.waiter.flush()
    context.shell.conceal()
    try:
        for writer, reader in pairwise(stages):
            ends = new_pipe(context.system)
            reader.shell.view.files.adopt(ends[0], STDIN)
            writer.shell.view.files.adopt(ends[1], STDOUT)
        with _holding_fifos(shell, stages) as is_holding:
            for stage in stages:
                shell.spend(is_program=stage.program is not None)
                if stage.program is None:
                    as_task(stage, partial(stage.shell.execute, stage.command, stage if stage.is_prepared else None))
                elif stage.sh_call is None:
                    as_child(stage)
                else:
                    in_place = partial(as_task, stage, partial(simulated, stage))
                    context.system.processes.run_apart(partial(as_child, stage), in_place)
            for task in [each for each in started if isinstance(each, _Task)] if is_holding else ():
                task.strand.step()  # That opens its files.
        yield started
    finally:
        with uninterrupted():  # Programs are stopped first, so that none takes a failure for the end of its input.
            for each in sorted(started, key=lambda each: isinstance(each, _Task)):
                each.stop() if isinstance(each, Child) else each.strand.cancel()


@contextmanager
def _holding_fifos(shell: TypedShell, stages: Sequence[Call]) -> Iterator[bool]:
    """One process opens the files of all stages, in turn. In `a < fifo | b > fifo` it would wait for itself."""
    read, written = set[str](), set[str]()
    for stage in stages if stages[1:] else ():
        if isinstance(stage.command, tree.Redirected):
            with stage.shell.previewing() as preview, suppress(ShellError):
                redirected, stage = stage.command, Call(preview, stage.command)
                stage.expand_redirections(redirected.redirections)
        read, written = read | stage.fifos("<"), written | stage.fifos(">", ">>")
    with ExitStack() as held:
        for path in read & written:
            held.enter_context(opened(shell.context.system, path, os.O_RDWR))
        yield bool(read & written)


@contextmanager
def _launching(call: Call) -> Iterator[Launch]:
    shell, height = call.shell, len(call.shell.stack)
    try:
        if call.redirections and (problem := redirections.apply(shell, tuple(call.redirections))):
            raise Refusal(problem)
        yield shell.view.launch(call.program or "", call.arguments, call.environment, is_read_only=shell.is_read_only)
    finally:
        stack.unwind(shell, height)


def _drive(shell: TypedShell, tasks: list[_Task]) -> None:
    """A feed whose reader has gone is cancelled, even if it is waiting for a source of its own."""
    while tasks:
        events = [(task.watched, ABANDONED) for task in tasks if task.watched is not None]
        happened = shell.context.waiter.wait(events, strands=[task.strand for task in tasks])
        for task in tasks:
            if task.watched in happened:
                task.strand.cancel()
            if task.strand.is_done and task.shell is not shell:
                task.shell.view.close()
        tasks = [task for task in tasks if not task.strand.is_done]


def _result(shell: TypedShell, started: Child | _Task, stage: Call, keys: Sequence[int]) -> Outcome:
    if isinstance(started, _Task):
        return started.outcome
    code = started.wait()
    if keys and code in (-signal.SIGINT, SIGNALLED + signal.SIGINT):
        shell.interrupt()
    return concluded(stage, code)


def outcome(shell: TypedShell, command: tree.Command, ends: Sequence[Outcome]) -> Outcome:
    """Esther's dialect has `pipefail` always."""
    is_strict = (isinstance(command, tree.Pipeline) and command.dialect is tree.ESTHER) or "pipefail" in shell.options
    return outcomes.of_pipeline(ends) if is_strict else ends[-1]


def concluded(call: Call, code: int) -> Outcome:
    if call.sh_call is not None:
        call.sh_call.apply_changes()
    return call.shell.judged(call.arguments, code)


def captured(
    shell: TypedShell, run: Callable[[], Outcome], wanted: Sequence[int], conclude: Callable[[Outcome], None]
) -> Generator[tuple[int, bytes], None, None]:
    """Start a shell's work and yield nothing of note; then yield what it writes to the wanted descriptors."""
    context, files, ends = shell.context, shell.view.files, PipeEnds(shell.context.system)
    task, readers = _Task(shell, run), dict[int, int]()
    is_remote, orphans = context.shell.host is not None, OrphanOutput(context.waiter, task.strand)
    del run
    try:
        for number in wanted:
            reader, writer = ends.pipe()
            readers[reader] = files.adopt(ends.release(writer), number)
        task.strand.step()
        if task.outcome.is_refused:
            conclude(task.outcome)
        yield STDOUT, b""
        while readers and not (is_remote and orphans.is_over):
            if task.strand.is_done:
                shell.view.close()
            events = [(reader, READABLE) for reader in readers]
            if is_remote:
                ready = orphans.wait(events)
            else:
                ready = context.system.files.poll(events, 0) or context.waiter.wait(events, strands=[task.strand])
            for reader in ready:
                if chunk := context.system.files.read(reader, CHUNK):
                    orphans.count(chunk)
                    yield readers[reader], chunk
                else:
                    del readers[reader]
        for reader in readers:
            context.system.processes.discard(reader)
        while not task.strand.is_done:  # It has closed its output early.
            context.waiter.wait([], strands=[task.strand])
    finally:
        with uninterrupted():
            task.strand.cancel()
            shell.view.close()
            ends.close_all()
    conclude(task.outcome)
