"""The interpreter's settings, which Esther code and Python code need to be different.

Esther recurses a million frames deep, safely, as no C lies between them. Python code may recurse through C,
so it must meet a limit long before the C stack ends. It gets a budget of frames above the depth at which it is
called, and calls nested by way of Esther share that budget.

The settings belong to the whole process. So each thread requests a limit, the highest is in force, and the
original settings return when the last request is withdrawn.
"""

from __future__ import annotations

import gc
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import NamedTuple

from esther.system import limits
from famke.signals import inherited

PYTHON_FRAMES = 1000
"""Python's own default. Twice that, by way of `sorted(key=)`, overflows the C stack on 3.13."""
_RESERVE = 50
"""The frames that it takes to return from Esther in good order."""


class _Request(NamedTuple):
    """Python code needs a `limit`. Esther code also remembers the `budget` that is left for Python code below it."""

    limit: int
    budget: int | None = None


class _Requests:
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._by_thread: dict[int, _Request] = {}
        self._original = _current()

    def own(self) -> _Request | None:
        return self._by_thread.get(threading.get_ident())

    @contextmanager
    def making(self, request: _Request) -> Iterator[None]:
        previous = self.own()
        try:
            self._put(request)
            yield
        finally:
            self._put(previous)

    def _put(self, request: _Request | None) -> None:
        with self._lock:
            if not self._by_thread:
                self._original = _current()
            if request is None:
                self._by_thread.pop(threading.get_ident(), None)
            else:
                self._by_thread[threading.get_ident()] = request
            frames, digits, thresholds = self._original
            if self._by_thread:
                frames, digits = max(each.limit for each in self._by_thread.values()), 0
            else:
                gc.set_threshold(*thresholds)
            sys.set_int_max_str_digits(digits)
            with suppress(RecursionError):  # This thread is deeper than another's limit, and is on its way out.
                sys.setrecursionlimit(frames)


def _current() -> tuple[int, int, tuple[int, int, int]]:
    return sys.getrecursionlimit(), sys.get_int_max_str_digits(), gc.get_threshold()


_REQUESTS = _Requests()


@contextmanager
def for_esther() -> Iterator[None]:
    caller = _REQUESTS.own()
    budget = PYTHON_FRAMES if caller is None else caller.budget or caller.limit - _depth()
    if budget < _RESERVE:
        raise RecursionError("maximum recursion depth exceeded")
    with _REQUESTS.making(_Request(limits.MAX_FRAMES, budget)), limits.room(), inherited.set_aside():
        yield


def for_python() -> AbstractContextManager[None]:
    caller = _REQUESTS.own()
    budget = PYTHON_FRAMES if caller is None else caller.budget
    return nullcontext() if budget is None else _REQUESTS.making(_Request(_depth() + budget))


def _depth() -> int:
    """Counting a million frames takes too long. Python knows their number, and tells it when it refuses a limit."""
    try:
        sys.setrecursionlimit(1)
    except RecursionError as refusal:
        return int(re.findall(r"depth (\d+)", str(refusal))[0])
    raise AssertionError("a limit of one frame is always too low")
