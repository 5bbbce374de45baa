"""What a Famke process runs. It gets one request, as hosts/calls.py makes them, and answers it.

Kernels are told this module's name, as their `--runner`, so it stays.
"""

from __future__ import annotations

import importlib
import os
from contextlib import ExitStack
from functools import partial

from esther.compiler.annotator.sealing import seal
from esther.compiler.core import tree as core
from esther.effects.context import Context
from esther.remote.flows import parts
from esther.remote.hosts import calls, captured, pseudo_terminal, replies
from esther.remote.hosts.messages import NOTHING, Kind, Packer
from esther.remote.hosts.network import Network, PeerLink
from esther.remote.hosts.unread import ResultLink
from esther.runtime.failures import CATCHABLE, Exit, as_dynamic, as_error
from esther.runtime.world import perform
from esther.session.workspace import Workspace
from esther.shell import guarding, offered
from esther.shell.host import server, stdin
from esther.stdlib import primitives
from esther.stdlib.primitives.transfer import calls as transfer
from esther.system import limits
from esther.system.dryrun.system import simulating
from esther.system.real.system import RealSystem
from famke.caller.peer import Parent
from famke.client import Client, FamkeError
from famke.wire.parcel import Parcel
from famke.wire.protocol import LOCALHOST
from store.model import types, values
from store.model.types import Scheme, Type
from store.model.values import Dynamic, Value
from store.names.home import default_home

_REHEARSALS = 8  # Python specialises a function once it has been called this often.

# The kernel imports this module once, and forks each process from there. So import now what is else imported on need.
_HOMES = primitives.homes()
_SLOW_AND_RARE = {_HOMES[name] for name in ("arguments.parse", "python.call", "web.request")}
for _name in [name for name, home in _HOMES.items() if home not in _SLOW_AND_RARE]:
    primitives.find(_name)
for _name in "store.encoding.encoder", "esther.system.real.processes", "greenlet":
    importlib.import_module(_name)


def _rehearse() -> None:
    """Send, link and call a function. Each process then inherits what Python sets up and tunes on first use."""
    linker = Workspace(os.devnull, RealSystem()).linker
    pair = core.Construct(values.make_tuple(0, 0)[0], (core.Var("x"), core.Apply(core.Var("f"), (core.Var("x"),))))
    function = linker.value(seal([core.Lambda(("f", "x"), pair)], None, linker.verifier)[0])
    packer = Packer(linker)
    step, whole = types.function([types.INT], types.INT), types.tuple_of([types.INT, types.INT])
    scheme = Scheme(0, types.tuple_of([types.STRING, types.function([step, types.INT], whole)]))
    parcel = packer.pack(Kind.VALUE, scheme, values.make_tuple(calls.RUN, function))
    linker = Workspace(os.devnull, RealSystem()).linker  # To this one the code is new, so it is verified.
    packer = Packer(linker)
    values.call(packer.unpack(parcel, LOCALHOST).value[2], (function, 0))


for _ in range(_REHEARSALS):
    _rehearse()
    guarding.rehearse(RealSystem())


def _opened(home: str) -> tuple[Workspace, Packer]:
    workspace = Workspace(home, RealSystem())
    return workspace, Packer(workspace.linker, workspace.context.unchecked, carries_secrets=True)


def _prepared(home: str) -> tuple[Workspace, Packer]:
    """Opening a workspace reads nothing. Its verifier sees some requests, and so knows the types of the usual ones."""
    (workspace, packer), settings = _opened(home), ("", "", False)
    pair = core.Construct(values.PAIR, (core.Var("x"), core.Var("world")))
    (ref,) = seal([core.Lambda(("x", "world"), pair)], None, workspace.linker.verifier)
    for result, sample in (types.INT, 0), (types.STRING, ""), (types.UNIT, values.UNIT):
        action = values.Thunk(values.applied, (workspace.linker.unshared(ref), (sample,)))
        scheme = calls.request_type(types.applied(types.IO, result))
        packer.unpack(packer.pack(Kind.REQUEST, scheme, values.make_tuple(calls.RUN, False, action, *settings)), home)
        packer.pack(Kind.VALUE, Scheme(0, result), sample)
    return workspace, packer


_PREPARED = {default_home(): _prepared(default_home())}


