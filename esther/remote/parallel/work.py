"""A worker's side of a map, whatever the engine."""

from __future__ import annotations

import time
from collections.abc import Sequence

from esther.compiler.codegen.linker import Linker
from esther.runtime.failures import CATCHABLE, EXHAUSTION, as_dynamic
from store.model.values import Dynamic, Value, apply, force_fully

PATIENCE = 3
"""After this many times its pool's grain, a worker hands back the rest of a chunk, to be shared out."""
_COMPOUND = frozenset({tuple, dict, Dynamic})


def map_into(
    results: list[Value], linker: Linker, function: Value, items: Sequence[Value], seconds: float
) -> Dynamic | None:
    """Add each item's fully evaluated result, until the time is up or one fails. Return the exception if one does."""
    clock = time.monotonic
    deadline = clock() + seconds
    try:
        for item in items:
            if type(result := apply(function, (item,))) in _COMPOUND:
                force_fully(result)
            results.append(result)
            if clock() > deadline:
                break
    except CATCHABLE as error:
        if isinstance(error, EXHAUSTION):
            linker.forget()
        return as_dynamic(error)
    return None
