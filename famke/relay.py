"""The kernel's side of one process: it carries the request in, and the output and the result out.

Nothing here waits. A process is read only while its caller has credit, so a slow reader slows the writer and
the kernel's memory stays flat. The last word is sent once, after the process is reaped and its pipes are
emptied, so it follows all output, and a descendant that keeps a pipe open cannot delay it.
"""

import os
import signal
import socket
import time
from collections.abc import Callable, Container, Iterator
from contextlib import ExitStack

import zmq

from famke.link import Link
from famke.protocol import (
    WINDOW,
    Chunk,
    Credit,
    Done,
    Failed,
    Fork,
    KillGroup,
    Message,
    Output,
    ProtocolError,
    Running,
    Spawn,
    failure,
)

_PIPE_BYTES = 1024 * 1024  # The most that a pipe can be made to hold, so one read empties it.


class Relay:
    def __init__(self, serial: int, spawn: Spawn, warm_parent: Link, tell_caller: Callable[[Message], None]) -> None:
        """Order a process from the warm parent. Raises OSError if descriptors have run out."""
        with ExitStack() as undo:
            near, far = map(undo.enter_context, socket.socketpair())
            stdout, stderr = _pipe(undo), _pipe(undo)
            undo.pop_all()
        near.setblocking(False)
        self.pid: int | None = None
        self._serial = serial
        self._spawn = spawn
        self._warm_parent = warm_parent
        self._tell_caller = tell_caller
        self._started = time.monotonic()
        self._link = Link(near)
        self._pipes = {1: stdout[0], 2: stderr[0]}
        self._credit = WINDOW
        self._credit_owed = 0
        self._verdict: Done | Failed | None = None
        self._aborted = False
        warm_parent.send(Fork(serial), [far.detach(), stdout[1], stderr[1]])
        self._link.send(spawn)

    def describe(self) -> Running | None:
        if self.pid is None:
            return None
        return Running(self.pid, self._spawn.caller, time.monotonic() - self._started, self._spawn.cwd)

    def feed(self, chunk: Chunk) -> None:
        self._credit_owed += 1
        if self._credit_owed > WINDOW:
            self.abort("the caller sent more than its credit allows")
        else:
            self._link.send(chunk)
            self._repay()

    def grant(self, count: int) -> None:
        self._credit += count

    def abort(self, reason: str) -> None:
        """Have the process killed. The caller hears the first such reason, when the process has been reaped."""
        if not self._aborted:
            self._aborted = True
            self._verdict = failure(reason)
            self._warm_parent.send(KillGroup(self._serial))

    def interests(self) -> Iterator[tuple[int, int]]:
        """Yield the descriptors on which `advance` could make progress, with their poll flags."""
        if self._aborted:
            return
        reading = zmq.POLLIN if self._credit > 0 else 0
        if not self._link.ended:
            yield self._link.fileno(), reading | (zmq.POLLOUT if self._link.backlogged else 0)
        for pipe in self._pipes.values():
            yield pipe, reading

    def advance(self, ready: Container[object]) -> None:
        """Serve each ready descriptor once. That may overdraw the credit, but only by a few messages."""
        for fd, pipe in list(self._pipes.items()):
            if pipe in ready:
                self._forward_output(fd)
        if self._link.fileno() in ready:
            self._link.flush()
            self._repay()
            self._forward_result()

    def finish(self, otherwise: str) -> None:
        """Pass on what the dead process left behind, then its verdict, or `otherwise` if it gave none."""
        for fd in list(self._pipes):
            self._forward_output(fd)
        while self._forward_result():
            pass
        self._tell_caller(self._verdict or failure(otherwise))
        self._link.close()
        while self._pipes:
            os.close(self._pipes.popitem()[1])

    def _repay(self) -> None:
        if self._credit_owed >= WINDOW // 2 and not self._link.backlogged:
            self._tell_caller(Credit(self._credit_owed))
            self._credit_owed = 0

    def _forward(self, message: Output | Chunk) -> None:
        self._credit -= 1
        self._tell_caller(message)

    def _forward_output(self, fd: int) -> None:
        try:
            data = os.read(self._pipes[fd], _PIPE_BYTES)
        except BlockingIOError:
            return
        if data:
            self._forward(Output(fd, data))
        else:
            os.close(self._pipes.pop(fd))

    def _forward_result(self) -> bool:
        """Read the link once, and tell whether there may be more."""
        if self._aborted or not self._link.fill():
            return False
        try:
            while (message := self._link.take()) is not None:
                match message:
                    case Chunk():
                        self._forward(message)
                    case Done() | Failed():
                        self._verdict = message
                    case _:
                        raise ProtocolError(f"it sent {type(message).__name__}")
        except ProtocolError as error:
            self.abort(f"the process on localhost corrupted its link to the kernel: {error}")
        return True


def describe_exit(status: int) -> str:
    """Word an exit status, or minus the number of a fatal signal."""
    if status >= 0:
        return f"exited with status {status}"
    names = {number.value: number.name for number in signal.Signals}
    return f"was killed by {names.get(-status, f'signal {-status}')}"


def _pipe(undo: ExitStack) -> tuple[int, int]:
    reader, writer = os.pipe()
    undo.callback(os.close, reader)
    undo.callback(os.close, writer)
    os.set_blocking(reader, False)
    return reader, writer
