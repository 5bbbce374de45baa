"""Plug-ins for the tests of constant memory."""

import gc
import json
import os
import sys
from collections.abc import Callable, Iterator
from typing import TypeVar

from greenlet import greenlet

import esther
from store.model import values

T = TypeVar("T")


def probe(report: str) -> list[int]:
    """Note how many list cells, closures and thunks are in memory, and which functions are active. Give `[]`."""
    gc.collect()
    everything = gc.get_objects()
    cells = sum(type(each) is tuple and len(each) == 3 and each[0] is values.CONS for each in everything)
    nodes = cells + sum(type(each) in (values.Closure, values.Thunk) for each in everything)
    active = []
    for frame in sys._getframe(), *[each.gr_frame for each in everything if isinstance(each, greenlet)]:
        while frame is not None:
            active.append((os.path.realpath(frame.f_code.co_filename), frame.f_code.co_qualname))
            frame = frame.f_back
    with open(report, "a") as file:
        print(json.dumps({"nodes": nodes, "active": active}), file=file)
    return []


def drain(items: Iterator[int]) -> int:
    return sum(items)


def drainIO(items: Iterator[int]) -> esther.IO[int]:
    return sum(items)


def counted(items: Iterator[T]) -> int:
    return sum(1 for _ in items)


def counters(_: T) -> tuple[Callable[[list[T]], int], Callable[[list[T]], esther.IO[int]]]:
    """Once saved, these are called as the plug-ins of format 1 are, since their types hold the `T` of one call."""
    return counted, counted


def generated(count, report):
    yield from range(count)
    probe(report)


def callBack(consume: Callable[[list[int]], esther.IO[None]], count: int, report: str) -> esther.IO[None]:
    consume(generated(count, report))


def passGenerator(consume: Callable[[list[int]], int], count: int, report: str) -> int:
    return consume(generated(count, report))
