"""How long a remote command's output is read after the command has exited, as a child may hold it for ever.

The allowance is for a filter such as `> >(tee log)`, which ends just after its command. Only time spent waiting
counts, and reading stops on an empty pipe, so a slow reader loses nothing. Bytes count too, for a child that never
stops writing.
"""

from __future__ import annotations

import time

from esther.system.interface import Events
from esther.system.waiting import Strand, Waiter

_SECONDS, _BYTES = 0.5, 4 << 20


class OrphanOutput:
    def __init__(self, waiter: Waiter, command: Strand) -> None:
        self._waiter, self._command = waiter, command
        self._seconds, self._bytes = _SECONDS, _BYTES

    @property
    def is_over(self) -> bool:
        return self._seconds <= 0 or self._bytes <= 0

    def wait(self, events: Events) -> dict[int, int]:
        if not self._command.is_done:
            return self._waiter.wait(events, strands=[self._command])
        started = time.monotonic()
        ready = self._waiter.system.files.poll(events, 0) or self._waiter.wait(events, started + self._seconds)
        waited = time.monotonic() - started
        self._seconds -= min(waited, self._seconds / 2) if ready else waited
        return ready

    def count(self, chunk: bytes) -> None:
        if self._command.is_done:
            self._bytes -= len(chunk)
