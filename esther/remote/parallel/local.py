"""What `parMap` needs even when it starts no workers. It is apart from `cores.py`, which takes long to import."""

from __future__ import annotations

import os
from contextlib import suppress

from esther.effects import streams
from esther.effects.context import Context
from esther.runtime.primitive import Lazy
from store.model.notation import quote
from store.model.values import UNIT, Value, failure, make_tuple

SETTING = "ESTHER_WORKERS"


def worker_count(context: Context) -> int:
    """A key with limited rights cannot ask for more workers than there are cores."""
    if (setting := context.system.processes.environment().get(SETTING)) and context.system.guard.allows("all"):
        if not (setting.isascii() and setting.isdecimal() and int(setting) > 0):
            raise failure("argument", f"{SETTING} must be a whole number from 1 up, but it is {quote(setting)}")
        return int(setting)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError), open("/sys/fs/cgroup/cpu.max", "rb") as file:
        quota, period = map(int, file.read().split())
        cores = min(cores, -(-quota // period))
    return cores


def is_trivial(function: Lazy) -> bool:
    """Only the optimiser can tell that one is."""
    return False


def no_workers(context: Context) -> Value:
    """Give an empty source, in a pair so that it can be passed on unread. To a scope it stands for the workers."""
    worker_count(context)
    return make_tuple(streams.stream(context, (batch for batch in [()])), UNIT)
