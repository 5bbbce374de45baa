"""The system as a simulated process sees it, with descriptors, children and signals that are all its own.

Its files are those of a `SimulatedSystem`. No real process is started, signalled or changed, and of the real
descriptors only standard output and error are written. Every call that can be repeated without end burns fuel.
"""

from __future__ import annotations

import errno
import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from resource import RLIM_INFINITY, getrlimit
from signal import NSIG, SIGKILL, SIGPIPE, SIGSTOP
from typing import NoReturn

from greenlet import GreenletExit

from esther.system.dryrun.files import SimulatedPaths
from esther.system.dryrun.open_files import Channel, File, Pipe, PipeEnd, Stream
from esther.system.dryrun.process_state import ProcessState
from esther.system.dryrun.processes import SimulatedProcesses
from esther.system.dryrun.skipped_programs import check_program, skip
from esther.system.dryrun.system import SimulatedNetwork, SimulatedSystem
from esther.system.dryrun.taint import Taint, joined
from esther.system.dryrun.world import BYTES_PER_STEP, PARENT, World
from esther.system.files import refusal
from esther.system.interface import Change, Disposition, Launch, PosixSystem

_PROCESS_FUEL = 20


def run_process(world: World, work: Callable[[SimulatedProcess], int]) -> tuple[int, Taint]:
    """Run a process and all that it starts. Return its status or minus the signal that killed it, or raise `Halt`."""
    host, first = world.host, ProcessState(world, None, lambda state: work(SimulatedProcess(state)))
    for descriptor in range(10):
        with suppress(OSError):
            if descriptor <= 2 or host.below.files.is_inheritable(descriptor):
                first.put(descriptor, Stream(host, descriptor, host.reporter), inheritable=True)
    try:
        world.scheduler.run(first.task)
    finally:
        world.restore_host()
    assert isinstance(first.change, int)
    return first.change, first.status_taint


class SimulatedProcess(SimulatedSystem, PosixSystem):
    files: _Files
    processes: _Processes

    def __init__(self, state: ProcessState) -> None:
        vars(self).update(vars(state.world.host))  # The same disk, seen from another process.
        self.state, self.world = state, state.world
        self.files, self.processes, self.terminal = _Files(self), _Processes(self), _Terminal(self)
        self.network = SimulatedNetwork(self)

    def report(self, *lines: str) -> None:
        for effect in lines:
            self.world.tell(effect, self.state.all_taint)

    @contextmanager
    def call_on(self, path: str, other: str | None = None) -> Iterator[None]:
        self.world.scheduler.spend(1)
        self.state.add_taint(self.world.taint_of(path))
        try:
            with super().call_on(path, other):
                yield
        except FileNotFoundError:
            self.note_missing(path)
            raise

    def note_missing(self, path: str) -> None:
        if path and not path.startswith("/"):
            self.state.add_taint(self.world.missing_file_taint)


def _refusing(code: int) -> Callable[..., NoReturn]:
    def call(*_: object) -> NoReturn:
        raise refusal(code)

    return call


