"""The process that imports the runner once, and forks every process from that warm state.

It has one thread and no ZeroMQ context, so forking is safe. It alone reaps the processes, so a pid that it
signals cannot have been reused. When the kernel goes, however it goes, it kills them all and follows.
"""

import gc
import importlib
import os
import select
import signal
import sys
from contextlib import suppress

from famke import process
from famke.link import Link
from famke.protocol import Done, Fork, Forked, Heartbeat, KillGroup, Message, NotForked, Reaped, failure


def serve(link: Link, runner_name: str, home: str) -> None:
    """Load the runner, tell the kernel how that went, and take its orders until it goes."""
    module, _, function = runner_name.partition(":")
    try:
        runner = getattr(importlib.import_module(module), function)
    except BaseException as error:
        link.send(failure(f"cannot load the runner {runner_name}: {process.describe_exception(error)}"))
        return
    sys.stdout.flush()  # Or every process would print again what the import left in the buffer.
    sys.stderr.flush()
    gc.freeze()  # A collection in a process would otherwise touch, and so copy, every inherited page.
    parent = _WarmParent(link, runner, home)
    link.send(Done())
    parent.serve()


def kill_group(pid: int) -> None:
    """Kill a process's group, and the process even if it has left that group."""
    for kill in (os.killpg, os.kill):
        with suppress(ProcessLookupError, PermissionError):
            kill(pid, signal.SIGKILL)


class _WarmParent:
    def __init__(self, link: Link, runner: process.Runner, home: str) -> None:
        self._link = link
        self._runner = runner
        self._home = home
        self._pids: dict[int, int] = {}
        self._woken, self._waker = os.pipe()
        os.set_blocking(self._waker, False)
        signal.set_wakeup_fd(self._waker, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)

    def serve(self) -> None:
        try:
            while not self._link.ended:
                ready, _, _ = select.select([self._link.fileno(), self._woken], [], [])
                if self._woken in ready:
                    os.read(self._woken, 4096)
                    self._reap()
                if self._link.fileno() in ready:
                    self._link.fill()
                    while (order := self._link.take()) is not None:
                        self._obey(order)
        finally:
            for pid in self._pids.values():
                kill_group(pid)
            for pid in self._pids.values():
                os.waitpid(pid, 0)

    def _obey(self, order: Message) -> None:
        match order:
            case Fork(serial):
                self._link.send(self._fork(serial))
            case KillGroup(serial) if serial in self._pids:
                kill_group(self._pids[serial])
            case Heartbeat():
                self._link.send(order)

    def _fork(self, serial: int) -> Forked | NotForked:
        descriptors = link_fd, stdout, stderr = [self._link.take_descriptor() for _ in range(3)]
        try:
            pid = os.fork()
        except OSError as error:
            reply: Forked | NotForked = NotForked(serial, os.strerror(error.errno or 0))
        else:
            if pid == 0:
                self._become_process()
                process.live(self._runner, self._home, link_fd, stdout, stderr)
            # Both sides make the group, so that it exists whichever runs first.
            with suppress(ProcessLookupError, PermissionError):
                os.setpgid(pid, pid)
            self._pids[serial] = pid
            reply = Forked(serial, pid)
        for descriptor in descriptors:
            os.close(descriptor)
        return reply

    def _become_process(self) -> None:
        """Shed, in the child of a fork, everything that belongs to the warm parent."""
        self._pids.clear()
        os.setpgid(0, 0)
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        os.close(self._woken)
        os.close(self._waker)
        self._link.close()

    def _reap(self) -> None:
        for serial, pid in list(self._pids.items()):
            reaped, status = os.waitpid(pid, os.WNOHANG)
            if reaped:
                del self._pids[serial]
                if status != 0:  # A process that crashed had no chance to end what it started.
                    with suppress(ProcessLookupError, PermissionError):
                        os.killpg(pid, signal.SIGKILL)
                self._link.send(Reaped(serial, os.waitstatus_to_exitcode(status)))
