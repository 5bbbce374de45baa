"""A pool on this machine's cores. A worker is a fork, so it starts with the function and all that it holds.

A worker has one chunk at a time, and is started when a chunk finds none idle. As its work is pure, it is a real
process even in a dry run. It ends when the pool is closed, or else soon after its parent.
"""

from __future__ import annotations

import gc
import os
import signal
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import NoReturn

from msgspec import Struct, msgpack
from msgspec.structs import replace

from esther.effects import streams
from esther.effects.context import Context
from esther.remote.hosts.messages import Packer
from esther.remote.parallel import driver, work
from esther.remote.parallel.local import SETTING, worker_count
from esther.remote.parallel.pool import Answer, Lost
from esther.runtime.failures import CATCHABLE
from esther.runtime.primitive import Lazy
from esther.system import limits
from esther.system.interface import Events
from esther.system.real.system import RealSystem
from esther.system.waiting import READABLE, WRITABLE
from famke.signals import handlers
from famke.signals.handlers import uninterrupted
from famke.wire import framing
from famke.wire.parcel import Parcel
from store.model.types import HIDDEN
from store.model.values import Value, failed, failure

_GRAIN_SECONDS = 0.03
_SYSTEM = RealSystem()


class _Worker(Struct, eq=False):
    """`parent` started it. That is not always this process: Ctrl-Z makes a job by forking the shell."""

    process: int
    parent: int
    requests: int
    answers: int
    ticket: int | None = None
    received: bytearray = bytearray()


class Cores:
    grain = _GRAIN_SECONDS

    def __init__(self, context: Context, function: Value) -> None:
        self.capacity = worker_count(context)
        self._context, self._function, self._packer = context, function, Packer(context.linker, is_for_forks=True)
        self._workers: list[_Worker] = []

    def submit(self, ticket: int, items: Sequence[Value]) -> int:
        data = framing.framed(msgpack.encode(self._packer.pack_list(items)))
        worker = next((each for each in self._workers if each.ticket is None), None) or self._start()
        worker.ticket, unsent = ticket, memoryview(data)
        with suppress(BrokenPipeError):  # `collect` will find that it is gone.
            while unsent:
                self._context.waiter.until_ready(worker.requests, WRITABLE)
                unsent = unsent[_SYSTEM.files.write(worker.requests, unsent) :]
        return len(data)

    def events(self) -> Events:
        return [(worker.answers, READABLE) for worker in self._workers]

    def collect(self) -> list[Answer | Lost]:
        ready, answers = _SYSTEM.files.poll(self.events(), 0), list[Answer | Lost]()
        for worker in [each for each in self._workers if each.answers in ready]:
            if data := _SYSTEM.files.read(worker.answers, 1 << 20):
                worker.received += data
                while worker.ticket is not None and (body := framing.take(worker.received)):
                    answers.append(answer := self._answer(worker.ticket, body))
                    worker.ticket = worker.ticket if answer.goes_on else None
            else:
                cause = self._end(worker)
                answers += [] if worker.ticket is None else [Lost(worker.ticket, cause)]
        return answers

    def close(self) -> None:
        with uninterrupted():
            for worker in self._workers[:]:
                self._end(worker)

    def _answer(self, ticket: int, body: bytearray) -> Answer:
        outcome = msgpack.decode(body, type=work.Outcome)
        results, exception = work.results_of(self._packer, outcome, HIDDEN, "a worker")
        return Answer(ticket, outcome.taken, results, outcome.seconds, len(body), exception, outcome.goes_on)

    def _start(self) -> _Worker:
        ends: list[int] = []
        with uninterrupted():
            try:
                ends += _SYSTEM.files.pipe()
                ends += _SYSTEM.files.pipe()
                parent, process = _SYSTEM.processes.process_id(), _SYSTEM.processes.fork()
            except OSError as error:
                for end in ends:
                    _SYSTEM.files.close(end)
                raise failure("host", f"Cannot start a worker: {error.strerror}\n{SETTING} sets how many") from None
            their_requests, requests, answers, their_answers = ends
            if not process:
                _WorkerLoop(self._context, self._function, parent, their_requests, their_answers).serve()
            _SYSTEM.files.close(their_requests)
            _SYSTEM.files.close(their_answers)
            _SYSTEM.files.set_blocking(requests, False)
            self._workers.append(_Worker(process, parent, requests, answers))
        return self._workers[-1]

    def _end(self, worker: _Worker) -> str:
        """Return how it ended."""
        status = None
        with uninterrupted():
            self._workers.remove(worker)
            if worker.parent == _SYSTEM.processes.process_id():
                with suppress(OSError):
                    _SYSTEM.processes.kill(worker.process, signal.SIGKILL)
                    status = _SYSTEM.processes.wait(worker.process, block=True)
            _SYSTEM.files.close(worker.requests)
            _SYSTEM.files.close(worker.answers)
        if not isinstance(status, int):
            return "ended"
        return f"exited with status {status}" if status >= 0 else f"was ended by a signal: {signal.strsignal(-status)}"


class _WorkerLoop:
    """The main loop of a worker, in the forked child."""

    def __init__(self, context: Context, function: Value, parent: int, requests: int, answers: int) -> None:
        self.context, self.function, self.packer = context, function, Packer(context.linker, is_for_forks=True)
        self.parent, self.requests, self.answers = parent, requests, answers
        self.results: list[Value] = []
        self.started: float | None = None
        """When the results began to be computed, while they are."""

    def serve(self) -> NoReturn:
        try:
            self.reset_after_fork()
            with limits.room(self.tick), open(self.requests, "rb") as requests:
                for body in framing.read(requests):
                    self.answer(self.packer.unpack_list(msgpack.decode(body, type=Parcel), "the shell"))
        finally:
            os._exit(1)

    def reset_after_fork(self) -> None:
        gc.freeze()  # Collecting what the parent made would copy all of its memory.
        handlers.drop_all()
        handlers.install(handlers.IGNORE, signal.SIGINT)  # The parent decides what Ctrl-C ends.
        handlers.unblock_all()
        _SYSTEM.files.close_channels((self.requests, self.answers))
        unreadable = failure("io", "A worker cannot read from a source that is still open\nbind it with `<-` first")
        for source in self.context.sources:
            if isinstance(source, streams.Source) and source.rest.code is not None:
                source.rest.code, source.rest.held = failed, unreadable

    def answer(self, items: list[Value]) -> None:
        self.started = started = time.monotonic()
        exception = work.map_into(
            self.results, self.context.linker, self.function, items, work.OVERRUN_FACTOR * _GRAIN_SECONDS
        )
        self.started = None
        self.send(work.outcome(self.packer, self.results, len(self.results), exception, started))

    def tick(self) -> None:
        """An item that takes long, or for ever, must not hold back the results before it."""
        if os.getppid() != self.parent:
            os._exit(1)
        if self.results and (started := self.started) is not None:
            self.started = None
            with suppress(*CATCHABLE):
                outcome = work.outcome(self.packer, self.results, len(self.results), None, started)
                if not outcome.has_failed:
                    self.send(replace(outcome, goes_on=True))
            self.started = time.monotonic()

    def send(self, outcome: work.Outcome) -> None:
        unsent = memoryview(framing.framed(msgpack.encode(outcome)))
        self.results.clear()
        while unsent:
            unsent = unsent[_SYSTEM.files.write(self.answers, unsent) :]


def par_map(context: Context, function: Lazy, items: Lazy) -> Value:
    cells, items = [items], None
    return driver.stream(context, "parMap", partial(Cores, context, function), cells)
