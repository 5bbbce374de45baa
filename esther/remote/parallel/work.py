"""A worker's side of a map, on the local cores or on a cluster."""

from __future__ import annotations

import time
from collections.abc import Sequence

from msgspec import Struct

from esther.compiler.codegen import tracebacks
from esther.compiler.codegen.linker import Linker
from esther.remote.hosts.messages import Packer
from esther.runtime.failures import CATCHABLE, EXHAUSTION, as_dynamic
from famke.wire.parcel import Parcel
from store.model.values import Dynamic, Value, apply, force_fully

OVERRUN_FACTOR = 3
"""After this many times its pool's grain, a worker hands back the rest of a chunk, to be shared out."""
_COMPOUND = frozenset({tuple, dict, Dynamic})


class Outcome(Struct, array_like=True, forbid_unknown_fields=True):
    """The results of the first `taken` items. If it `has_failed`, the parcel's list ends with the exception."""

    parcel: Parcel
    taken: int
    seconds: float
    has_failed: bool
    goes_on: bool = False
    trace: str = ""


def outcome(packer: Packer, results: list[Value], taken: int, exception: Dynamic | None, started: float) -> Outcome:
    """If the results or the exception cannot be sent, that failure takes their place."""
    seconds, has_failed = time.monotonic() - started, exception is not None
    try:
        parcel = packer.pack_list([*results, exception] if has_failed else results)
        trace = tracebacks.packed(exception.trace if exception else None, packer.linker)
        return Outcome(parcel, taken, seconds, has_failed, trace=trace)
    except CATCHABLE as unsendable:
        return Outcome(packer.pack_list([as_dynamic(unsendable)]), 0, seconds, True)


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
