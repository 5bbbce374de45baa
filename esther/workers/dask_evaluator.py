"""The process that evaluates for one thread of a Dask worker; workers/dask_worker.py is the other side.

It needs no store and no library: a job brings all its code as Core, which is compiled here, by whatever Python this is.
"""

from __future__ import annotations

import fcntl
import os
import signal
import socket
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial

from msgspec import msgpack

from esther.remote.cluster import wire
from esther.remote.hosts import replies
from esther.remote.hosts.messages import Packer
from esther.remote.parallel import work
from esther.runtime.failures import CATCHABLE, Exit, as_dynamic
from esther.session.workspace import Workspace
from esther.system import limits
from esther.system.interface import STDERR, STDOUT
from esther.system.real.system import RealSystem
from famke.signals import handlers, inherited, termination
from famke.wire import framing
from famke.wire.parcel import Parcel
from store.model.types import HIDDEN, Type
from store.model.values import Dynamic, Value, apply, force_fully

_SECONDS_A_CHUNK = work.OVERRUN_FACTOR * wire.GRAIN_SECONDS
_SECONDS_HELD_BACK = 1.0


class _Overdue(BaseException):
    """Cuts an item short, so that it does not hold back the results before it. It starts afresh in another chunk."""


class _Job:
    def __init__(self, home: str, setup: wire.Setup) -> None:
        self.workspace, self.setup = Workspace(home, RealSystem()), setup
        self.workspace.context.shell.format = setup.format
        self.packer = Packer(self.workspace.linker)
        self.functions: list[Value] = []
        self.results: list[Value] = []
        self.result: Type = HIDDEN
        self.due: float | None = None

    def answer(self, piece: wire.Piece) -> wire.Done:
        started, parcel = time.monotonic(), msgpack.decode(piece.data, type=Parcel)
        output: list[bytes] = [b"", b""]
        try:
            if (mode := self.setup.mode) == "act":
                parcel.objects = self.setup.parcel.objects
                items, self.result = work.unpack_task(self.packer, parcel, "the caller")
            else:
                if not self.functions:
                    self.functions, self.result = work.unpack_task(self.packer, self.setup.parcel, "the caller")
                items = self.packer.unpack_list(parcel, "the caller")
            if mode in wire.ACTING:
                with _captured(output), _restoring_process_env():
                    taken, exception = self._act(*self.functions, *items)
            else:
                taken, exception = (self._map if mode == "map" else self._fold)(items)
        except (*CATCHABLE, Exit) as error:
            taken, exception = 0, replies.exited(error).dynamic if isinstance(error, Exit) else as_dynamic(error)
            self.results = []
        outcome, self.results = work.outcome(self.packer, self.results, taken, exception, started, self.result), []
        if outcome.has_failed:
            self._forget()
        return wire.Done(piece.number, msgpack.encode(outcome), output=(output[0], output[1]))

    def tick(self) -> None:
        if self.due is not None and self.results and time.monotonic() > self.due:
            self.due = None
            raise _Overdue

    def _forget(self) -> None:
        """Thunks that were cut short cannot be resumed."""
        self.workspace.linker.forget()
        self.functions = []

    def _map(self, items: Sequence[Value]) -> tuple[int, Dynamic | None]:
        try:
            self.due = time.monotonic() + _SECONDS_HELD_BACK
            exception = work.map_into(self.results, self.workspace.linker, self.functions[0], items, _SECONDS_A_CHUNK)
            self.due = None
        except _Overdue:
            exception = None
            self._forget()
        return len(self.results), exception

    def _fold(self, items: Sequence[Value]) -> tuple[int, Dynamic | None]:
        (function, combine), deadline = self.functions, time.monotonic() + _SECONDS_A_CHUNK
        total, taken = apply(function, (items[0],)), 1
        while taken < len(items) and time.monotonic() < deadline:
            total = apply(combine, (total, apply(function, (items[taken],))))
            taken += 1
        force_fully(total)
        self.results.append(total)
        return taken, None

    def _act(self, action: Value, *arguments: Value) -> tuple[int, Dynamic | None]:
        with closing(self.workspace):
            context = self.workspace.context
            result = context.complete(apply(action, arguments) if arguments else action)
            force_fully(result)
            context.conclude()
        self.results.append(result)
        return 1, None


@contextmanager
def _captured(output: list[bytes]) -> Iterator[None]:
    def restore(descriptor: int, saved: int) -> None:
        output[descriptor - STDOUT] = os.pread(descriptor, os.fstat(descriptor).st_size, 0)
        os.dup2(saved, descriptor)
        os.close(saved)

    with ExitStack() as stack:
        for descriptor in STDOUT, STDERR:
            with tempfile.TemporaryFile() as file:
                stack.callback(restore, descriptor, os.dup(descriptor))
                os.dup2(file.fileno(), descriptor)
        stack.callback(sys.stdout.flush)
        yield


@contextmanager
def _restoring_process_env() -> Iterator[None]:
    """The next action may be another user's."""
    directory, environment, mask = os.open(".", os.O_RDONLY), dict(os.environ), os.umask(0)
    os.umask(mask)
    try:
        yield
    finally:
        os.fchdir(directory)
        os.close(directory)
        os.environ.clear()
        os.environ.update(environment)
        os.umask(mask)


class _Evaluator:
    def __init__(self, home: str) -> None:
        self._home, self._jobs = home, dict[str, _Job]()

    def serve(self, worker: socket.socket) -> None:
        with worker.makefile("rb") as requests:
            for request in map(wire.decoded, framing.read(requests)):
                assert isinstance(request, wire.Request)
                worker.sendall(wire.framed(self._answer(request)))

    def _answer(self, request: wire.Request) -> wire.Message:
        if (job := self._jobs.pop(request.job, None)) is None:
            if request.setup is None:
                return wire.Unknown()
            job = _Job(self._home, msgpack.decode(request.setup, type=wire.Setup))
        self._jobs = dict([*self._jobs.items(), (request.job, job)][-wire.JOBS_KEPT :])
        with limits.room(job.tick):
            return limits.on_wide_stack(partial(job.answer, request.piece))


def _end_with(lifeline: int) -> None:
    """The system signals when the worker's end closes, however it died and whatever we are doing."""
    handlers.install(lambda *_: signal.raise_signal(signal.SIGTERM), signal.SIGIO)
    fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC | os.O_NONBLOCK)
    try:
        os.read(lifeline, 1)
    except BlockingIOError:
        return
    os._exit(1)


def main(folder: str, *descriptors: str) -> None:
    requests, lifeline = map(int, descriptors)
    for descriptor in requests, lifeline:
        os.set_inheritable(descriptor, False)
    inherited.reset()
    try:
        termination.watch()
        _end_with(lifeline)
        os.makedirs(home := os.path.join(folder, "esther"), exist_ok=True)  # An action may need a kernel.
        _Evaluator(home).serve(socket.socket(fileno=requests))
    except termination.Terminated:
        os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    main(*sys.argv[1:])
