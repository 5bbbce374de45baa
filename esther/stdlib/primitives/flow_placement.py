"""Placing the parts of a flow on hosts. `StdEnv/Spreading.est` finds the parts."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle, islice
from typing import ClassVar

from msgspec import Struct

from esther.effects.context import Context
from esther.remote.flows import parts
from esther.runtime.primitive import Lazy
from famke.wire.protocol import LOCALHOST
from store.model.types import HIDDEN
from store.model.values import NIL, NOTHING, Value, evaluated, failure, items_of, make_list, make_maybe


class RoundRobin(Struct, eq=False):
    """The hosts of one run of a flow, in the order in which they get its parts. In the library it is `_Rota`."""

    hosts: Iterator[str]
    size: int
    description: ClassVar[str] = "a flow that is running"


def new_round_robin(context: Context, hosts: Value) -> Value:
    """Only here can a flow see what a dry run has written. So if it needs no other host, it gets `Nothing`."""
    if not (names := items_of(hosts)):
        raise failure("argument", f'`runFlowOn` needs at least one host\n"{LOCALHOST}" needs no set-up')
    effect = f"start a flow's processes on {LOCALHOST} (its parts are simulated here)"
    return context.system.network.run_on(
        names, lambda: make_maybe(RoundRobin(cycle(names), len(names))), lambda: NOTHING, effect
    )


def round_robin_of(_: Context, hosts: Value) -> Value:
    return RoundRobin(cycle(names := items_of(hosts)), len(names))


def next_hosts(_: Context, order: RoundRobin, count: int) -> Value:
    return make_list(list(islice(order.hosts, order.size + count))[: order.size])


def run_parts(context: Context, order: RoundRobin, jobs: Lazy) -> Value:
    """Stored code of format 1 gives no types of outputs, so an untrusted host may give it only plain data."""
    placed = [
        (evaluated(name), next(order.hosts), evaluated(work), evaluated(output[0]) if output else HIDDEN, share)
        for _, name, work, share, *output in items_of(jobs)
    ]
    del jobs
    return make_list(parts.together(context, placed))


def distribute(
    context: Context, outputs: Value, order: RoundRobin, name: str, acts: bool, work: Value, items: Lazy
) -> Value:
    cells, items = [items], None
    lanes = list(zip(islice(order.hosts, order.size), cycle(items_of(outputs) or [HIDDEN])))
    return parts.dealt(context, name, lanes, work, acts, cells)


def untyped_distribute(context: Context, order: RoundRobin, name: str, acts: bool, work: Value, items: Lazy) -> Value:
    cells, items = [items], None
    return distribute(context, NIL, order, name, acts, work, cells.pop())
