"""The process that holds a shell's Dask clients. Its standard input is a socket, over which comes one for each job.

It ends when the shell does, and cancels all that is under way.
"""

from __future__ import annotations

import asyncio
import os
import socket
from contextlib import suppress

import dask.config

from esther.remote.cluster import reply_limit, unpickling, wire
from esther.remote.cluster.answers import Answers
from esther.remote.cluster.dispatch import ClusterError, Dispatcher
from famke.wire.framing import HEADER_BYTES

_SECONDS_TO_LEAVE = 1


class _Gateway:
    def __init__(self) -> None:
        self._dispatchers: dict[wire.Cluster, Dispatcher] = {}
        self._jobs: set[asyncio.Task[None]] = set()

    async def serve(self, control: socket.socket) -> None:
        loop, has_ended = asyncio.get_running_loop(), asyncio.Event()

        def accept() -> None:
            data, descriptors, _, _ = socket.recv_fds(control, 1, 1)
            if not data:
                loop.remove_reader(control)
                has_ended.set()
            for descriptor in descriptors:
                self._jobs.add(job := loop.create_task(self._serve_job(socket.socket(fileno=descriptor))))
                job.add_done_callback(self._jobs.discard)

        loop.add_reader(control, accept)
        await has_ended.wait()
        for job in self._jobs:
            job.cancel()
        if self._jobs:  # A client that is closing no longer lets go of its queues.
            await asyncio.wait(self._jobs, timeout=_SECONDS_TO_LEAVE)
        if leaving := [loop.create_task(each.close()) for each in self._dispatchers.values()]:
            await asyncio.wait(leaving, timeout=_SECONDS_TO_LEAVE)
        os._exit(0)  # Dask's own clean-up would wait for a scheduler that is gone.

    async def _serve_job(self, connection: socket.socket) -> None:
        reader, writer = await asyncio.open_unix_connection(sock=connection)

        async def receive() -> wire.Message:
            return wire.decoded(await reader.readexactly(int.from_bytes(await reader.readexactly(HEADER_BYTES))))

        answers = Answers(writer)
        try:
            job = await receive()
            assert isinstance(job, wire.Job)
            await self._dispatcher(job.cluster).run(job.setup, receive, answers)
        except* ClusterError as errors:
            answers.send(wire.Failed(str(errors.exceptions[0])))
            with suppress(ConnectionError):
                while await reader.read(1 << 16):  # A shell that is still sending must get as far as reading that.
                    pass
        except* (asyncio.IncompleteReadError, ConnectionError):
            pass
        finally:
            writer.close()

    def _dispatcher(self, cluster: wire.Cluster) -> Dispatcher:
        if cluster not in self._dispatchers or self._dispatchers[cluster].has_failed:
            self._dispatchers[cluster] = Dispatcher(cluster)
        return self._dispatchers[cluster]


if __name__ == "__main__":
    unpickling.forbid()
    reply_limit.enforce()
    dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"})
    asyncio.run(_Gateway().serve(socket.socket(fileno=0)))
