"""One simulated process as a kernel sees it: its descriptors, signals and children, from its start to its end.

A signal reaches only those in `World.processes`. One that is meant for any other process is reported instead.
"""

from __future__ import annotations

import errno
import signal
from collections.abc import Callable, Collection
from itertools import count

from greenlet import GreenletExit

from esther.system.dryrun.open_files import Channel
from esther.system.dryrun.scheduler import Task
from esther.system.dryrun.taint import Taint, joined
from esther.system.dryrun.world import EFFECT_FUEL, PARENT, World
from esther.system.files import refusal
from esther.system.interface import Change, Continued, Disposition, Stopped
from esther.system.real.signals import signal_name

MOST_DESCRIPTORS = 1024
_MOST_PROCESSES = 1024
_HARMLESS = (signal.SIGCHLD, signal.SIGCONT, signal.SIGURG, signal.SIGWINCH)
_STOPS = (signal.SIGSTOP, signal.SIGTSTP, signal.SIGTTIN, signal.SIGTTOU)


class ProcessState:
    def __init__(self, world: World, parent: ProcessState | None, work: Callable[[ProcessState], int]) -> None:
        self.world, self.parent, self._work = world, parent, work
        self.number = next(world.numbers)
        self.group: int = parent.group if parent else self.number
        self.directory, self.umask = world.host.resolver.working, world.host.overlay.umask
        self.limits: dict[int, tuple[int, int]] = dict(parent.limits) if parent else {}
        self.channels: dict[int, Channel] = {}
        self.inheritable: set[int] = set()
        self.dispositions: dict[int, Disposition] = {}
        self.caught: list[int] = []
        self.children: dict[int, ProcessState] = {}
        self.change: Change | None = None
        """What `wait` will tell its parent."""
        self.taint: Taint = ()
        """That of what it has read. A shell clears it, as it keeps the taint of each variable."""
        self.control_taint: Taint = parent.all_taint if parent else ()
        """That of the conditions which led to the code that it is running."""
        self.status_taint: Taint = ()
        self.reaped_taints: dict[int, Taint] = {}
        """The `status_taint` of the children that it has reaped."""
        self.last_child = 0
        self.task = Task(self._run, self._take_turn)
        world.processes[self.number] = self

    @property
    def all_taint(self) -> Taint:
        return joined(self.taint, self.control_taint)

    def add_taint(self, taint: Taint) -> None:
        self.taint = joined(self.taint, taint)

    def _take_turn(self) -> None:
        self.world.host.resolver.working, self.world.host.overlay.umask = self.directory, self.umask

    def _run(self) -> None:
        try:
            self.end(self._work(self) & 0xFF)
        finally:
            self.end(-signal.SIGKILL)

    def end(self, status: int) -> None:
        if self.world.processes.get(self.number) is not self or (self.task.has_ended and isinstance(self.change, int)):
            return
        self.task.has_ended = True
        for descriptor in list(self.channels):
            self.close(descriptor)
        self._announce(status)
        is_orphan = self.parent is not None and self.parent.task.has_ended
        for state in [*self.children.values(), *[self] * is_orphan]:
            if state.task.has_ended:  # Nobody is left to reap it.
                self.world.processes.pop(state.number, None)
        self.parent = None

    def _announce(self, change: Change) -> None:
        self.change = change
        if self.parent:
            self.parent.receive(signal.SIGCHLD)

    # Descriptors

    def channel(self, descriptor: int) -> Channel:
        """Look up a descriptor for a call that this process makes."""
        self.world.scheduler.spend(0)
        if descriptor not in self.channels:
            raise refusal(errno.EBADF)
        return self.channels[descriptor]

    def add(self, channel: Channel, lowest: int = 0) -> int:
        descriptor = next(free for free in count(lowest) if free not in self.channels)
        if descriptor >= MOST_DESCRIPTORS:
            if not channel.users:
                channel.close()
            raise refusal(errno.EMFILE)
        self.put(descriptor, channel, inheritable=False)
        return descriptor

    def put(self, descriptor: int, channel: Channel, *, inheritable: bool) -> None:
        if not 0 <= descriptor < MOST_DESCRIPTORS:
            raise refusal(errno.EBADF)
        channel.users += 1
        if descriptor in self.channels:
            self.close(descriptor)
        self.channels[descriptor] = channel
        if inheritable:
            self.inheritable.add(descriptor)

    def close(self, descriptor: int) -> None:
        self.inheritable.discard(descriptor)
        self.channels.pop(descriptor).release()

    # Children

    def new_child(self, work: Callable[[ProcessState], int], ignoring: Collection[int] = ()) -> ProcessState:
        """Make a child, which has yet to be started."""
        if self.world.scheduler.population >= _MOST_PROCESSES:
            raise refusal(errno.EAGAIN)
        child = ProcessState(self.world, self, work)
        self.children[child.number], self.last_child = child, child.number
        for descriptor, channel in self.channels.items():
            child.put(descriptor, channel, inheritable=descriptor in self.inheritable)
        child.dispositions = {number: it for number, it in self.dispositions.items() if it == "ignore"}
        child.dispositions.update(dict.fromkeys(ignoring, "ignore"))
        return child

    def changed_child(self, process: int, *, stops: bool) -> ProcessState | None:
        if (child := self.children.get(process)) is None:
            raise refusal(errno.ECHILD)
        return child if isinstance(child.change, int) or (stops and child.change is not None) else None

    def reap(self, child: ProcessState) -> Change:
        change, child.change = child.change, None
        assert change is not None
        if isinstance(change, int):
            del self.children[child.number], self.world.processes[child.number]
            if child.status_taint:
                self.reaped_taints[child.number] = child.status_taint
        return change

    # Signals

    def send(self, target: int, number: int) -> None:
        if not 0 <= number < signal.NSIG:
            raise refusal(errno.EINVAL)
        processes = list(self.world.processes.values())
        if target > 0:
            receivers = [state for state in processes if state.number == target]
        elif target == -1:
            receivers = [state for state in processes if state is not self]
        else:
            receivers = [state for state in processes if state.group == (-target or self.group)]
        if target == -1 or not receivers:
            self._send_outside(target, number)
        for state in receivers if number else []:
            state.receive(number)
        self.notice_signals()

    def _send_outside(self, target: int, number: int) -> None:
        if abs(target) > PARENT:
            raise refusal(errno.ESRCH)
        if number:
            self.world.tell(f"kill {'$PPID' if target == PARENT else target} ({signal_name(number)})", self.all_taint)
            self.world.scheduler.spend(EFFECT_FUEL)
        self.add_taint((f"whether process {target} exists",))

    def receive(self, number: int) -> None:
        if self.task.has_ended:
            return
        if number == signal.SIGCONT and self.task.is_stopped:
            self.task.is_stopped = False
            self._announce(Continued())
        disposition = self.dispositions.get(number, "default")
        if disposition == "catch" and number not in self.caught:
            self.caught.append(number)
        elif disposition == "default" and number in _STOPS:
            self.task.is_stopped = True
            self._announce(Stopped(number))
        elif disposition == "default" and number not in _HARMLESS:
            self.end(-number)

    def notice_signals(self) -> None:
        """Go no further if what this process has just done has ended or stopped it."""
        if self.task.has_ended:
            raise GreenletExit
        if self.task.is_stopped:
            self.world.scheduler.give_way()
