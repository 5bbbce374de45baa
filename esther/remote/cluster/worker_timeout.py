"""Giving up on a worker that has gone silent while it holds our work. Dask itself would wait five minutes.

The scheduler is asked to drop it, as it would then, and from there on it is a worker lost like any other.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any
from uuid import uuid4

KEY_PREFIX = "esther_"


class Silences:
    """Silence is counted in looks, so that time in which we or the scheduler stood still is not held against it."""

    def __init__(self, scheduler: Any, most_looks: float) -> None:
        self._scheduler, self._most_looks = scheduler, most_looks
        self._heard: dict[str, tuple[float, int]] = {}
        """When each worker was last heard, by the scheduler's clock, and how often we have seen that since."""

    async def look(self, workers: Mapping[str, Mapping[str, Any]]) -> None:
        before, self._heard = self._heard, {}
        for address, worker in workers.items():
            heard, looks = before.get(address, (None, 0))
            looks = looks + 1 if heard == worker["last_seen"] else 0
            self._heard[address] = worker["last_seen"], looks
            if looks >= self._most_looks and await self._holds_our_work(address):
                await self._scheduler.unregister(address=address, stimulus_id=uuid4().hex, expected=True)

    async def _holds_our_work(self, address: str) -> bool:
        running, stored = await self._scheduler.processing(), await self._scheduler.has_what(workers=[address])
        return any(str(key).startswith(KEY_PREFIX) for key in [*running.get(address, ()), *stored[address]])
