"""The three ways to run a command: on the shell's own output, as a source, and captured whole."""

from __future__ import annotations

import signal
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Literal

from msgspec import Struct

from esther.commands import pipelines, state
from esther.commands.decoding import decoded, is_bare
from esther.commands.outcomes import Outcome, Refusal
from esther.commands.tree import Feed
from esther.effects import streams
from esther.effects.context import Context
from esther.effects.output_tails import keeping_tail
from esther.posix import simple
from esther.posix.errors import SIGNALLED, ShellError
from esther.posix.syntax import tree
from esther.runtime.world import perform
from esther.system import files
from esther.system.interface import STDERR, STDIN, STDOUT
from esther.system.waiting import ABANDONED
from store.model.values import Raised, Value, failure

Batching = Callable[[Iterable[bytes]], Iterator[Sequence[Value]]]
Mode = Literal["run", "capture"] | Batching


class Recorder:
    """Given in place of a context, it is handed the command, which is not run."""

    def record(self, command: Value, mode: Mode) -> Value:
        raise NotImplementedError

    def adjust(self, setting: Value, action: Value) -> Value:
        """Perform an action, and apply a function such as `withCwd folder` to the command that it runs."""
        raise NotImplementedError


def secret_on_plain_host() -> Raised:
    return failure("secret", "A secret cannot be used on a host without Esther, where it would be part of a script")


class Runnable(Struct, frozen=True):
    command: tree.Command
    is_bare: bool = False
    is_fed: bool = False


def prepared(context: Context, value: Value) -> Runnable:
    """Decode a command and open the sources that feed it, which must outlast it."""
    was_typed, command = is_bare(value), decoded((value, value := None)[0])
    cells = [node.cell for node in tree.walk(command) if isinstance(node, Feed)]
    for cell in {id(cell): cell for cell in cells}.values():
        cell.append(perform(cell.pop(), context))
    return Runnable(command, was_typed, bool(cells))


def run(context: Context, value: Value, *, may_be_job: bool = False) -> Outcome:
    """At a terminal, a whole line `may_be_job`: it is one from its start, if it is only programs."""
    if isinstance(context, Recorder):
        context.record(value, "run")
        return Outcome()
    with context.open_scope():
        runnable = prepared(context, (value, value := None)[0])
        is_shared = not runnable.is_fed and context.system.terminal.is_foreground(STDIN)
        outcome = on_terminal(context, runnable, is_shared=is_shared, may_be_job=may_be_job)
    if outcome.status == SIGNALLED + signal.SIGPIPE and context.system.files.poll([(STDOUT, ABANDONED)], 0):
        raise BrokenPipeError
    return outcome


def on_terminal(context: Context, runnable: Runnable, *, is_shared: bool, may_be_job: bool = False) -> Outcome:
    command = runnable.command
    with state.opened(context, is_bare=runnable.is_bare) as shell:
        shell.run_state.shares_terminal, shell.run_state.job = is_shared, command if may_be_job else None
        if may_be_job and shell.jobs.terminal is not None:
            from esther.commands.jobs import launching

            if launching.is_list_of_programs(shell, command):
                return launching.list_in_foreground(shell, command)
        return state.run(shell, command, keeps_output=runnable.is_bare and not runnable.is_fed)


def captured(
    context: Context, runnable: Runnable, wanted: Sequence[int], conclude: Callable[[Outcome], None] = Outcome.check
) -> Generator[tuple[int, bytes], None, None]:
    """Start a command and yield nothing of note; then yield what it writes to the wanted descriptors."""
    with state.opened(context, is_bare=runnable.is_bare) as shell:
        shell.run_state.is_read = True
        output = pipelines.captured(shell, partial(state.run, shell, runnable.command), wanted, conclude)
        with closing(output):
            yield next(output)
            shell.run_state.has_reader = True
            yield from output


def words(context: Context, command: tree.Simple) -> list[str]:
    """Return the arguments that a command's words give."""
    with state.opened(context) as shell:
        try:
            return simple.expand(shell, command)
        except ShellError as error:
            raise failure("command", error.message) from None
        except Refusal as refusal:
            raise failure("command", "\n".join(refusal.outcome.faults)) from None


def stream(context: Context, value: Value, batches: Batching) -> Value:
    if isinstance(context, Recorder):
        return context.record(value, batches)
    runnable = prepared(context, (value, value := None)[0])

    def source() -> streams.Batches:
        with closing(captured(context, runnable, [STDOUT])) as output:
            next(output)
            yield ()
            yield from batches(keeping_tail(chunk for _, chunk in output))

    return streams.stream(context, source())


def capture(context: Context, value: Value) -> Value:
    if isinstance(context, Recorder):
        return context.record(value, "capture")
    ended: list[Outcome] = []
    written: dict[int, list[bytes]] = {STDOUT: [], STDERR: []}
    with context.open_scope():
        runnable = prepared(context, (value, value := None)[0])
        with closing(captured(context, runnable, list(written), ended.append)) as output:
            for descriptor, chunk in output:
                written[descriptor].append(chunk)
            if ended and ended[0].is_refused:
                ended[0].check()
    out, err = [files.decode(b"".join(chunks)) for chunks in written.values()]
    return {"code": ended[0].status, "err": err, "out": out}
