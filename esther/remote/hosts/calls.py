"""Asks another process to run something. shell/remote.py is the other side.

The first message is a request: a tuple of its mode, whether it is a dry run, what to run, the format of `--out`, the
name by which the user knows the host, and whether the caller has standard input that the action might expect.

An action is taken out of a list of one, `cells`, so that nothing here holds the head of a stream that it has captured.
"""

from __future__ import annotations

import stat
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from functools import partial
from typing import TypeVar

from esther.effects import streams
from esther.effects.context import Context
from esther.remote.hosts import captured, rejoining, replies
from esther.remote.hosts.messages import Kind, Message
from esther.remote.hosts.network import Network, PeerLink
from esther.remote.hosts.replies import scheme_of
from esther.runtime.failures import as_error
from esther.system.interface import STDIN
from esther.system.waiting import READABLE, Strand
from famke.errors import FamkeError, describe_excess, is_unfit
from famke.wire.protocol import LOCALHOST
from store.model import types
from store.model.types import Scheme, Type
from store.model.values import Raised, Value, failure, make_tuple

RUN, SPAWN, DETACH, STAGE, SHELL, PART, INPUT = "run", "spawn", "detach", "stage", "shell", "part", "input"
"""A process that is spawned or detached answers `ACCEPTED` first. A stage is a list to compute, and no action."""
JOB = "job"
"""Like `DETACH`, but its result is kept."""
CALL = "call"
"""Like `RUN`, but the task names a function that the host has saved."""
TRANSFER = "transfer"
"""The other side of `push` or `pull`."""
TERMINAL, ON_TERMINAL = "terminal", "on terminal"
"""The relay of a pseudo-terminal, and an action that is sent the name of the relay's socket."""
_T = TypeVar("_T")


def request_type(task: Type) -> Scheme:
    return scheme_of(types.tuple_of([types.STRING, types.BOOL, task, types.STRING, types.STRING, types.BOOL]))


def request(
    context: Context, host: str, mode: str, type_: Type, task: Value, user: str | None = None, job: str | None = None
) -> PeerLink:
    """An action goes on as a job if we are lost, except in a dry run. Any other process then ends."""
    network = Network.of(context)
    settings = context.shell.format, network.known_as(host), mode == RUN and _has_input(context)
    linkage = captured.Capturing(context.linker, is_awaited=mode in (RUN, STAGE))
    parts = *context.system.network.task(mode, task), *settings
    kind = Kind.CALL if mode == CALL else Kind.REQUEST
    parcel = network.packer.pack(kind, request_type(type_), make_tuple(*parts), linkage)
    if mode in (RUN, CALL, SPAWN) and not (parts[1] or context.is_watching):
        job = ""
    may_rejoin = mode in (RUN, CALL) and not linkage.streams
    if may_rejoin and (rejoined := rejoining.rejoin(context, host, parcel.data)):
        return rejoined
    link = network.start(context, host, user=user, is_marked=mode not in (SHELL, ON_TERMINAL), job=job)
    if may_rejoin and context.attempts is not None:
        context.attempts.append((parcel.data, link.peer))
    try:
        network.call(lambda: link.peer.send(parcel))
        if mode in (SPAWN, DETACH, JOB):
            replies.expected(link, link.receive(), type_, Kind.ACCEPTED)
        if mode in (DETACH, JOB):
            network.call(link.peer.detach)
    except BaseException:
        link.close()
        raise
    return captured.FeedingLink(context, link, linkage, parcel) if linkage.streams else link


def _has_input(context: Context) -> bool:
    """A pipe that is still open counts, as its writer may be slow. A terminal does not."""
    files = context.system.files
    with suppress(OSError):
        status = files.status(STDIN)
        if stat.S_ISFIFO(status.st_mode):
            return bool(files.poll([(STDIN, READABLE)], 0).get(STDIN, READABLE) & READABLE)
        if stat.S_ISSOCK(status.st_mode) or status.st_size:
            return True
    return context.shell.lacks_input


def run_whole(
    context: Context, host: str, code: Type, cells: list[Value], user: str | None = None, mode: str = RUN,
    task: Type | None = None,
) -> Value:  # fmt: skip
    """A list that is gathered here counts as one reply, so that a host whose list never ends fails alone."""
    size = 0

    def receive() -> Message:
        nonlocal size
        size += (message := link.receive()).size
        if host != LOCALHOST and size > (limit := link.peer.session.reply_limit):
            raise failure("host", describe_excess(host, limit))
        return message

    try:
        with closing(_start(context, host, mode, task or _action(code), cells, user)) as link:
            result = replies.receive_whole(context, link, code, receive)
            link.await_end()
            return result
    except Raised as error:
        if not (cells and (cause := unfitness(host, error))):
            raise
    return _run_plain(context, host, cells.pop(), cause, is_whole=True)


def run(
    context: Context, host: str, code: Type, cells: list[Value], user: str | None = None, mode: str = RUN,
    task: Type | None = None,
) -> Value:  # fmt: skip
    """A list is a source of the current scope. Its action has run by the time that this returns.

    `task` is the type of what is in `cells`, if that is not an action.
    """
    if not replies.is_list(code):
        return run_whole(context, host, code, cells, user, mode, task)

    def source() -> streams.Batches:
        with closing(_start(context, host, mode, task or _action(code), cells, user)) as link:
            replies.expected(link, link.receive(), code, Kind.LIST)
            yield ()
            yield from replies.batches(context, link, code)
            link.await_end()

    try:
        return streams.stream(context, source())
    except Raised as error:
        if not (cells and (cause := unfitness(host, error))):
            raise
    return _run_plain(context, host, cells.pop(), cause, is_whole=False)


def _action(result: Type) -> Type:
    return types.applied(types.IO, result)


def _start(context: Context, host: str, mode: str, task: Type, cells: list[Value], user: str | None) -> PeerLink:
    """An action that holds no stream is left in `cells`, in case it must go through ssh alone."""
    link = request(context, host, mode, task, cells[0], user)
    if isinstance(link, captured.FeedingLink) or mode != RUN:
        cells.clear()
    return link


def unfitness(host: str, error: Raised) -> str | None:
    """If the error says that Esther cannot run on the host, return its text. Then nothing has run there."""
    message = as_error(error.dynamic).message
    return message if is_unfit(host, FamkeError(message)) else None


def _run_plain(context: Context, host: str, action: Value, cause: str, *, is_whole: bool) -> Value:
    from esther.remote.hosts import plain_ssh

    return plain_ssh.run(context, host, action, cause, is_whole=is_whole, has_input=_has_input(context))


def together(context: Context, tasks: Sequence[Callable[[], _T]], beside: Sequence[Strand] = ()) -> list[_T]:
    """Run tasks at once, and return their results in order. Strands `beside` them go on for as long."""
    results: dict[int, _T] = {}

    def finish(position: int) -> None:
        results[position] = tasks[position]()

    strands = [Strand(context.waiter, partial(finish, position)) for position in range(len(tasks))]
    try:
        while len(results) < len(tasks):
            context.waiter.wait([], strands=[*strands, *beside])
    finally:
        for strand in strands:
            strand.cancel()
    return [results[position] for position in range(len(tasks))]