def run(parent: Parent, client: Client, home: str) -> None:
    """A failure also ends the process as one, which is what `monitor` sees."""
    workspace, packer = _PREPARED.get(home) or _opened(home)
    context = workspace.context
    link = PeerLink(Network(context, client, packer), parent, LOCALHOST)
    context.shell.conceal = partial(_conceal, link.network, parent, os.getpid(), set())
    with ExitStack() as stack:
        stack.enter_context(limits.room(context.waiter.flush))
        stack.callback(link.network.cancel_actions)
        stack.callback(context.stop_sources)
        try:
            guarding.record(workspace, parent, stack)
            parcels = [link.network.call(parent.receive)]
            if offered.is_addressed(parent, parcels[0]):
                exception = limits.on_wide_stack(lambda: offered.answer(workspace, link, parent, parcels.pop(), stack))
            else:
                guarding.limit(workspace, parent)
                exception = _serve(workspace, link, parcels, stack)
        except CATCHABLE as error:
            exception = as_dynamic(error)
            replies.send_result(context, link, NOTHING, partial(values.failed, error), on_failure=link.tell_origin)
        if exception is not None:
            raise FamkeError(as_error(exception).message)


def _conceal(network: Network, parent: Parent, process: int, told: set[bytes]) -> None:
    """Tell the kernel of the secrets that it does not know yet. A fork has no way to."""
    if len(told) < len(values.SECRETS) and os.getpid() == process:
        new = values.SECRETS.keys() - told
        network.call(parent.conceal, [values.SECRETS[digest].data for digest in new])
        told |= new


def _serve(workspace: Workspace, link: PeerLink, parcels: list[Parcel], stack: ExitStack) -> Dynamic | None:
    """Answer a request that brings its own code."""
    context = workspace.context
    request = captured.Resuming(context, link).request(parcels.pop())
    guarding.check_type(workspace, request.scheme)
    mode, is_dry, task = [values.evaluated(part) for part in request.value[1:3]] + [request.value[3]]
    type_ = types.spine(request.scheme.body)[1][2]
    shell = context.shell
    shell.format, shell.host, shell.lacks_input = [values.evaluated(part) for part in request.value[4:]]
    del request
    guarding.check_mode(workspace, mode, type_)
    shell.conceal()
    if shell.lacks_input:  # As under nohup, a program that reads gets an error.
        stdin.become_input(os.open(os.devnull, os.O_WRONLY))
    if is_dry:
        workspace.use(stack.enter_context(simulating(context.system)))
    cells, task = [task], None
    if mode == calls.SHELL:
        server.serve(workspace, link, values.evaluated(cells.pop()))
    elif mode == calls.INPUT:
        stdin.serve(workspace.context, link, values.evaluated(cells.pop()))
    elif mode == calls.TERMINAL:
        pseudo_terminal.serve(workspace.context, link, values.evaluated(cells.pop()))
    elif mode == calls.TRANSFER:
        transfer.serve(workspace.context, link, cells.pop())
    elif mode == calls.PART:
        parts.serve(workspace.context, link, type_, cells.pop())
    else:
        return limits.on_wide_stack(partial(_answer, workspace.context, link, mode, type_, cells))
    return None


def _answer(context: Context, link: PeerLink, mode: str, type_: Type, cells: list[Value]) -> Dynamic | None:
    """The task is taken out of `cells`, so that nothing holds the head of a list that it makes."""
    given = {calls.STAGE: type_, calls.ON_TERMINAL: types.BOOL}
    result = Scheme(0, given.get(mode) or types.spine(type_)[1][-1])
    link = sender = ResultLink(context, link, is_job=mode == calls.JOB)

    def act() -> Value:
        value = perform(cells.pop(), context)
        if replies.is_list(result.body) and mode != calls.JOB:
            sender.end_if_unread()
        return value

    answer = partial(replies.send_result, context, link, result, settle=context.conclude, on_failure=link.tell_origin)
    if mode == calls.STAGE:
        return answer(cells.pop)
    if mode == calls.RUN:
        return answer(act)
    if mode == calls.ON_TERMINAL:
        return answer(
            lambda: pseudo_terminal.is_interrupted(context, values.evaluated(link.receive().value), cells.pop())
        )
    link.send(Kind.ACCEPTED)
    if mode == calls.SPAWN:
        return answer(act, is_whole=True)
    os.dup2(1, 2)  # A job has one log, and only one pipe keeps the order.
    if mode == calls.JOB:
        return answer(act)
    try:
        values.evaluated(context.complete(cells.pop()))
        context.conclude()
        link.send(Kind.VALUE)
    except Exit as leaving:
        return replies.exited(leaving).dynamic if leaving.status else None
    except CATCHABLE as error:
        return as_dynamic(error)
    return None
