"""Room for deep recursion, and an end to runaway recursion and allocation."""

from __future__ import annotations

import gc
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from esther.runtime.failures import MemoryLimit
from famke.signals import handlers

MAX_FRAMES = 6_000_000
"""A level of Esther recursion takes one to five Python frames."""
_DEFAULT_MEGABYTES = 4096
_TICK_SECONDS = 0.1
_T = TypeVar("_T")


@contextmanager
def room(on_tick: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Set Python up for checking and evaluating Esther, and put everything back afterwards.

    On the main thread, a timer that counts processor time checks the memory in use and calls `on_tick`.
    """
    frames, thresholds, digits = sys.getrecursionlimit(), gc.get_threshold(), sys.get_int_max_str_digits()
    baseline: list[int] = []

    def tick(*_: object) -> None:
        on_tick()
        # Python seldom gives memory back, so after an overrun the next line may start with more in use than the limit.
        used, limit = _megabytes_used(), megabytes_allowed()
        baseline[:] = baseline or [used]
        if used > max(limit, baseline[0] + limit // 8):
            handlers.stop_ticking()
            raise MemoryLimit(limit)

    sys.setrecursionlimit(MAX_FRAMES)
    sys.set_int_max_str_digits(0)
    gc.set_threshold(200_000, 20, 50)
    try:
        with handlers.ticking(_TICK_SECONDS, tick):
            yield
    finally:
        gc.set_threshold(*thresholds)
        sys.set_int_max_str_digits(digits)
        sys.setrecursionlimit(frames)


def on_wide_stack(task: Callable[[], _T]) -> _T:
    """Run a task with 16 MB of frames in one block.

    Python keeps frames in blocks of 16 KB, each mapped and unmapped as a recursion passes its edge, which can
    double its time. This frame claims 16 MB that it never touches, and so gets a block of 32.
    """
    return task()


on_wide_stack.__code__ = on_wide_stack.__code__.replace(co_stacksize=1 << 21)


def refuse_large_allocations() -> None:
    """Let the system hold this process to the limit on memory. No timer can check native code in time."""
    import resource

    with suppress(OSError, ValueError), open("/proc/self/statm", "rb") as file:
        most = int(file.read().split()[0]) * os.sysconf("SC_PAGE_SIZE") + (megabytes_allowed() << 20)
        soft, hard = resource.getrlimit(resource.RLIMIT_AS)
        resource.setrlimit(resource.RLIMIT_AS, (most if soft == resource.RLIM_INFINITY else min(most, soft), hard))


def _megabytes_used() -> int:
    try:
        with open("/proc/self/statm", "rb") as file:
            return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE") >> 20
    except OSError:
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> (20 if sys.platform == "darwin" else 10)


def megabytes_allowed() -> int:
    if (setting := os.environ.get("ESTHER_MEMORY_MB", "")).isdecimal():
        return int(setting)
    available = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, ValueError), open("/sys/fs/cgroup/memory.max", "rb") as file:
        available = min(available, int(file.read()))
    return min(_DEFAULT_MEGABYTES, available >> 21)
