"""The three ways to run a command: on the shell's own output, as a source, and captured whole."""

from __future__ import annotations

import signal
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing
from typing import Literal

from esther.commands.command_env import CommandEnv
from esther.commands.descriptors import INHERITED
from esther.commands.outcomes import SIGNALLED, Outcome
from esther.commands.runner import Runner
from esther.effects import streams
from esther.effects.context import Context
from esther.effects.output_tails import keeping_tail
from esther.runtime.command_tree import Command, Feed, nodes
from esther.runtime.command_values import decoded
from esther.runtime.world import perform
from esther.system import files
from esther.system.interface import STDERR, STDIN, STDOUT
from esther.system.waiting import ABANDONED
from famke.signals import handlers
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


def prepared(context: Context, value: Value) -> tuple[Command, bool]:
    """Decode a command and open the sources that feed it, which must outlast it. Say whether there are any."""
    command: Command = decoded((value, value := None)[0])
    feeds = [node for node in nodes(command) if isinstance(node, Feed)]
    for feed in feeds:
        action, feed.source = feed.source, None
        feed.source = perform((action, action := None)[0], context)
    return command, bool(feeds)


def run(context: Context, value: Value, runner: Runner | None = None) -> Outcome:
    if isinstance(context, Recorder):
        context.record(value, "run")
        return Outcome()
    runner = runner or Runner(context)
    with context.open_scope():
        command, is_fed = prepared(context, (value, value := None)[0])
        with sharing_terminal(runner, not is_fed and context.system.terminal.is_foreground(STDIN)):
            outcome = runner.run(command, CommandEnv.of(context), INHERITED)
    if outcome.status == SIGNALLED + signal.SIGPIPE and context.system.files.poll([(STDOUT, ABANDONED)], 0):
        raise BrokenPipeError
    return outcome


def sharing_terminal(runner: Runner, is_shared: bool) -> AbstractContextManager[bool]:
    """Leave Ctrl-C to a program that has the terminal: to an editor or a debugger it does not mean "stop"."""
    keys = (signal.SIGINT, signal.SIGQUIT) if is_shared else ()
    return handlers.handling(lambda *_: setattr(runner, "was_interrupted", True), *keys)


def stream(context: Context, value: Value, batches: Batching) -> Value:
    if isinstance(context, Recorder):
        return context.record(value, batches)
    command, _ = prepared(context, (value, value := None)[0])

    def source() -> streams.Batches:
        with closing(Runner(context).captured(command, CommandEnv.of(context), INHERITED, [STDOUT])) as output:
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
        command, _ = prepared(context, (value, value := None)[0])
        with closing(
            Runner(context).captured(command, CommandEnv.of(context), INHERITED, list(written), ended.append)
        ) as output:
            for descriptor, chunk in output:
                written[descriptor].append(chunk)
    if ended[0].is_refused:
        ended[0].check()
    out, err = [files.decode(b"".join(chunks)) for chunks in written.values()]
    return {"code": ended[0].status, "err": err, "out": out}
