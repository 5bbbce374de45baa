"""Maps, folds and actions as jobs on a cluster. Their results are checked like those of an untrusted host."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing

from msgspec import msgpack

from esther.effects.context import Context, reporting
from esther.remote.cluster import wire
from esther.remote.cluster.connection import Conversation
from esther.remote.hosts.messages import Packer, known_part
from esther.remote.hosts.network import RemoteOutput, with_host
from esther.remote.parallel import work
from esther.remote.parallel.pool import Answer
from esther.system.interface import STDERR, STDOUT, Events
from esther.system.waiting import READABLE
from famke.wire.parcel import Parcel
from store.model.types import ERROR, Type
from store.model.values import Raised, Value, failure

_CHUNKS_PER_SLOT = 2
"""One waits on the worker while the other is computed."""


class ClusterPool:
    """Dask gives a lost worker's chunks to another, so this pool never reports one as lost.

    Actions go one at a time, so that few are started ahead of their reader, and the loss of one says which.
    """

    def __init__(
        self,
        context: Context,
        cluster: wire.Cluster,
        mode: wire.Mode,
        functions: Sequence[Value],
        result: Type,
        part: str = "",
    ) -> None:
        self._context, self._packer, self._mode = context, Packer(context.linker), mode
        self._acts, self._sizes = mode == "each", dict[int, int]()
        self.grain = 0.0 if self._acts else wire.GRAIN_SECONDS
        self._result = known_part(result)
        setup = msgpack.encode(
            wire.Setup(mode, work.pack_task(self._packer, functions, self._result), context.shell.format)
        )
        self._conversation = Conversation(context, cluster, setup, part)

    @property
    def capacity(self) -> int:
        return self._conversation.slots * (1 if self._acts else _CHUNKS_PER_SLOT)

    def submit(self, ticket: int, items: Sequence[Value]) -> int:
        data = msgpack.encode(self._packer.pack_list(items))
        self._sizes[ticket] = len(items)
        self._conversation.send(wire.Piece(ticket, data, self._acts))
        return len(data)

    def events(self) -> Events:
        return [(self._conversation.descriptor, READABLE)]

    def collect(self) -> list[Answer]:
        return [
            _answer(self._context, self._packer, done, self._mode, self._result, self._sizes.pop(done.number))
            for done in iter(self._conversation.poll, None)
        ]

    def close(self) -> None:
        self._conversation.close()


class RemoteAction:
    """An action, or a function and the argument that makes one of it, packed for some worker.

    Its code is the job's setup, which actions with the same code therefore share.
    """

    def __init__(
        self,
        context: Context,
        cluster: wire.Cluster,
        values: Sequence[Value],
        result: Type,
        *,
        acts: bool,
        part: str = "",
    ) -> None:
        self._context, self._cluster, self._packer, self._part = context, cluster, Packer(context.linker), part
        self._result = known_part(result)
        parcel = work.pack_task(self._packer, values, self._result)
        self._setup = msgpack.encode(wire.Setup("act", Parcel(b"", parcel.objects), context.shell.format))
        self._piece = wire.Piece(0, msgpack.encode(Parcel(parcel.data)), acts)

    def run(self) -> Value:
        with closing(Conversation(self._context, self._cluster, self._setup, self._part)) as conversation:
            done = conversation.ask(self._piece)
        answer = _answer(self._context, self._packer, done, "act", self._result, 1)
        if answer.exception is not None:
            raise Raised(answer.exception, origin="" if answer.exception.scheme.body == ERROR else done.worker)
        return answer.values[0]


def _pass_on_output(context: Context, done: wire.Done) -> None:
    for descriptor, text in zip((STDOUT, STDERR), done.output, strict=True):
        if text:
            context.waiter.flush()
            with reporting("pass on the output of", done.worker):
                RemoteOutput(context, f"[{done.worker}] ").write(descriptor, text.removesuffix(b"\n") + b"\n")


def _answer(context: Context, packer: Packer, done: wire.Done, mode: wire.Mode, result: Type, asked: int) -> Answer:
    _pass_on_output(context, done)
    sender = f"the worker {done.worker}"
    garbled = failure("cluster", f"A garbled answer came from {sender}")
    try:
        outcome = msgpack.decode(done.data, type=work.Outcome)
    except ValueError:
        raise garbled from None
    outcome.parcel.is_trusted = False
    (values, exception), taken = work.results_of(packer, outcome, result, sender), outcome.taken
    is_whole = 0 <= taken < asked if exception else 0 < taken <= asked
    if not is_whole or len(values) != (min(taken, 1) if mode == "fold" else taken):
        raise garbled
    if exception is not None and mode in wire.ACTING:
        exception = with_host(exception, done.worker)  # An action's failure may depend on where it ran.
    return Answer(done.number, taken, values, outcome.seconds, len(done.data), exception)
