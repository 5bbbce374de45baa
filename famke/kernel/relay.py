"""The kernel's side of one process: it joins the parent's circuit to the process, and adds its output and its outcome.

What the process sends waits until the pipes have been emptied, so output precedes the parcel that follows it.
The pipes are read only while the parent has credit, so a slow reader slows the writer. The final `Close` is sent after
everything else: as soon as the process has returned, or if it failed, when it and its descendants are dead.
A descendant that keeps a pipe open cannot delay it, and what it writes later is discarded.

An action outlives a parent that is lost: it becomes a job, and the kernel takes the parent's place as the reader.
A link may be dead long before we know, so an action's last message is `Ended`, and only the parent's `Close` shows
that it came.
"""

import os
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from msgspec.structs import replace

from famke.config.settings import KeyLimits
from famke.errors import FamkeError, describe_unread
from famke.kernel import limited
from famke.kernel.job_records import Recorder
from famke.kernel.log import Outcome, Run
from famke.transport.loop import Loop, SocketTransport
from famke.wire.circuit import Circuit
from famke.wire.protocol import (
    HOST,
    WINDOW_BYTES,
    Accepted,
    Cancel,
    Close,
    Conceal,
    Credit,
    Data,
    Detach,
    Ended,
    JobState,
    Lift,
    Message,
    Output,
    Running,
    Spawn,
    Start,
    Unread,
    cost,
)
from famke.worker.discarding import discard
from store.model.scrubbing import Scrubber, forbid_core_dumps

_READ_BYTES = 64 << 10
_READS_TO_EMPTY = 16  # A pipe can be made to hold 1 MiB.


