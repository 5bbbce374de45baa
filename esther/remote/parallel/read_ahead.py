"""Reads a list ahead of its workers. It does so in a strand, so that results come while a slow source is awaited."""

from __future__ import annotations

import time
from collections.abc import Callable

from esther.runtime.failures import CATCHABLE
from esther.system.waiting import Strand, Waiter
from store.model.values import CONS, Dynamic, Raised, Thunk, Value, force, passes_through

_MOST_NODES = 100_000
_SLICE_SECONDS = 0.02
_UNSETTLED = frozenset({Thunk, tuple, dict, Dynamic})


class ReadAhead:
    """Stepping `strand` gathers `items` until there are as many as `wanted`. `error` is what cut the list short."""

    def __init__(self, waiter: Waiter, take_list: Callable[[], Value]) -> None:
        self._waiter, self._take_list = waiter, take_list
        self.items: list[Value] = []
        self.wanted, self.count = 1, 0
        self.error: Exception | None = None
        self.strand = Strand(waiter, self._gather)

    def take(self, most: int) -> list[Value]:
        taken, self.items[:most] = self.items[:most], []
        self.count += len(taken)
        return taken

    def _gather(self) -> None:
        items, cell, clock = self.items, self._take_list(), time.monotonic
        deadline = clock() + _SLICE_SECONDS
        try:
            while (cell := force(cell) if type(cell) is Thunk else cell)[0] is CONS:
                _, item, cell = cell
                if type(item) in _UNSETTLED:
                    settle(item)
                items.append(item)
                if len(items) >= self.wanted or clock() > deadline:
                    self._waiter.pause([], 0.0)
                    deadline = clock() + _SLICE_SECONDS
        except CATCHABLE as error:
            if passes_through(error):
                raise
            self.error = error


def settle(item: Value, most_nodes: int = _MOST_NODES) -> None:
    """Evaluate an item's data, so that it travels without all that it was computed from.

    The limit lets endless data through. A part that fails stays in place, and matters only if it is used.
    """
    if type(item) not in _UNSETTLED:
        return
    pending = [item]
    for _ in range(most_nodes):
        if not pending:
            return
        if type(value := pending.pop()) is Thunk:
            try:
                value = force(value)
            except Raised as error:
                if passes_through(error):
                    raise
        if type(value) is tuple:
            pending += value[:0:-1]
        elif type(value) is dict:
            pending += reversed(value.values())
        elif type(value) is Dynamic:
            pending.append(value.value)
