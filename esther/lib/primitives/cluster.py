"""Work on a Dask cluster. A dry run never connects to one: it does pure work on this machine's cores."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from esther.lib.cluster import cargo, jobs
from esther.lib.cluster.addresses import cluster_at
from esther.lib.context import Context
from esther.lib.parallel import driver
from esther.lib.parallel.cores import Cores
from esther.lib.primitives.hosts import pretended
from esther.runtime.primitive import action, lazy
from store.values import Value


@lazy(1, 2)
@action
def par_map(context: Context, address: str, function: Value, items: Value) -> Value:
    cells, items = [items], None
    return _spread(context, address, "map", [function], cells)


@lazy(1, 2, 3)
@action
def partial_folds(context: Context, address: str, function: Value, combine: Value, items: Value) -> Value:
    cells, items = [items], None
    return _spread(context, address, "fold", [function, combine], cells)


def _spread(context: Context, address: str, mode: cargo.Mode, functions: Sequence[Value], cells: list[Value]) -> Value:
    cluster, label = cluster_at(context, address), f"par{mode.title()}On"
    if context.system.is_simulated:
        context.system.report(f"send work to the cluster at {cluster.address} (it is done here)")
        return driver.stream(context, label, partial(Cores, context, functions[0]), cells)
    return driver.stream(context, label, partial(jobs.ClusterPool, context, cluster, mode, functions), cells)


@lazy(2)
@action
def perform(context: Context, address: str, acts: bool, remote: Value) -> Value:
    cluster = cluster_at(context, address)
    if context.system.is_simulated:
        return pretended(context, remote, f"the cluster at {cluster.address}")
    return jobs.perform(context, cluster, remote, acts=acts)
