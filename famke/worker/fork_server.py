"""The process that imports the runner once, and forks every process with it already loaded.

It has one thread and no ZeroMQ context, so forking is safe. It alone reaps the processes, so a pid that it
signals cannot have been reused. When the kernel ends, in any way, it stops them all and exits.
A process is stopped by SIGTERM, or by SIGHUP if its parent was lost, so that it cleans up. `process_tree.py` says what
is killed with it.
"""

import gc
import os
import select
import signal
import sys
import time
from typing import NoReturn

from famke.signals import handlers, termination
from famke.signals.termination import KILL_SECONDS
from famke.wire.protocol import HOST
from famke.worker import process, sudo
from famke.worker.fork_channel import Fork, ForkChannel, Forked, ForkMessage, Gone, KillTree
from famke.worker.process_tree import after_exit, kill_session, kill_tree


class ForkServer:
    def __init__(self, channel: ForkChannel, runner_name: str, home: str) -> None:
        self._channel = channel
        self._program = process.Program(runner_name, home)
        self._pids: dict[int, int] = {}
        self._stops: dict[int, KillTree] = {}
        self._deadlines: dict[int, float] = {}
        sys.stdout.flush()  # Or every process would print again what the import left in the buffer.
        sys.stderr.flush()
        gc.freeze()  # A collection in a process would otherwise touch, and so copy, every inherited page.
        self._woken, self._waker = handlers.wakeup_pipe()

    def serve(self) -> None:
        try:
            while not self._channel.has_ended:
                if self._wait([self._channel.descriptor]):
                    for request in self._channel.read():
                        self._handle(request)
        finally:
            for ticket in self._pids:
                self._handle(KillTree(ticket, spares_daemons=True))
            while self._pids:
                self._wait([])

    def _wait(self, descriptors: list[int]) -> bool:
        """Deal with processes that end or are overdue, and tell whether a descriptor can be read."""
        seconds = max(0, min(self._deadlines.values()) - time.monotonic()) if self._deadlines else None
        ready, _, _ = select.select([*descriptors, self._woken], [], [], seconds)
        if self._woken in ready:
            ready.remove(self._woken)
            os.read(self._woken, 4096)
            self._reap()
        for ticket in [ticket for ticket, deadline in self._deadlines.items() if deadline <= time.monotonic()]:
            del self._deadlines[ticket]
            (kill_session if self._stops[ticket].spares_daemons else kill_tree)(self._pids[ticket])
        return bool(ready)

    def _handle(self, request: ForkMessage) -> None:
        match request:
            case Fork():
                self._channel.send(self._fork(request))
            case KillTree(ticket) if ticket in self._pids and ticket not in self._stops:
                self._stops[ticket], self._deadlines[ticket] = request, time.monotonic() + KILL_SECONDS
                termination.request(self._pids[ticket], signal.SIGHUP if request.is_loss else signal.SIGTERM)

    def _fork(self, request: Fork) -> Forked | Gone:
        descriptors = [self._channel.take_descriptor() for _ in range(3)]
        try:
            if (pid := os.fork()) == 0:
                self._become_process(request, *descriptors)
        except OSError as error:
            return Gone(request.ticket, f"Cannot start a process on {HOST}: {error.strerror}")
        finally:
            for descriptor in descriptors:
                os.close(descriptor)
        self._pids[request.ticket] = pid
        return Forked(request.ticket, pid)

    def _become_process(self, request: Fork, link: int, stdout: int, stderr: int) -> NoReturn:
        """In the child, close and reset everything that belongs to the fork server."""
        try:
            os.setsid()
            handlers.set_wakeup(-1)
            handlers.install(handlers.DEFAULT, signal.SIGCHLD)
            os.dup2(stdout, 1)
            os.dup2(stderr, 2)
            for descriptor in (self._woken, self._waker, stdout, stderr):
                os.close(descriptor)
            self._channel.close()
            if request.user is None:
                self._program.run(link)
            else:
                sudo.become(request.user, request.cwd, link, self._program)
        finally:
            os._exit(1)

    def _reap(self) -> None:
        for ticket, pid in list(self._pids.items()):
            if ending := os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                del self._pids[ticket]
                self._deadlines.pop(ticket, None)
                if (stop := self._stops.pop(ticket, None)) and not stop.spares_daemons:
                    kill_tree(pid)
                else:
                    after_exit(pid, ending)
                _, status = os.waitpid(pid, 0)
                self._channel.send(Gone(ticket, f"The process on {HOST} {_describe_exit(status)}"))


def _describe_exit(status: int) -> str:
    if (code := os.waitstatus_to_exitcode(status)) >= 0:
        return f"exited with status {code}"
    try:
        return f"was killed by {signal.Signals(-code).name}"
    except ValueError:
        return f"was killed by signal {-code}"
