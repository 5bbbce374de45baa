"""Takes a job's answers from the cluster to the shell, no faster than the shell reads them."""

from __future__ import annotations

import asyncio
from contextlib import suppress
from typing import Any

from esther.remote.cluster import wire
from esther.remote.cluster.reply_limit import Excess
from famke.config import settings

_RETRY_SECONDS = 0.25


class Answers:
    """The way to the shell for one job. While more than the limit waits there, answers stay on the cluster."""

    def __init__(self, writer: asyncio.StreamWriter) -> None:
        self._writer, self._turn = writer, asyncio.Lock()

    def send(self, message: wire.Message) -> None:
        self._writer.write(wire.framed(message))

    async def fetch(self, future: Any) -> Any:
        """Dask fetches several results in one reply. If that is too large, each is fetched alone."""
        with suppress(Excess):
            if self._has_room:
                data = await future
                if self._has_room:
                    return data
                del data
        async with self._turn:
            while future.status == "finished":
                with suppress(ConnectionError):
                    await self._writer.drain()
                reply = await future.client.scheduler.gather(keys=[future.key])
                if reply["status"] == "OK":
                    return reply["data"][future.key]
                await asyncio.sleep(_RETRY_SECONDS)  # Its worker is lost, and Dask will compute it again.
                await future.exception()
            return await future

    @property
    def _has_room(self) -> bool:
        return self._writer.transport.get_write_buffer_size() <= settings.reply_bytes()