class Relay:
    def __init__(
        self,
        loop: Loop,
        parent: Circuit,
        spawn: Spawn,
        transport: SocketTransport,
        pipes: tuple[int, int],
        kill: Callable[[bool, bool], None],
        recorder: Recorder,
        run: Run | None,
        limits: KeyLimits,
    ) -> None:
        self.recorder, self._unused_recorder = None if spawn.job is None else recorder, recorder
        self.outcome: Ended | None = None
        self.has_concluded = False
        self.monitors: set[Circuit] = set()
        self._loop = loop
        self._parent = parent
        self._spawn = spawn
        self._transport = transport
        self._pipes = {1: pipes[0], 2: pipes[1]}
        self._kill = kill
        self._run = run
        self._started = time.monotonic()
        self._waiting: deque[Message] = deque()
        self._output_credit = WINDOW_BYTES
        self._owed_credit = 0
        self._ending: JobState = "failed"
        """What it counts as, if its outcome has a reason."""
        self._unread: list[int] = []
        self._scrubber, self._withheld = Scrubber(), {1: b"", 2: b""}
        self._is_detached = self._is_listening = self._is_reaped = False
        self.caller, self.link, self._limits = parent.link.caller, transport.link, limits
        self.link.set_caller(self.caller, limits.sent_bytes)
        self.timed_from = self._started
        self._waiting_cost = 0
        reporting = run.reporting if run else None
        start = Start(spawn.serial, parent.link.name, spawn.environment, self.caller, reporting, limits.memory_bytes)
        self._child = transport.link.open(start, self._handle_child)
        parent.handler = self._handle_parent
        self._listen(True)

    def describe(self, pid: int) -> Running:
        age, job = time.monotonic() - self._started, self.recorder and self.recorder.is_open and self.recorder.job.name
        return Running(self._spawn.serial, pid, self._parent.link.name, age, job or "")

    @property
    def has_parent(self) -> bool:
        return self._parent.is_open

    def keep(self) -> None:
        """Give an action the record of a job, even if it has ended."""
        if self.recorder:
            self.recorder.open()
            if self.has_concluded and not self._waiting:
                self._record_end()

    def keep_limits(self, pid: int) -> None:
        if self.link.caller.owner and self.outcome is None:
            if reason := limited.overrun(self.caller, self._limits, pid, self.timed_from):
                self.abort(reason, "limit", spares_daemons=False)
            self.link.keep_limit()

    def cancel(self) -> None:
        self.abort(f"The process on {HOST} was cancelled", "cancelled")

    def kill(self) -> None:
        self.abort(f"The process on {HOST} was killed on request", "killed", spares_daemons=False)

    def abort(self, reason: str, logged: Outcome, *, spares_daemons: bool = True, state: JobState = "killed") -> None:
        """Have the process killed, unless it has reported its outcome. The first reason stands."""
        if self.outcome is None:
            self._ending, is_loss = state, logged == "lost"
            self._decide(Ended(reason), logged)
            self._transport.link.is_meant_to_end = not is_loss
            self._kill(spares_daemons, is_loss)
            if self._spawn.user is not None:  # We may have no right to signal it, but its supervisor sees this.
                self._transport.link.end(reason)

    def finish(self, otherwise: str) -> Ended:
        """Pass on what the dead process left behind, then its outcome, or `otherwise` if it gave none."""
        while self._transport.read():
            pass
        if self._spawn.user is not None and self._transport.link.greeting is None:
            otherwise = f"Cannot start a process as {self._spawn.user} on {HOST} through `sudo -n`"
        outcome = self.outcome or self._decide(Ended(otherwise), "failed")
        self._is_reaped = True
        self._conclude(outcome)
        self._release_pipes()
        while self.monitors:
            self.monitors.pop().answer(outcome)
        return outcome

    def _decide(self, outcome: Ended, logged: Outcome) -> Ended:
        self.outcome = outcome
        if self._run:
            self._run.end(logged, outcome.reason)
        return outcome

    def _conclude(self, outcome: Ended) -> None:
        if not self.has_concluded:
            self.has_concluded = True
            self._transport.link.end(f"The process on {HOST} has ended")
            self._waiting.append(outcome if self.recorder else Close(outcome.reason))
            self._advance()

    def _handle_parent(self, message: Message) -> None:
        match message:
            case Credit(amount, is_for_output=True):
                self._output_credit += amount
            case Credit(amount):
                if not self._is_detached:
                    self._owed_credit -= amount
                    self._child.send(message)
                return
            case Data() | Unread():
                if self._run and type(message) is Data:
                    self._run.add_piece(message)
                self._child.send(message)
                return
            case Cancel():
                self.cancel()
                self._parent.close()
            case Detach():
                self.recorder = self._unused_recorder
                self._become_job()
                self._parent.send(Accepted())
            case Close(is_loss=is_loss) if self.recorder and (is_loss or self._is_detached):
                if self._run and not self._is_detached and self.outcome is None:
                    self._run.note("job", f"its caller was lost, so it goes on as the job {self.recorder.job.name}")
                self._become_job()
                self._child.send(Unread(is_orphaned=True))
            case Close(is_loss=is_loss):
                self.abort(f"The process on {HOST} was cancelled", "lost" if is_loss else "cancelled")
        self._advance()

    def _become_job(self) -> None:
        if not self._is_detached:
            self._is_detached = True
            self._child.send(Credit(max(0, self._owed_credit)))
            with suppress(FamkeError):
                self.keep()

    def _record_end(self) -> None:
        if self.recorder and self.outcome:
            self.recorder.finish("done" if self.outcome.reason is None else self._ending, self.outcome.reason)

    def _handle_child(self, message: Message) -> None:
        match message:
            case Credit():
                self._parent.send(message)
            case Data():
                if self.recorder:
                    self.recorder.add_piece(message)
                if self._is_detached:
                    self._child.send(Credit(cost(message.data)))
                else:
                    self._owed_credit += cost(message.data)
                    self._waiting.append(message)
                    self._waiting_cost += cost(message.data)
                    self._loop.soon(self._advance)
                    if self.caller.owner and self._waiting_cost > self._parent.link.most_waiting:
                        self.abort(self._parent.link.describe(describe_unread, self._limits.sent_bytes), "limit")
            case Lift() if self.caller.rights and self.caller.rights.only:
                self.link.set_caller(replace(self.caller, rights=None), 0)
            case Cancel():
                self.abort(f"The stream on {HOST} had no reader, and was ended", "cancelled", state="unread")
            case Conceal(secret):
                forbid_core_dumps()
                self._scrubber.add(secret)
                self._child.send(Accepted())
            case Ended() if self.outcome is None:
                self._decide(message, "ok" if message.reason is None else "failed")
                self._transport.link.is_meant_to_end = True
                if message.reason is None:  # Do not wait for its exit, which can take longer than its work.
                    self._conclude(message)

    def _advance(self) -> None:
        if self._may_read():
            for fd in list(self._pipes):
                self._empty(fd)
            while self._waiting:
                self._pass_on(self._waiting.popleft())
            self._waiting_cost = 0
        self._listen(self._may_read())

    def _may_read(self) -> bool:
        return self._output_credit > 0 or self._is_detached or not self._parent.is_open

    def _pass_on(self, message: Message) -> None:
        for fd, rest in self._withheld.items() if isinstance(message, Close | Ended) else ():
            self._pass_on_output(fd, b"", rest)
        self._parent.send(message)
        if isinstance(message, Close | Ended):
            self._record_end()
            while self._pipes:
                self._unread.append(pipe := self._pipes.popitem()[1])
                self._loop.forget(pipe)
            self._release_pipes()

    def _release_pipes(self) -> None:
        """Only once the process is dead can we tell whether anything else holds them."""
        while self._is_reaped and self._unread:
            discard(pipe := self._unread.pop())
            os.close(pipe)

    def _empty(self, fd: int) -> None:
        for _ in range(_READS_TO_EMPTY):
            try:
                data = os.read(self._pipes[fd], _READ_BYTES)
            except BlockingIOError:
                return
            if not data:
                self._loop.forget(self._pipes[fd])
                os.close(self._pipes.pop(fd))
            elif self._scrubber.lines:
                scrubbed, self._withheld[fd] = self._scrubber.scrub_start(self._withheld[fd] + data)
                self._pass_on_output(fd, data, scrubbed)
            else:
                self._pass_on_output(fd, data, data)
            if len(data) < _READ_BYTES:
                return

    def _pass_on_output(self, fd: int, data: bytes, scrubbed: bytes) -> None:
        """Standard output may be data for a program, so the parent gets that as it is."""
        if (sent := data if fd == 1 else scrubbed) and not (self._is_detached or self._spawn.job):
            self._output_credit -= cost(sent)
            self._parent.send(Output(1 if fd == 1 else 2, sent))
        if scrubbed and self.recorder:
            self.recorder.add_output(scrubbed)

    def _listen(self, is_wanted: bool) -> None:
        if is_wanted != self._is_listening:
            self._is_listening = is_wanted
            for pipe in self._pipes.values():
                if is_wanted:
                    self._loop.watch(pipe, self._advance)
                else:
                    self._loop.forget(pipe)
