"""Giving up on a worker that has gone silent while it holds our work. Dask itself would wait five minutes.

The scheduler is asked to drop it, as it would then, and from there on it is a worker lost like any other.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any
from uuid import uuid4

KEY_PREFIX = "esther_"


class WorkerWatchdog:
    """Silence is counted in polls, so time in which we or the scheduler were suspended does not count."""

    def __init__(self, scheduler: Any, most_polls: float) -> None:
        self._scheduler, self._most_polls = scheduler, most_polls
        self._heard: dict[str, tuple[float, int]] = {}
        """Each worker's last heartbeat, by the scheduler's clock, and for how many polls it has not changed."""

    async def poll(self, workers: Mapping[str, Mapping[str, Any]]) -> None:
        before, self._heard = self._heard, {}
        for address, worker in workers.items():
            heard, polls = before.get(address, (None, 0))
            polls = polls + 1 if heard == worker["last_seen"] else 0
            self._heard[address] = worker["last_seen"], polls
            if polls >= self._most_polls and await self._holds_our_work(address):
                await self._scheduler.unregister(address=address, stimulus_id=uuid4().hex, expected=True)

    async def _holds_our_work(self, address: str) -> bool:
        running, stored = await self._scheduler.processing(), await self._scheduler.has_what(workers=[address])
        return any(str(key).startswith(KEY_PREFIX) for key in [*running.get(address, ()), *stored[address]])
