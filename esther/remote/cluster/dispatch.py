"""Jobs as Dask tasks, on one scheduler.

A job's setup is a task on which a worker's first pieces depend. So each worker fetches it, whenever it joins, and the
scheduler can make it again if all that held it are lost. Later pieces rely on the worker's own copy, as Dask drops
those that no task needs just now. Tasks name only Python's own functions, so the scheduler needs no Esther, and no
bytecode travels. Each has a key of its own, so Dask merges none.

Dask starts a task again if its worker is lost. A piece that acts must first take a permit, of which the scheduler
holds just one.
"""

from __future__ import annotations

import asyncio
import operator
import pkgutil
import socket
import ssl
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from hashlib import sha256
from typing import Any
from uuid import uuid4
from weakref import WeakValueDictionary

import msgspec
from dask.task_spec import Task
from distributed import Client, Queue, Security
from distributed.comm import get_address_host_port

from esther.remote.cluster import reply_limit, retirement, wire
from esther.remote.cluster.answers import Answers
from esther.remote.cluster.reply_limit import Excess
from esther.remote.cluster.unpickling import PickledException
from esther.remote.cluster.worker_timeout import KEY_PREFIX, WorkerWatchdog
from famke.config import settings

_ENTRY = "esther.workers.dask_worker:run"
_POLL_SECONDS = 0.25
_SECONDS_KEPT = 2
_SECONDS_TO_REFUSE = 2


class ClusterError(Exception):
    """A failure of the cluster, in words for the user."""


@dataclass(frozen=True)
class _Setup:
    """A job's setup as a Dask future. `holders` are the workers that are known to have a copy."""

    future: Any
    holders: set[str] = field(default_factory=set)


