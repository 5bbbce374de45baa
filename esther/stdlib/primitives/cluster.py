"""Work on a Dask cluster. A dry run never connects to one: it does pure work on this machine's cores."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from esther.effects.context import Context
from esther.remote.cluster import jobs
from esther.remote.cluster.addresses import cluster_at
from esther.remote.cluster.wire import Cluster, Mode
from esther.remote.hosts import calls
from esther.remote.hosts.messages import known_part
from esther.remote.parallel import driver
from esther.remote.parallel.cores import Cores
from esther.remote.parallel.read_ahead import settle
from esther.runtime.primitive import Lazy
from esther.stdlib.primitives.hosts import run_here, start_effect
from store.encoding import codec
from store.errors import Unsavable
from store.model.types import HIDDEN, Type
from store.model.values import NIL, Value, call, evaluated, force_fully, items_of, make_list

_T = TypeVar("_T")


def par_map(context: Context, code: Type, address: str, function: Lazy, items: Lazy) -> Value:
    cells, items = [items], None
    return _run_chunks(context, address, "map", [function], code, cells)


def partial_folds(context: Context, code: Type, address: str, function: Lazy, combine: Lazy, items: Lazy) -> Value:
    cells, items = [items], None
    return _run_chunks(context, address, "fold", [function, combine], code, cells)


def map_each(context: Context, codes: Value, address: str, function: Lazy, items: Lazy) -> Value:
    cells, items = [items], None
    return _run_chunks(context, address, "map", [function], _common(codes), cells)


def _common(codes: Value) -> Type:
    """A chunk is cut anywhere, so results of several types cannot be told apart."""
    found = set(map(known_part, items_of(codes)))
    return found.pop() if len(found) == 1 else HIDDEN


def _run_chunks(
    context: Context, address: str, mode: Mode, functions: Sequence[Value], code: Type, cells: list[Value]
) -> Value:
    cluster, label = cluster_at(context, address), f"par{mode.title()}On"
    there = partial(jobs.ClusterPool, context, cluster, mode, functions, code)
    here = partial(Cores, context, functions[0])
    stream = partial(driver.stream, context, label, cells=cells)
    return _send_work(context, cluster, partial(stream, there), partial(stream, here))


def _send_work(context: Context, cluster: Cluster, there: Callable[[], _T], here: Callable[[], _T]) -> _T:
    effect = f"send work to the cluster at {cluster.address} (it is done here)"
    return context.system.network.run_on_cluster(there, here, effect)


def perform(context: Context, code: Type, address: str, remote: Lazy) -> Value:
    cluster = cluster_at(context, address)

    def there() -> Value:
        return jobs.RemoteAction(context, cluster, [remote], code, acts=True).run()

    effect = start_effect(f"the cluster at {cluster.address}")
    return context.system.network.run_on_cluster(there, partial(run_here, context, remote), effect)


def is_used(context: Context, address: str) -> bool:
    """A flow asks this first. In a dry run it is not, and `parts` and `for_each` are never called."""
    return _send_work(context, cluster_at(context, address), lambda: True, lambda: False)


def parts(context: Context, address: str, listed: Value) -> Value:
    """Inputs may share thunks, which two strands must not enter. So all are packed before any part starts."""
    cluster, remotes = cluster_at(context, address), []
    for _, name, acts, work, share, *output in items_of(listed):
        code = evaluated(output[0]) if output else HIDDEN
        remote = partial(
            jobs.RemoteAction, context, cluster, [work, share], code, acts=evaluated(acts), part=evaluated(name)
        )
        remotes.append(_packed(share, remote))
    return make_list(calls.together(context, [remote.run for remote in remotes]))


def _packed(share: Value, pack: Callable[[], _T]) -> _T:
    settle(share)
    try:
        return pack()
    except Unsavable:  # It is still reading from a source.
        force_fully(share)
        return pack()


def run_concurrently(context: Context, listed: Value) -> Value:
    """Each has a strand and a scope of its own. An input that can be packed reads from no source that they share."""

    def run(work: Value, share: Value) -> Value:
        return context.detached().complete(call(work, (share,)))

    tasks = []
    for _, work, share in items_of(listed):
        _packed(share, partial(codec.write, share, context.linker))
        tasks.append(partial(run, work, share))
    return make_list(calls.together(context, tasks))


def for_each(context: Context, codes: Value, address: str, name: str, work: Lazy, items: Lazy) -> Value:
    cells, items = [items], None
    pool = partial(jobs.ClusterPool, context, cluster_at(context, address), "each", [work], _common(codes), part=name)
    return driver.stream(context, name, pool, cells)


# Stored code of format 1 calls these, and does not say what type it expects. So it gets only plain data.


def untyped_par_map(context: Context, address: str, function: Lazy, items: Lazy) -> Value:
    cells, items = [items], None
    return par_map(context, HIDDEN, address, function, cells.pop())


def untyped_partial_folds(context: Context, address: str, function: Lazy, combine: Lazy, items: Lazy) -> Value:
    cells, items = [items], None
    return partial_folds(context, HIDDEN, address, function, combine, cells.pop())


def untyped_perform(context: Context, address: str, remote: Lazy) -> Value:
    return perform(context, HIDDEN, address, remote)


def untyped_for_each(context: Context, address: str, name: str, work: Lazy, items: Lazy) -> Value:
    cells, items = [items], None
    return for_each(context, NIL, address, name, work, cells.pop())
