"""The kernel's side of one process: it joins the parent's circuit to the process, and adds its output and its end.

What the process sends waits until the pipes have been emptied, so output precedes the parcel that follows it.
The pipes are read only while the parent has credit, so a slow reader slows the writer. The last word is sent once,
after everything else: as soon as the process has returned, or if it failed, when it and its descendants are dead.
A descendant that keeps a pipe open cannot delay it, and what it writes later is discarded.
"""

import os
import signal
import time
from collections import deque
from collections.abc import Callable

from famke.transport.loop import Loop, Plug
from famke.wire.link import Circuit
from famke.wire.protocol import (
    HOST,
    WINDOW_BYTES,
    Accepted,
    Close,
    Credit,
    Data,
    Detach,
    Ended,
    Message,
    Output,
    Running,
    Spawn,
    Start,
    cost,
)
from famke.worker.discarding import discard

_READ_BYTES = 64 << 10
_READS_TO_EMPTY = 16  # A pipe can be made to hold 1 MiB.


class Relay:
    def __init__(
        self,
        loop: Loop,
        parent: Circuit,
        spawn: Spawn,
        plug: Plug,
        pipes: tuple[int, int],
        kill: Callable[[bool], None],
    ) -> None:
        self.verdict: Ended | None = None
        self.has_concluded = False
        self._loop = loop
        self._parent = parent
        self._spawn = spawn
        self._plug = plug
        self._pipes = {1: pipes[0], 2: pipes[1]}
        self._kill = kill
        self._started = time.monotonic()
        self._waiting: deque[Message] = deque()
        self._output_credit = WINDOW_BYTES
        self._unread: list[int] = []
        self._is_detached = self._is_listening = self._is_reaped = False
        self._child = plug.link.open(Start(spawn.serial, parent.link.name, spawn.surroundings), self._hear_child)
        parent.handler = self._hear_parent
        self._listen(True)

    def describe(self, pid: int) -> Running:
        age = time.monotonic() - self._started
        return Running(self._spawn.serial, pid, self._parent.link.name, age, self._is_detached)

    def abort(self, reason: str, *, spares_daemons: bool = True) -> None:
        """Have the process killed, unless it has said its last word. The first reason stands."""
        if self.verdict is None:
            self.verdict = Ended(reason)
            self._kill(spares_daemons)
            if self._spawn.user is not None:  # We may have no right to signal it, but its guard sees this.
                self._plug.link.end(reason)

    def finish(self, otherwise: str) -> Ended:
        """Pass on what the dead process left behind, then its verdict, or `otherwise` if it gave none."""
        while self._plug.read():
            pass
        if self._spawn.user is not None and self._plug.link.greeting is None:
            otherwise = f"Cannot start a process as {self._spawn.user} on {HOST} through `sudo -n`"
        verdict = self.verdict = self.verdict or Ended(otherwise)
        self._is_reaped = True
        self._conclude(verdict)
        self._let_pipes_go()
        return verdict

    def _conclude(self, verdict: Ended) -> None:
        if not self.has_concluded:
            self.has_concluded = True
            self._plug.link.end(f"The process on {HOST} has ended")
            self._waiting.append(Close(verdict.reason))
            self._advance()

    def _hear_parent(self, message: Message) -> None:
        match message:
            case Credit(amount, is_for_output=True):
                self._output_credit += amount
            case Data() | Credit():
                self._child.send(message)
                return
            case Detach():
                self._is_detached = True
                self._child.send(message)
                self._parent.send(Accepted())
            case Close() if self._is_detached:
                # The circuit stays open at our end, to hear how the process ends.
                self._child.link.post(self._child.number, Close())
            case Close():
                self.abort(f"The process on {HOST} was cancelled")
        self._advance()

    def _hear_child(self, message: Message) -> None:
        match message:
            case Credit():
                self._parent.send(message)
            case Data():
                self._waiting.append(message)
                self._loop.soon(self._advance)
            case Ended() if self.verdict is None:
                self.verdict = message
                if message.reason is None:  # The system takes longer to dismantle a process than many take to run.
                    self._conclude(message)

    def _advance(self) -> None:
        if self._may_read():
            for fd in list(self._pipes):
                self._empty(fd)
            while self._waiting:
                self._pass_on(self._waiting.popleft())
        self._listen(self._may_read())

    def _may_read(self) -> bool:
        return self._output_credit > 0 or self._is_detached or not self._parent.is_open

    def _pass_on(self, message: Message) -> None:
        self._parent.send(message)
        if isinstance(message, Close):
            while self._pipes:
                self._unread.append(pipe := self._pipes.popitem()[1])
                self._loop.forget(pipe)
            self._let_pipes_go()

    def _let_pipes_go(self) -> None:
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
                self._close_pipe(fd)
            elif not self._is_detached:
                self._output_credit -= cost(data)
                self._parent.send(Output(1 if fd == 1 else 2, data))
            if len(data) < _READ_BYTES:
                return

    def _listen(self, is_wanted: bool) -> None:
        if is_wanted != self._is_listening:
            self._is_listening = is_wanted
            for pipe in self._pipes.values():
                if is_wanted:
                    self._loop.watch(pipe, self._advance)
                else:
                    self._loop.forget(pipe)

    def _close_pipe(self, fd: int) -> None:
        self._loop.forget(self._pipes[fd])
        os.close(self._pipes.pop(fd))


def describe_exit(status: int) -> str:
    """Word an exit status, or minus the number of a fatal signal."""
    if status >= 0:
        return f"exited with status {status}"
    try:
        return f"was killed by {signal.Signals(-status).name}"
    except ValueError:
        return f"was killed by signal {-status}"
