"""A worker's side of a map, on the local cores or on a cluster."""

from __future__ import annotations

import time
from collections.abc import Sequence

from msgspec import Struct

from esther.compiler.codegen import tracebacks
from esther.compiler.codegen.linker import Linker
from esther.remote.hosts.messages import ANY_LIST, Kind, Packer
from esther.runtime.failures import CATCHABLE, EXHAUSTION, as_dynamic
from famke.wire.parcel import Parcel
from store.model import types
from store.model.types import DYNAMIC, HIDDEN, LIST, App, Scheme, Type
from store.model.values import (
    NIL,
    Dynamic,
    Trace,
    Value,
    apply,
    elements,
    evaluated,
    force_fully,
    items_of,
    make_list,
    make_tuple,
)

OVERRUN_FACTOR = 3
"""After this many times its pool's grain, a worker hands back the rest of a chunk, to be shared out."""
_COMPOUND = frozenset({tuple, dict, Dynamic})


class Outcome(Struct, array_like=True, forbid_unknown_fields=True):
    """The results of the first `taken` items. The parcel pairs them with the exception, if it `has_failed`."""

    parcel: Parcel
    taken: int
    seconds: float
    has_failed: bool
    goes_on: bool = False
    trace: str = ""


def pack_task(packer: Packer, parts: Sequence[Value], result: Type) -> Parcel:
    """An empty list tells the worker the type of its results."""
    scheme = Scheme(0, types.tuple_of([ANY_LIST.body, App(LIST, result)]))
    return packer.pack(Kind.REQUEST, scheme, make_tuple(make_list(parts), NIL))


def unpack_task(packer: Packer, parcel: Parcel, sender: str) -> tuple[list[Value], Type]:
    task = packer.unpack(parcel, sender)
    return elements(task.value[1]), types.spine(types.spine(task.scheme.body)[1][1])[1][0]


def _answer_type(result: Type) -> Type:
    return types.tuple_of([App(LIST, result), App(LIST, DYNAMIC)])


def results_of(packer: Packer, outcome: Outcome, result: Type, sender: str) -> tuple[list[Value], Dynamic | None]:
    message = packer.unpack(outcome.parcel, sender)
    pair = evaluated(packer.expect(message.scheme, message.value, _answer_type(result), f"The answer from {sender}"))
    exceptions = [Dynamic(each.value, each.scheme, Trace.received(outcome.trace)) for each in items_of(pair[2])]
    return elements(pair[1]), exceptions[0] if exceptions else None


def outcome(
    packer: Packer, results: list[Value], taken: int, exception: Dynamic | None, started: float, result: Type = HIDDEN
) -> Outcome:
    """If the results or the exception cannot be sent, that failure takes their place."""
    seconds, has_failed = time.monotonic() - started, exception is not None
    scheme = Scheme(0, _answer_type(result))
    try:
        parcel = packer.pack(Kind.VALUE, scheme, make_tuple(make_list(results), make_list([exception] * has_failed)))
        trace = tracebacks.packed(exception.trace if exception else None, packer.linker)
        return Outcome(parcel, taken, seconds, has_failed, trace=trace)
    except CATCHABLE as unsendable:
        parcel = packer.pack(Kind.VALUE, scheme, make_tuple(NIL, make_list([as_dynamic(unsendable)])))
        return Outcome(parcel, 0, seconds, True)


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
