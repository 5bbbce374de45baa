"""What runs in a Dask worker's threads: each hands its piece to an evaluator, a process that it has to itself.

So no thunk is shared between threads, all the worker's threads compute at once, and work can be stopped midway.
An evaluator is kept for the next piece. It ends, with all that it started, when a pipe from us (the lifeline) closes.
"""

from __future__ import annotations

import os
import signal
import socket
import subprocess
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from threading import Lock
from typing import Any

from distributed import Queue, Reschedule, get_client, get_worker
from msgspec import msgpack
from msgspec.structs import replace

from esther.remote.cluster import retirement, wire
from famke.caller.session import poll_readable
from famke.signals.termination import KILL_SECONDS
from famke.wire.frame_socket import FrameSocket

_POLL_SECONDS = 0.1
_PURE_ATTEMPTS = 2


class _Ended(Exception):
    pass


class _Evaluator:
    def __init__(self, folder: str) -> None:
        (ours, theirs), (lifeline, self._lifeline) = socket.socketpair(), os.pipe()
        self._socket, descriptors = FrameSocket(ours, is_limited=False), (theirs.fileno(), lifeline)
        python = [sys.executable, "-P", "-X", "utf8"]
        command = [*python, "-m", "esther.workers.dask_evaluator", folder, *map(str, descriptors)]
        with theirs, open(lifeline, "rb"):
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, pass_fds=descriptors, start_new_session=True
            )

    def ask(self, request: wire.Request, check: Callable[[], None]) -> wire.Message:
        self._socket.send(msgpack.encode(request))
        while (frame := self._socket.take()) is None:
            if self._socket.has_ended:
                raise _Ended
            self._socket.drain(_POLL_SECONDS)
            check()
            poll_readable([self._socket.descriptor], 0 if self._socket.unsent else _POLL_SECONDS)
            self._socket.fill()
        return wire.decoded(frame)

    def close(self) -> None:
        """The end of the lifeline tells it to clean up and go."""
        os.close(self._lifeline)
        self._socket.unsent.clear()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(KILL_SECONDS)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        self._socket.close()


class _WorkerState:
    """What a worker keeps between pieces. It is one of the worker's extensions, which Dask closes."""

    def __init__(self, worker: Any) -> None:
        self.actions = retirement.Actions(worker)
        self.idle, self.setups, self._lock = deque[_Evaluator](), dict[str, bytes](), Lock()

    def setup(self, job: str, given: bytes | None) -> bytes | None:
        with self._lock:
            if (setup := self.setups.pop(job, given)) is not None:
                self.setups = dict([*self.setups.items(), (job, setup)][-wire.JOBS_KEPT :])
            return setup

    def evaluator(self, folder: str) -> _Evaluator:
        with suppress(IndexError):
            while (evaluator := self.idle.pop()).process.poll() is not None:
                evaluator.close()
            return evaluator
        return _Evaluator(folder)

    async def close(self) -> None:
        await self.actions.hand_over()
        with suppress(IndexError):
            while True:
                self.idle.pop().close()


def run(version: int, job: str, setup: bytes | None, encoded: bytes, permit: str | None) -> bytes:
    """The task. Its name and arguments, and the form of `Failed`, are the same in every version."""
    worker = get_worker()
    if version != wire.VERSION:
        return msgpack.encode(wire.Failed(f"The worker {worker.address} has another version of Esther"))
    state, key = worker.extensions.setdefault("esther", _WorkerState(worker)), worker.get_current_task()
    if (setup := state.setup(job, setup)) is None:
        return msgpack.encode(wire.Unknown(worker.address))
    request = wire.Request(job, msgpack.decode(encoded, type=wire.Piece))
    check = partial(_check_wanted, worker, key, state.actions)
    try:
        if permit is not None:
            state.actions.begin(key, permit)
            if _is_closing(worker):  # It may be past waiting for its actions, so the permit is left for another.
                raise Reschedule
            if not _takes(permit):
                state.actions.forget(key)
                return msgpack.encode(retirement.LOST)
        answer = msgpack.encode(_answer(worker, state, request, setup, check))
    except BaseException:
        state.actions.forget(key)
        raise
    state.actions.finish(key, answer)
    return answer


def _answer(
    worker: Any, state: _WorkerState, request: wire.Request, setup: bytes, check: Callable[[], None]
) -> wire.Message:
    for _ in range(1 if request.piece.acts else _PURE_ATTEMPTS):
        evaluator = state.evaluator(worker.local_directory)
        try:
            if isinstance(answer := evaluator.ask(request, check), wire.Unknown):
                answer = evaluator.ask(replace(request, setup=setup), check)
        except _Ended:
            evaluator.close()
        except BaseException:
            evaluator.close()
            raise
        else:
            state.idle.append(evaluator)
            return replace(answer, worker=worker.address) if isinstance(answer, wire.Done) else answer
    status = evaluator.process.returncode
    ending = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
    hint = "the worker's log may say why"
    return wire.Failed(f"The process that evaluates for the worker {worker.address} {ending}\n{hint}")


def _takes(permit: str) -> bool:
    permits = Queue(permit, get_client())
    try:
        return bool(permits.get(batch=True))
    finally:
        permits.close()


def _is_closing(worker: Any) -> bool:
    return worker.status.name in ("closing", "closed", "failed")


def _check_wanted(worker: Any, key: str, actions: retirement.Actions) -> None:
    """Dask cannot stop a thread. It only marks the task, and ignores whatever comes of it."""
    task = worker.state.tasks.get(key)
    if key not in actions if _is_closing(worker) else task is None or task.state == "cancelled":
        raise Reschedule
