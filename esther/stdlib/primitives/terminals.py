"""Running a command on a host, with the user's terminal."""

from __future__ import annotations

import signal
from contextlib import closing
from functools import partial

from esther.commands import modes
from esther.commands.decoding import decoded
from esther.commands.notation import sh_text
from esther.commands.tree import plain
from esther.effects.context import Context
from esther.posix.errors import SIGNALLED
from esther.posix.syntax.tree import Command
from esther.remote.hosts import calls, local_terminal, plain_ssh, replies
from esther.remote.hosts.messages import Kind, Message
from esther.remote.hosts.plain_script import PlainScript
from esther.runtime.primitive import Lazy
from esther.system import files
from esther.system.interface import STDIN
from store.model import types
from store.model.values import UNIT, Raised, Value, evaluated, failure


def on_terminal(context: Context, host: str, text: str, command: Value, remote: Lazy) -> Value:
    context.system.guard.require("all", "use a terminal")
    effect = f"run `{text}` on a terminal of {host} (skipped)"
    context.system.network.control(partial(_run, context, host, command, remote), effect)
    return UNIT


def _run(context: Context, host: str, command: Value, remote: Value) -> None:
    obstacle = local_terminal.obstacle(context.system)
    if context.shell.host and not context.system.terminal.is_terminal(STDIN):
        obstacle = "an action that runs on a host has none"
    elif context.waiter.strand is not None:
        obstacle = "this is one of several actions that run at once"
    if obstacle:
        hint = "`on host (run command)` needs none, and `mapM_ (\\h -> onTerminal h command) hosts` takes turns"
        raise failure("host", f"`onTerminal` needs a terminal, but {obstacle}\n{hint}")
    context.waiter.flush()
    try:
        is_interrupted = _through_famke(context, host, remote)
    except Raised as error:
        if not calls.unfitness(host, error):
            raise
        is_interrupted = _through_ssh(context, host, decoded(command))
    if is_interrupted:
        raise KeyboardInterrupt


def _through_famke(context: Context, host: str, remote: Value) -> bool:
    def work(name: str) -> Message:
        link.send(Kind.VALUE, replies.scheme_of(types.STRING), name)
        return link.receive()

    with closing(calls.request(context, host, calls.ON_TERMINAL, types.applied(types.IO, types.UNIT), remote)) as link:
        answer = replies.expected(link, local_terminal.lend(context, host, work), types.BOOL, Kind.VALUE)
        link.await_end()
    return bool(evaluated(answer.value))


def _through_ssh(context: Context, host: str, command: Command) -> bool:
    """Standard input is the user's, so the script is an argument: in octal, which no login shell can misread."""
    script = files.encode("_report() { :; }; trap : INT QUIT\n" + PlainScript(command).text)
    line = 'exec sh -c \'eval "$(printf "' + "".join([f"\\{byte:03o}" for byte in script]) + '")"\''
    with context.progress.hidden():
        ssh = plain(*plain_ssh.ssh_command(context, host, line, "-t"))
        status = modes.on_terminal(context, modes.Runnable(ssh), is_shared=True).status
    if status not in (0, SIGNALLED + signal.SIGINT):
        raise failure("command", f"{host}: `{sh_text(command)}` exited with status {status}")
    return bool(status)
