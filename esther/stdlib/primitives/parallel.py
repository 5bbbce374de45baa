"""Pure work on this machine's cores."""

from __future__ import annotations

from functools import partial

from esther.effects.context import Context
from esther.remote.parallel import driver
from esther.remote.parallel.cores import Cores
from esther.runtime.primitive import action, lazy
from store.model.values import Value


@lazy(0, 1)
@action
def par_map(context: Context, function: Value, items: Value) -> Value:
    cells, items = [items], None
    return driver.stream(context, "parMap", partial(Cores, context, function), cells)
