"""The process that imports the runner once, and forks every process from that warm state.

It has one thread and no ZeroMQ context, so forking is safe. It alone reaps the processes, so a pid that it
signals cannot have been reused. When the kernel goes, however it goes, it kills them all and follows.
"""

import gc
import os
import select
import signal
import sys
from typing import NoReturn

from famke import process, sudo
from famke.chute import Chute, Fork, Forked, KillFamily, Note, NotForked, Reaped
from famke.family import kill_family


class WarmParent:
    def __init__(self, chute: Chute, runner_name: str, home: str) -> None:
        self._chute = chute
        self._program = process.Program(runner_name, home)
        self._pids: dict[int, int] = {}
        sys.stdout.flush()  # Or every process would print again what the import left in the buffer.
        sys.stderr.flush()
        gc.freeze()  # A collection in a process would otherwise touch, and so copy, every inherited page.
        self._woken, self._waker = os.pipe()
        os.set_blocking(self._waker, False)
        signal.set_wakeup_fd(self._waker, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)

    def serve(self) -> None:
        try:
            while not self._chute.has_ended:
                ready, _, _ = select.select([self._chute.descriptor, self._woken], [], [])
                if self._woken in ready:
                    os.read(self._woken, 4096)
                    self._reap()
                if self._chute.descriptor in ready:
                    for order in self._chute.read():
                        self._obey(order)
        finally:
            for pid in self._pids.values():
                kill_family(pid)
            for pid in self._pids.values():
                os.waitpid(pid, 0)

    def _obey(self, order: Note) -> None:
        match order:
            case Fork():
                self._chute.send(self._fork(order))
            case KillFamily(ticket, spares_daemons) if ticket in self._pids:
                kill_family(self._pids[ticket], spares_daemons=spares_daemons)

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
            signal.set_wakeup_fd(-1)
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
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
            reaped, status = os.waitpid(pid, os.WNOHANG)
            if reaped:
                del self._pids[ticket]
                if status != 0:  # A process that failed or crashed may have had no chance to end what it started.
                    kill_family(pid)
                self._chute.send(Reaped(ticket, os.waitstatus_to_exitcode(status)))
