"""Lets an action finish on a worker that is retired, as when a cluster scales down or a worker's lifetime ends.

Dask forgets such a worker at once and starts its tasks again elsewhere, which an action must not be. So the worker puts
off closing until its actions have ended, and reports through a queue on the scheduler: an empty note while an action
runs, and then its answer.
"""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from esther.remote.cluster import wire

LOST = wire.Failed("A worker was lost after it had started an action")
MOST_UNREAD_NOTES = 20
"""A gateway that was killed leaves its queues behind. The worker gives up when one stays full."""
_SECONDS_BETWEEN_NOTES = 0.5
_SECONDS_TO_FIRST_NOTE = 5
_SECONDS_TO_POST = 30


def notes_of(permit: str) -> str:
    return f"{permit}-notes"


@dataclass
class _Action:
    notes: str
    answer: bytes = b""


class Actions:
    """A worker's actions, by task. An answer is kept as long as its task, since it may not have been fetched."""

    def __init__(self, worker: Any) -> None:
        self._worker = worker
        self._by_key: dict[str, _Action] = {}

    def __contains__(self, key: str) -> bool:
        return key in self._by_key

    def begin(self, key: str, permit: str) -> None:
        for other, action in list(self._by_key.items()):
            if action.answer and other not in self._worker.state.tasks:
                self.forget(other)
        self._by_key[key] = _Action(notes_of(permit))

    def finish(self, key: str, answer: bytes) -> None:
        if action := self._by_key.get(key):
            action.answer = answer

    def forget(self, key: str) -> None:
        self._by_key.pop(key, None)

    async def hand_over(self) -> None:
        """Call this when the worker closes. One that the scheduler still knows was not retired, but told to stop."""
        scheduler = self._worker.scheduler
        with suppress(Exception):
            if self._by_key:
                cluster = await asyncio.wait_for(scheduler.identity(n_workers=-1), _SECONDS_TO_FIRST_NOTE)
                while await self._post() and self._worker.address not in cluster["workers"]:
                    await asyncio.sleep(_SECONDS_BETWEEN_NOTES)
        self._by_key.clear()

    async def _post(self) -> bool:
        """Tell whether any action is still running."""
        for key, action in list(self._by_key.items()):
            if note := action.answer:
                self.forget(key)
            try:
                await asyncio.wait_for(self._worker.scheduler.queue_put(name=action.notes, data=note), _SECONDS_TO_POST)
            except (KeyError, TimeoutError):  # The queue is gone or full, so nobody waits for the action.
                self.forget(key)
        return bool(self._by_key)


class Departures:
    """The gateway's side. The notes of an action are read only once some worker has left since it started."""

    def __init__(self, worker_timeout: float) -> None:
        self.last_note = float("-inf")
        self._worker_timeout = worker_timeout
        self._count = 0

    def add(self, count: int) -> None:
        self._count += count

    async def answer(self, attempt: Callable[[], Awaitable[wire.Message | None]], notes: Any) -> wire.Message | None:
        """Give the attempt's answer, unless that is that the action's worker is lost, and the worker says otherwise."""
        clock, count, attempting = asyncio.get_running_loop().time, self._count, asyncio.ensure_future(attempt())
        try:
            while count == self._count and not attempting.done():
                await asyncio.wait([attempting], timeout=_SECONDS_BETWEEN_NOTES)
            deadline = None
            while not attempting.done() or attempting.result() == LOST:
                if heard := await notes.get(batch=True):
                    if heard[-1]:
                        return wire.decoded(heard[-1])
                    self.last_note = clock()
                    deadline = self.last_note + self._worker_timeout
                if not attempting.done():
                    await asyncio.wait([attempting], timeout=_SECONDS_BETWEEN_NOTES)
                elif clock() > (deadline := deadline or clock() + _SECONDS_TO_FIRST_NOTE):
                    break
                else:
                    await asyncio.sleep(_SECONDS_BETWEEN_NOTES)
            return attempting.result()
        finally:
            attempting.cancel()
