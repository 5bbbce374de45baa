"""Running actions in other processes, on any host. In a dry run they are dry runs there."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from msgspec.structs import replace

from esther.commands.jobs import results
from esther.effects.context import Context, ShellState, adopt, reporting
from esther.effects.unchecked_failures import Watch
from esther.remote.hosts import call_arguments, calls, captured, outcomes, replies
from esther.remote.hosts.network import Network
from esther.runtime.failures import Exit, as_error
from esther.runtime.library_types import ERR, OK
from esther.runtime.primitive import Lazy
from famke.errors import FamkeError
from famke.wire.protocol import LOCALHOST
from store.model import types, values
from store.model.notation import quote
from store.model.types import Type
from store.model.values import UNIT, Error, Raised, Thunk, Value, failure

_NOT_STARTED = "not-started"


def on(context: Context, code: Type, host: str, remote: Lazy) -> Value:
    cells, remote = [remote], None
    return _run(context, host, code, cells, calls.run)


def run_whole(context: Context, host: str, code: Type, cells: list[Value]) -> Value:
    return _run(context, host, code, cells, calls.run_whole)


def _run(context: Context, host: str, code: Type, cells: list[Value], run: Callable[..., Value]) -> Value:
    there, here = partial(run, context, host, code, cells), lambda: run_here(context, cells.pop())
    return context.system.network.run_on([host], there, here, start_effect(host))


def call(context: Context, argument_type: Type, code: Type, host: str, name: str, argument: Lazy) -> Value:
    cells = [call_arguments.prepared(context.linker.pool, name, argument, argument_type)]
    task = call_arguments.task_type(argument_type, code)
    return calls.run(context, host, code, cells, mode=calls.CALL, task=task)


def start_effect(place: str) -> str:
    return f"start a process on {place} (its action is simulated here)"


def run_here(context: Context, remote: Value) -> Value:
    """Run an action as a process of its own would, but in this one."""
    system = context.system
    with reporting("find the working directory", "."):
        directory, environment = system.files.working_directory(), dict(system.processes.environment())
    shell = ShellState(layers=context.shell.layers, format=context.shell.format, host=context.shell.host)
    try:
        result = replace(context, shell=shell).complete(remote)
        values.force_fully(result)
    except Exit as leaving:
        raise replies.exited(leaving) from None
    finally:
        adopt(system, directory, environment)
    return result


def as_user(context: Context, code: Type, user: str, remote: Lazy) -> Value:
    if not user or user.startswith("-") or "\0" in user:
        raise failure("argument", f"{quote(user)} is not the name of a user")
    cells, remote = [remote], None
    return calls.run(context, LOCALHOST, code, cells, user)


def at(context: Context, input_item: Type, output_item: Type, host: str, function: Lazy, items: Lazy) -> Value:
    cells, items = [Thunk(values.applied, (function, (captured.kept_here(items),)))], None
    result = types.applied(types.LIST, output_item)
    return calls.run(context, host, result, cells, mode=calls.STAGE, task=result)


def spawn(context: Context, code: Type, host: str, remote: Lazy) -> str:
    link = calls.request(context, host, calls.SPAWN, types.applied(types.IO, code), remote)
    link.network.keep(link)
    return link.peer.id


def wait(context: Context, code: Type, process: str) -> Value:
    if results.is_job(process):
        return _watched(context, code, results.awaited(context, code, process))
    network = Network.of(context)
    if not network.has_spawned(process):
        raise failure("host", f"Only the process that spawned {process} can wait for it\n`monitor` works anywhere")
    if isinstance(ending := network.ending(process), Raised):
        raise ending
    return _watched(context, code, network.packer.expect(ending.scheme, ending.value, code, f"The result of {process}"))


def _watched(context: Context, code: Type, result: Value) -> Value:
    if not outcomes.are_outcomes(code):
        return result
    return values.make_list(outcomes.watched(Watch(context.unchecked), values.items_of(result)))


def new_process(context: Context, host: str, remote: Lazy) -> str:
    effect = f"start a process on {quote(host)} that outlives the shell (skipped)"
    return context.system.network.control(partial(_detach, context, host, remote), effect) or _NOT_STARTED


def _detach(context: Context, host: str, remote: Value) -> str:
    link = calls.request(context, host, calls.DETACH, types.applied(types.IO, types.HIDDEN), remote, job="")
    link.network.actions.discard(link.peer)
    link.network.detached[link.peer.id] = link
    return link.peer.id


def kill(context: Context, process: str) -> None:
    context.unchecked.cancelled.add(process)
    if results.is_job(process):
        results.cancel(context, process)
        return
    network = Network.of(context)
    if network.has_spawned(process):
        network.note_if_ended(process)
        is_running = process in network.spawned
        network.cancel(process)
        with suppress(FamkeError):  # A cancel that does not arrive is reported when the line ends.
            if is_running:
                network.client.monitor(process)
    else:
        effect = f"kill the process {quote(process)}"
        context.system.network.control(lambda: network.call(network.client.kill, process), effect)


def monitor(context: Context, process: str) -> Value:
    if results.is_job(process):
        return _as_result(context, process, results.ending(context, process))
    network = Network.of(context)
    if network.has_spawned(process):
        return _as_result(context, process, network.ending(process))
    reason = None if process == _NOT_STARTED else network.call(lambda: network.client.monitor(process))
    if link := network.detached.pop(process, None):
        link.close()
    return (OK, UNIT) if reason is None else (ERR, Error("host", network.for_user(reason)))


def _as_result(context: Context, process: str, ending: object) -> Value:
    if not isinstance(ending, Raised):
        return OK, UNIT
    result, host = (ERR, as_error(ending.dynamic)), LOCALHOST if results.is_job(process) else process.rpartition(":")[0]
    return result if process in context.unchecked.cancelled else Watch(context.unchecked).wrap(result, host)


def host_name(context: Context) -> str:
    if (called := context.shell.host) and called != LOCALHOST:
        return called
    network = Network.of(context)
    return network.call(lambda: network.client.node_name)
