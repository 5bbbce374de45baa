"""One simulated process as a kernel sees it: its descriptors, signals and children, from its start to its end.

A signal reaches only those in `World.lives`. One that is meant for any other process is reported instead.
"""

from __future__ import annotations

import errno
import signal
from collections.abc import Callable, Collection
from itertools import count

from greenlet import GreenletExit

from esther.system.dryrun.open_files import Channel
from esther.system.dryrun.scheduler import Task
from esther.system.dryrun.taint import Doubts, joined
from esther.system.dryrun.world import EFFECT_FUEL, PARENT, World
from esther.system.files import refusal
from esther.system.interface import Change, Continued, Disposition, Stopped
from esther.system.real.signals import signal_name

MOST_DESCRIPTORS = 1024
_MOST_PROCESSES = 1024
_HARMLESS = (signal.SIGCHLD, signal.SIGCONT, signal.SIGURG, signal.SIGWINCH)
_STOPS = (signal.SIGSTOP, signal.SIGTSTP, signal.SIGTTIN, signal.SIGTTOU)


class Life:
    def __init__(self, world: World, parent: Life | None, work: Callable[[Life], int]) -> None:
        self.world, self.parent, self._work = world, parent, work
        self.number = next(world.numbers)
        self.group: int = parent.group if parent else self.number
        self.directory, self.umask = world.host.resolver.working, world.host.overlay.umask
        self.limits: dict[int, tuple[int, int]] = dict(parent.limits) if parent else {}
        self.channels: dict[int, Channel] = {}
        self.inheritable: set[int] = set()
        self.dispositions: dict[int, Disposition] = {}
        self.caught: list[int] = []
        self.children: dict[int, Life] = {}
        self.news: Change | None = None
        """What its parent has yet to hear."""
        self.doubts: Doubts = ()
        """Those of what it has read. It may forget them, if it keeps track of where they went."""
        self.context: Doubts = parent.all_doubts if parent else ()
        """Those of its having come this way at all."""
        self.status_doubts: Doubts = ()
        self.heard: dict[int, Doubts] = {}
        """The `status_doubts` of the children that it has reaped."""
        self.youngest = 0
        self.task = Task(self._live, self._take_turn)
        world.lives[self.number] = self

    @property
    def all_doubts(self) -> Doubts:
        return joined(self.doubts, self.context)

    def learn(self, doubts: Doubts) -> None:
        self.doubts = joined(self.doubts, doubts)

    def _take_turn(self) -> None:
        self.world.host.resolver.working, self.world.host.overlay.umask = self.directory, self.umask

    def _live(self) -> None:
        try:
            self.end(self._work(self) & 0xFF)
        finally:
            self.end(-signal.SIGKILL)

    def end(self, status: int) -> None:
        if self.world.lives.get(self.number) is not self or (self.task.has_ended and isinstance(self.news, int)):
            return
        self.task.has_ended = True
        for descriptor in list(self.channels):
            self.close(descriptor)
        self._announce(status)
        is_orphan = self.parent is not None and self.parent.task.has_ended
        for life in [*self.children.values(), *[self] * is_orphan]:
            if life.task.has_ended:  # Nobody is left to reap it.
                self.world.lives.pop(life.number, None)
        self.parent = None

    def _announce(self, change: Change) -> None:
        self.news = change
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
        channel = self.channels.pop(descriptor)
        self.inheritable.discard(descriptor)
        channel.users -= 1
        if not channel.users:
            channel.close()

    # Children

    def beget(self, work: Callable[[Life], int], ignoring: Collection[int] = ()) -> Life:
        """Make a child, which has yet to be started."""
        if self.world.scheduler.population >= _MOST_PROCESSES:
            raise refusal(errno.EAGAIN)
        child = Life(self.world, self, work)
        self.children[child.number], self.youngest = child, child.number
        for descriptor, channel in self.channels.items():
            child.put(descriptor, channel, inheritable=descriptor in self.inheritable)
        child.dispositions = {number: it for number, it in self.dispositions.items() if it == "ignore"}
        child.dispositions.update(dict.fromkeys(ignoring, "ignore"))
        return child

    def child_with_news(self, process: int, *, stops: bool) -> Life | None:
        if process not in self.children and (process != -1 or not self.children):
            raise refusal(errno.ECHILD)
        candidates = self.children.values() if process == -1 else [self.children[process]]
        return next((it for it in candidates if isinstance(it.news, int) or (stops and it.news is not None)), None)

    def hear(self, child: Life) -> Change:
        change, child.news = child.news, None
        assert change is not None
        if isinstance(change, int):
            del self.children[child.number], self.world.lives[child.number]
            if child.status_doubts:
                self.heard[child.number] = child.status_doubts
        return change

    # Signals

    def send(self, target: int, number: int) -> None:
        if not 0 <= number < signal.NSIG:
            raise refusal(errno.EINVAL)
        lives = list(self.world.lives.values())
        if target > 0:
            receivers = [life for life in lives if life.number == target]
        elif target == -1:
            receivers = [life for life in lives if life is not self]
        else:
            receivers = [life for life in lives if life.group == (-target or self.group)]
        if target == -1 or not receivers:
            self._send_outside(target, number)
        for life in receivers if number else []:
            life.receive(number)
        self.notice_signals()

    def _send_outside(self, target: int, number: int) -> None:
        if abs(target) > PARENT:
            raise refusal(errno.ESRCH)
        if number:
            self.world.tell(f"kill {'$PPID' if target == PARENT else target} ({signal_name(number)})", self.all_doubts)
            self.world.scheduler.spend(EFFECT_FUEL)
        self.learn((f"whether process {target} exists",))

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
