"""Maps, folds and actions as jobs on a cluster. What comes back is held to the rule for a host that is not trusted."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing

from msgspec import msgpack

from esther.lib.cluster import cargo, wire
from esther.lib.cluster.connection import Conversation
from esther.lib.context import Context, reporting
from esther.lib.hosts.messages import Packer
from esther.lib.parallel.pool import Answer
from esther.system import files
from esther.system.interface import STDERR, STDOUT, Events
from esther.system.waiting import READABLE
from store.types import ERROR
from store.values import Dynamic, Error, Raised, Value, evaluated, failure

_CHUNKS_PER_SLOT = 2
"""One waits on the worker while the other is computed."""


class ClusterPool:
    """Dask gives a lost worker's chunks to another, so this pool never reports one as lost."""

    grain = cargo.GRAIN_SECONDS

    def __init__(self, context: Context, cluster: wire.Cluster, mode: cargo.Mode, functions: Sequence[Value]) -> None:
        self._packer, self._mode, self._sizes = Packer(context.linker), mode, dict[int, int]()
        setup = msgpack.encode(cargo.Setup(mode, cargo.loaded(self._packer, functions)))
        self._conversation = Conversation(context, cluster, setup)

    @property
    def capacity(self) -> int:
        return _CHUNKS_PER_SLOT * self._conversation.slots

    def submit(self, ticket: int, items: Sequence[Value]) -> int:
        data = msgpack.encode(cargo.loaded(self._packer, items))
        self._sizes[ticket] = len(items)
        self._conversation.send(wire.Piece(ticket, data, acts=False))
        return len(data)

    def events(self) -> Events:
        return [(self._conversation.descriptor, READABLE)]

    def collect(self) -> list[Answer]:
        return [
            _answer(self._packer, done, self._mode, self._sizes.pop(done.number))
            for done in iter(self._conversation.poll, None)
        ]

    def close(self) -> None:
        self._conversation.close()


def perform(context: Context, cluster: wire.Cluster, action: Value, *, acts: bool = True) -> Value:
    """Run an action on some worker. Its code is the job's setup, so actions that have the same code share that."""
    packer = Packer(context.linker)
    load = cargo.loaded(packer, [action])
    setup = msgpack.encode(cargo.Setup("act", cargo.Load(b"", load.objects)))
    with closing(Conversation(context, cluster, setup)) as conversation:
        done = conversation.ask(wire.Piece(0, msgpack.encode(cargo.Load(load.data, ())), acts))
    context.waiter.flush()
    for descriptor, text in zip((STDOUT, STDERR), done.output, strict=True):
        mark, lines = files.encode(f"[{done.worker}] "), text.removesuffix(b"\n").split(b"\n") if text else []
        with reporting("pass on the output of", done.worker):
            files.write_all(context.system, descriptor, b"".join([mark + line + b"\n" for line in lines]))
    answer = _answer(packer, done, "act", 1)
    if answer.exception is None:
        return answer.values[0]
    if answer.exception.scheme.body == ERROR and isinstance(error := evaluated(answer.exception.value), Error):
        raise failure(error.kind, f"{done.worker}: {error.message}")
    raise Raised(answer.exception, origin=done.worker)


def _answer(packer: Packer, done: wire.Done, mode: cargo.Mode, asked: int) -> Answer:
    sender = f"the worker {done.worker}"
    garbled = failure("cluster", f"A garbled answer came from {sender}")
    try:
        outcome = msgpack.decode(done.data, type=cargo.Outcome)
    except ValueError:
        raise garbled from None
    values, taken = cargo.unloaded(packer, outcome.load, sender, is_trusted=False), outcome.taken
    exception = values.pop() if outcome.has_failed and values else None
    is_whole = isinstance(exception, Dynamic) and 0 <= taken < asked if outcome.has_failed else 0 < taken <= asked
    if not is_whole or len(values) != (min(taken, 1) if mode == "fold" else taken):
        raise garbled
    return Answer(done.number, taken, values, outcome.seconds, len(done.data), exception)