class Dispatcher:
    def __init__(self, cluster: wire.Cluster) -> None:
        self._cluster, self._name = cluster, f"the Dask scheduler at {cluster.address}"
        self._client: Any = None
        self._connecting = asyncio.create_task(self._connect())
        self._threads: dict[str, int] = {}
        self._load = Counter[str]()
        self._setups = WeakValueDictionary[bytes, _Setup]()
        self._departures = retirement.Departures(cluster.worker_timeout)
        self._is_lost = False

    @property
    def has_failed(self) -> bool:
        if not self._connecting.done():
            return False
        return self._is_lost or self._connecting.exception() is not None or self._client.status != "running"

    async def _connect(self) -> None:
        cluster = self._cluster
        try:
            async with asyncio.timeout(cluster.timeout + 1):
                self._client = await Client(
                    cluster.address, timeout=cluster.timeout, security=_security(cluster), name="esther",
                    asynchronous=True, set_as_default=False, direct_to_workers=False,
                )  # fmt: skip
            # Esther uses no events, and Dask would keep or answer each one.
            self._client._stream_handlers["event"] = lambda **_: None
        except ClusterError:
            raise
        except Excess:
            raise self._excess() from None
        except Exception as error:
            refusal = await asyncio.to_thread(_refusal, cluster.address)
            raise ClusterError(f"Cannot reach {self._name}: {refusal or _cause(error)}") from None

    async def close(self) -> None:
        if self._client is not None:
            await self._client.close()

    async def run(self, setup: bytes, receive: Callable[[], Awaitable[wire.Message]], answers: Answers) -> None:
        """Work on a job until `receive` raises, or there is a `ClusterError`. What is then under way is cancelled."""
        async with asyncio.TaskGroup() as group:
            group.create_task(self._watch(answers))
            piece = await receive()  # None is sent before `Capacity`.
            shared = self._shared(setup)
            try:
                while isinstance(piece, wire.Piece):
                    group.create_task(self._work(shared, piece, answers))
                    piece = await receive()
            finally:
                asyncio.get_running_loop().call_later(_SECONDS_KEPT, id, shared)

    def _shared(self, setup: bytes) -> _Setup:
        """Dask keeps a setup while we hold its future: a little longer than its jobs, as the next may be alike."""
        if (shared := self._setups.get(digest := sha256(setup).digest())) is None or shared.future.cancelled():
            shared = self._setups[digest] = _Setup(self._client.submit(bytes, setup, key=_new_key("setup"), pure=False))
        return shared

    async def _watch(self, answers: Answers) -> None:
        """Keep track of the workers. Dask itself would wait for ever for one, or for a scheduler that is silent."""
        await asyncio.shield(self._connecting)
        clock, timeout, slots = asyncio.get_running_loop().time, self._cluster.timeout, 0
        last_had_workers = clock()
        watchdog = WorkerWatchdog(self._client.scheduler, self._cluster.worker_timeout / _POLL_SECONDS)
        while True:
            if reply_limit.has_exceeded(self._client):
                self._abandon()
                raise self._excess()
            async with self._reporting_loss(), asyncio.timeout(timeout):
                workers = (await self._client.scheduler.identity(n_workers=-1))["workers"]
                self._departures.add(len(self._threads.keys() - workers.keys()))
                self._threads = {address: max(1, each["nthreads"]) for address, each in workers.items()}
                await watchdog.poll(workers)
            if self._threads:
                last_had_workers = clock()
                if slots != (slots := sum(self._threads.values())):
                    answers.send(wire.Capacity(slots))
            elif clock() - max(last_had_workers, self._departures.last_note) > timeout:
                hint = "start one with `dask worker`, or wait longer with ESTHER_CLUSTER_TIMEOUT"
                raise ClusterError(f"No worker has been connected to {self._name} for {timeout:g} s\n{hint}")
            await asyncio.sleep(_POLL_SECONDS)

    @asynccontextmanager
    async def _reporting_loss(self) -> AsyncIterator[None]:
        try:
            yield
        except ClusterError:
            raise
        except Excess:
            raise self._excess() from None
        except Exception as error:
            raise self._lost(_cause(error)) from None

    def _excess(self) -> ClusterError:
        amount = f"more than {settings.reply_bytes() // 10**6} MB at once"
        return ClusterError(f"The cluster at {self._cluster.address} sent {amount}; FAMKE_REPLY_MB sets that limit")

    def _abandon(self) -> None:
        if not self._is_lost:
            self._is_lost, self._closing = True, asyncio.create_task(self.close())

    def _lost(self, cause: str) -> ClusterError:
        self._abandon()
        return ClusterError(f"Lost {self._name}: {cause}")

    async def _work(self, shared: _Setup, piece: wire.Piece, answers: Answers) -> None:
        """Left to itself, Dask would queue every piece on the one worker that has the setup."""
        worker = min(self._threads, key=lambda each: self._load[each] / self._threads[each], default="")
        self._load[worker] += 1
        try:
            async with self._reporting_loss():
                ask = partial(self._ask, shared, piece, worker, answers)
                answer = await (self._act(ask) if piece.acts else ask(None))
        finally:
            self._load[worker] -= 1
        if isinstance(answer, wire.Failed):
            raise ClusterError(answer.reason)
        if not isinstance(answer, wire.Done) or answer.number != piece.number:
            raise ClusterError(f"A garbled answer came from {self._name}")
        shared.holders.add(answer.worker)
        answers.send(answer)

    async def _act(self, ask: Callable[[str], Awaitable[wire.Message | None]]) -> wire.Message | None:
        """One permit is for all the attempts."""
        permit = _new_key("permit")
        async with self._queue(permit) as permits, self._queue(retirement.notes_of(permit)) as notes:
            await permits.put(True)
            return await self._departures.answer(partial(ask, permit), notes)

    async def _ask(
        self, shared: _Setup, piece: wire.Piece, worker: str, answers: Answers, permit: str | None
    ) -> wire.Message | None:
        answer = await self._attempt(shared, piece, permit, worker, answers, brings_setup=worker not in shared.holders)
        if isinstance(answer, wire.Unknown):  # Dask has moved the piece, or the worker has forgotten the job.
            answer = await self._attempt(shared, piece, permit, answer.worker, answers, brings_setup=True)
        return answer

    async def _attempt(
        self,
        shared: _Setup,
        piece: wire.Piece,
        permit: str | None,
        worker: str,
        answers: Answers,
        *,
        brings_setup: bool,
    ) -> wire.Message | None:
        job = f"job of {shared.future.key}"  # A bare key would stand for its value.
        future = self._client.submit(
            operator.call, Task(None, pkgutil.resolve_name, _ENTRY), wire.VERSION, job,
            shared.future if brings_setup else None, msgspec.msgpack.encode(piece), permit, key=_new_key("piece"),
            pure=False, retries=0, workers=[worker] if worker else None, allow_other_workers=bool(worker),
        )  # fmt: skip
        try:
            await future.exception()  # Only waits.
        except BaseException:
            future.release()
            raise
        # Dask fetches all results in one shared task. Cancelling that would lose other jobs' results too.
        fetching = asyncio.create_task(self._answer(future, answers))
        fetching.add_done_callback(lambda _: future.release())
        return await asyncio.shield(fetching)

    @asynccontextmanager
    async def _queue(self, name: str) -> AsyncIterator[Any]:
        queue = await Queue(name, self._client, maxsize=retirement.MOST_UNREAD_NOTES)
        try:
            yield queue
        finally:
            with suppress(Exception):
                queue.close()
                queue.close()  # Dask counts one user when a queue is made, and another when it is awaited.

    async def _answer(self, future: Any, answers: Answers) -> wire.Message | None:
        try:
            data = await answers.fetch(future)
        except Exception as error:
            if future.status == "error":
                raise ClusterError(self._describe_failure([str(word) for word in error.args])) from None
            if future.status == "cancelled":
                raise self._lost("it has ended, restarted or cancelled the work") from None
            raise
        try:
            if len(data) > settings.reply_bytes():
                raise Excess
            return wire.decoded(data)
        except (ValueError, TypeError):
            return None

    def _describe_failure(self, words: list[str]) -> str:
        if "ModuleNotFoundError" in words or "ImportError" in words:
            hint = "install this version of Esther in the Python that runs each `dask worker`"
            return f"A worker of {self._name} cannot import Esther\n{hint}"
        if "KilledWorker" in words:
            return f"Several workers of {self._name} died on the same piece of work, so it is given up"
        return f"A worker of {self._name} failed with {_exception_in(words)}\nits log says more"


