"""The process that imports the runner once, and forks every process from that warm state.

It has one thread and no ZeroMQ context, so forking is safe. It alone reaps the processes, so a pid that it
signals cannot have been reused. When the kernel goes, however it goes, it stops them all and follows.
A process is stopped by SIGTERM, so that it cleans up. `process_tree.py` says what is killed with it.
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
from famke.worker import process, sudo
from famke.worker.fork_channel import Fork, ForkChannel, Forked, KillFamily, Note, NotForked, Reaped
from famke.worker.process_tree import after_exit, kill_family, kill_session


class WarmParent:
    def __init__(self, chute: ForkChannel, runner_name: str, home: str) -> None:
        self._chute = chute
        self._program = process.Program(runner_name, home)
        self._pids: dict[int, int] = {}
        self._stops: dict[int, KillFamily] = {}
        self._deadlines: dict[int, float] = {}
        sys.stdout.flush()  # Or every process would print again what the import left in the buffer.
        sys.stderr.flush()
        gc.freeze()  # A collection in a process would otherwise touch, and so copy, every inherited page.
        self._woken, self._waker = handlers.wakeup_pipe()

    def serve(self) -> None:
        try:
            while not self._chute.has_ended:
                if self._wait([self._chute.descriptor]):
                    for order in self._chute.read():
                        self._obey(order)
        finally:
            for ticket in self._pids:
                self._obey(KillFamily(ticket, spares_daemons=True))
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
            (kill_session if self._stops[ticket].spares_daemons else kill_family)(self._pids[ticket])
        return bool(ready)

    def _obey(self, order: Note) -> None:
        match order:
            case Fork():
                self._chute.send(self._fork(order))
            case KillFamily(ticket) if ticket in self._pids and ticket not in self._stops:
                self._stops[ticket], self._deadlines[ticket] = order, time.monotonic() + KILL_SECONDS
                termination.request(self._pids[ticket])

    def _fork(self, order: Fork) -> Forked | NotForked:
        descriptors = [self._chute.take_descriptor() for _ in range(3)]
        try:
            if (pid := os.fork()) == 0:
                self._become_process(order, *descriptors)
        except OSError as error:
            return NotForked(order.ticket, os.strerror(error.errno or 0))
        finally:
            for descriptor in descriptors:
                os.close(descriptor)
        self._pids[order.ticket] = pid
        return Forked(order.ticket, pid)

    def _become_process(self, order: Fork, link: int, stdout: int, stderr: int) -> NoReturn:
        """Shed, in the child of a fork, everything that belongs to the warm parent."""
        try:
            os.setsid()
            handlers.set_wakeup(-1)
            handlers.install(handlers.DEFAULT, signal.SIGCHLD)
            os.dup2(stdout, 1)
            os.dup2(stderr, 2)
            for descriptor in (self._woken, self._waker, stdout, stderr):
                os.close(descriptor)
            self._chute.close()
            if order.user is None:
                self._program.run(link)
            else:
                sudo.become(order.user, order.cwd, link, self._program)
        finally:
            os._exit(1)

    def _reap(self) -> None:
        for ticket, pid in list(self._pids.items()):
            if ending := os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                del self._pids[ticket]
                self._deadlines.pop(ticket, None)
                if (stop := self._stops.pop(ticket, None)) and not stop.spares_daemons:
                    kill_family(pid)
                else:
                    after_exit(pid, ending)
                _, status = os.waitpid(pid, 0)
                self._chute.send(Reaped(ticket, os.waitstatus_to_exitcode(status)))