class _Files(SimulatedPaths):
    # Only the typed shell makes these calls.
    seek = poll = set_blocking = close_channels = close_input = divert_output = _refusing(errno.ENOSYS)

    def __init__(self, system: SimulatedProcess) -> None:
        super().__init__(system)
        self._state, self._world, self._scheduler = system.state, system.state.world, system.state.world.scheduler
        self._note_missing = system.note_missing

    def open(self, path: str, flags: int, mode: int = 0o666) -> int:
        state, taint = self._state, self._state.all_taint
        with self._call_on(path):
            channel = self._named_channel(path)
            if channel is None:
                node, is_new = self._overlay.open(path, flags, mode)
                channel = self._world.open(node, path, flags, taint, is_new=is_new)
                if isinstance(channel, File) and channel.reads:
                    channel.node.taint = joined(channel.node.taint, self._world.taint_of(path))
                elif isinstance(channel, File):
                    state.taint = taint  # What was there before does not matter to a writer.
            elif isinstance(channel, File):
                channel = self._world.open(channel.node, path, flags, taint)
            return state.add(channel)

    def pipe(self) -> tuple[int, int]:
        self._scheduler.spend(1)
        pipe = Pipe()
        return self._state.add(PipeEnd(os.O_RDONLY, pipe)), self._state.add(PipeEnd(os.O_WRONLY, pipe))

    def read(self, descriptor: int, size: int) -> bytes:
        channel = self._state.channel(descriptor)
        if not channel.reads:
            raise refusal(errno.EBADF)
        self._scheduler.block(channel.can_read, "reads a pipe that nobody writes")
        data = channel.read(size)
        self._state.add_taint(channel.taint)
        self._scheduler.spend(1 + len(data) // BYTES_PER_STEP)
        return data

    def write(self, descriptor: int, data: bytes | memoryview) -> int:
        channel = self._state.channel(descriptor)
        if not channel.writes:
            raise refusal(errno.EBADF)
        self._scheduler.block(lambda: channel.can_write(len(data)), "writes to a full pipe that nobody reads")
        try:
            size = channel.write(bytes(data), self._state.all_taint)
        except BrokenPipeError:
            if isinstance(channel, PipeEnd) and (reader := channel.pipe.unknown_reader):
                self._report(f"a pipe breaks, as {reader} is taken to stop reading once it is full")
            self._state.receive(SIGPIPE)
            self._state.notice_signals()
            raise
        self._scheduler.spend(1 + size // BYTES_PER_STEP)
        return size

    def sync(self, descriptor: int) -> None:
        self._state.channel(descriptor)

    def close(self, descriptor: int) -> None:
        self._state.channel(descriptor)
        self._state.close(descriptor)

    def status(self, descriptor: int) -> os.stat_result:
        return self._state.channel(descriptor).status()

    def is_inheritable(self, descriptor: int) -> bool:
        self._state.channel(descriptor)
        return descriptor in self._state.inheritable

    def stat(self, path: str, *, follow: bool = True) -> os.stat_result:
        with self._call_on(path):
            if follow and path.startswith(("/dev/", "/proc/")) and (channel := self._named_channel(path)):
                return channel.status()
            node = self._resolver.find(path, follow=follow)
            self._state.add_taint(node.taint)
            return self._disk.status(node)

    def access(self, path: str, mode: int) -> bool:
        with self._call_on(path):
            is_allowed = super().access(path, mode)
        if not is_allowed:
            self._note_missing(path)
        return is_allowed

    def list_directory(self, path: str) -> list[str]:
        names, directory = super().list_directory(path), self.real_path(path)
        self._note_missing(path)
        self._scheduler.spend(len(names) // 8)
        for tainted, taint in self._world.tainted_paths.items():
            if os.path.dirname(tainted) == directory and os.path.basename(tainted) in names:
                self._state.add_taint(taint)
        return names

    def change_directory(self, path: str) -> None:
        super().change_directory(path)
        self._state.directory = self._resolver.working

    def umask(self, new: int | None = None) -> int:
        old = super().umask(new)
        self._state.umask = self._overlay.umask
        return old

    def duplicate(self, descriptor: int) -> int:
        return self._state.add(self._state.channel(descriptor), lowest=10)

    def duplicate_to(self, descriptor: int, target: int) -> None:
        self._state.put(target, self._state.channel(descriptor), inheritable=True)

    def open_data(self, data: bytes) -> int:
        self._scheduler.spend(len(data) // BYTES_PER_STEP)
        return self._state.add(PipeEnd(os.O_RDONLY, Pipe(data, self._state.taint)))

    def unread(self, descriptor: int, size: int) -> None:
        self._state.channel(descriptor).unread(size)

    def _named_channel(self, path: str) -> Channel | None:
        if (named := self._world.descriptor_named(path)) is None:
            return None
        owner, descriptor = named
        channels = (self._state if owner is None else self._world.processes[owner]).channels
        if descriptor not in channels:
            raise refusal(errno.ENOENT)
        return channels[descriptor]


class _Processes(SimulatedProcesses):
    members = descendants = exit_descriptor = _refusing(errno.ENOSYS)  # Only the typed shell makes these calls.

    def __init__(self, system: SimulatedProcess) -> None:
        super().__init__(system)
        self._state, self._world, self._scheduler = system.state, system.state.world, system.state.world.scheduler

    def spawn(self, launch: Launch) -> int:
        given = {to: None if ours is None else self._state.channel(ours) for to, ours in launch.descriptors.items()}
        with self._system.call_on(launch.program):
            check_program(self._world, launch.program, launch.arguments)
        child = self._state.new_child(lambda state: skip(state, launch.arguments, launch.environment))
        for descriptor, channel in given.items():
            if channel is not None:
                child.put(descriptor, channel, inheritable=True)
            elif descriptor in child.channels:
                child.close(descriptor)
        if launch.group is not None:
            child.group = launch.group or child.number
        self._scheduler.start(child.task)
        return child.number

    def process_group(self) -> int:
        return self._state.group

    def set_process_group(self, process: int, group: int) -> None:
        state = self._state if process in (0, self._state.number) else self._state.children.get(process)
        if state is None:
            raise refusal(errno.ESRCH)
        state.group = group or state.number

    def kill(self, process: int, signal: int) -> None:
        self._scheduler.spend(1)
        self._state.send(process, signal)

    def process_id(self) -> int:
        return self._state.number

    def parent_process_id(self) -> int:
        return self._state.parent.number if self._state.parent else PARENT

    def identity(self) -> tuple[int, int]:
        return self._system.permissions.user, self._system.permissions.group

    def times(self) -> tuple[float, float, float, float]:
        return 0, 0, 0, 0

    def limit(self, resource: int) -> tuple[int, int]:
        return self._state.limits.get(resource) or getrlimit(resource)

    def subshell(self, work: Callable[[PosixSystem], int], *, ignoring: Collection[int] = ()) -> int:
        self._scheduler.spend(_PROCESS_FUEL)
        child = self._state.new_child(lambda state: work(SimulatedProcess(state)), ignoring)
        self._scheduler.start(child.task)
        return child.number

    def execute(self, program: str, arguments: Sequence[str], environment: Mapping[str, str]) -> NoReturn:
        with self._system.call_on(program):
            check_program(self._world, program, arguments)
        self._state.end(skip(self._state, arguments, environment))
        raise GreenletExit

    def wait(self, process: int, *, block: bool, stops: bool = False) -> Change | None:
        self._scheduler.spend(1)
        if block:
            self._scheduler.block(lambda: self._state.changed_child(process, stops=stops), "waits for a child")
        child = self._state.changed_child(process, stops=stops)
        return None if child is None else self._state.reap(child)

    def pause_for_child(self, process: int, *, stops: bool = False) -> bool:
        state = self._state
        self._scheduler.spend(1)
        self._scheduler.block(lambda: state.caught or state.changed_child(process, stops=stops), "waits for a child")
        return not state.caught

    def open_unless_signalled(self, path: str, flags: int) -> int | None:
        return None if self._state.caught else self._system.files.open(path, flags)

    def pause_for_input(self, descriptor: int) -> bool:
        channel = self._state.channel(descriptor)
        self._scheduler.block(lambda: self._state.caught or channel.can_read(), "reads a pipe that nobody writes")
        return not self._state.caught

    def disposition(self, signal: int) -> Disposition:
        return self._state.dispositions.get(signal, "default")

    def set_disposition(self, signal: int, disposition: Disposition) -> None:
        if signal in (SIGKILL, SIGSTOP) or not 0 < signal < NSIG:
            raise refusal(errno.EINVAL)
        self._state.dispositions[signal] = disposition

    @property
    def caught_signals(self) -> list[int]:
        return self._state.caught

    def set_limit(self, resource: int, soft: int, hard: int) -> None:
        """Limits are remembered, but not enforced."""
        old_hard, new_soft, new_hard = (
            1 << 64 if it == RLIM_INFINITY else it for it in (self.limit(resource)[1], soft, hard)
        )
        if new_soft > new_hard:
            raise refusal(errno.EINVAL)
        if new_hard > old_hard:
            raise refusal(errno.EPERM)
        self._state.limits[resource] = soft, hard


class _Terminal:
    """A terminal can be read and written, but is nobody's controlling terminal here."""

    foreground_group = set_foreground_group = modes = set_modes = _refusing(errno.ENOTTY)
    open_controlling = _refusing(errno.ENXIO)

    def __init__(self, system: SimulatedProcess) -> None:
        self._state, self._below = system.state, system.below.terminal
        self.size = self._below.size

    def is_terminal(self, descriptor: int) -> bool:
        channel = self._state.channels.get(descriptor)
        return isinstance(channel, Stream) and self._below.is_terminal(channel.descriptor)

    def is_foreground(self, descriptor: int) -> bool:
        return False