def _exception_in(words: Sequence[str]) -> str:
    return next((word for word in words if word.endswith(("Error", "Exception"))), "an error")


def _new_key(kind: str) -> str:
    return f"{KEY_PREFIX}{kind}-{uuid4().hex}"


def _security(cluster: wire.Cluster) -> Any:
    """Without files of ours, those in Dask's own settings are used."""
    if not cluster.address.startswith("tls:"):
        return Security()
    files = {"tls_ca_file": cluster.authority, "tls_client_cert": cluster.certificate, "tls_client_key": cluster.key}
    security = Security(require_encryption=True, **(files if cluster.authority else {}))
    if not (security.tls_ca_file and security.tls_client_cert):
        hint = "name their files in ESTHER_CLUSTER_CA, ESTHER_CLUSTER_CERT and ESTHER_CLUSTER_KEY"
        raise ClusterError(f"{cluster.address} needs certificates\n{hint}")
    try:
        security.get_connection_args("client")
    except OSError as error:
        hint = "each must be a PEM file, and the key must be the certificate's"
        raise ClusterError(f"Cannot use the certificates for {cluster.address}: {_cause(error)}\n{hint}") from None
    return security


def _refusal(address: str) -> str | None:
    """Why the system cannot connect, if so. Dask tells only of its last attempt, which its deadline may cut short."""
    try:
        socket.create_connection(get_address_host_port(address), _SECONDS_TO_REFUSE).close()
    except OSError as error:
        return error.strerror
    return None


def _cause(error: BaseException) -> str:
    """Dask wraps what the system said in several layers of its own."""
    chain = [error]
    while (inner := chain[-1].__cause__ or getattr(chain[-1], "real_error", None)) and inner not in chain:
        chain.append(inner)
    for each in reversed(chain):
        if isinstance(each, ssl.SSLError):
            return f"TLS failed ({getattr(each, 'verify_message', None) or each.reason or each.strerror})"
        if isinstance(each, OSError) and each.strerror:
            return each.strerror
    if any(isinstance(each, TimeoutError) for each in chain):
        return "it does not answer"
    if isinstance(error, PickledException):
        return f"it failed with {_exception_in(error.args)}"
    return "it closed the connection" if isinstance(error, OSError) else f"{type(error).__name__}: {error}"
