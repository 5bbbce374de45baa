"""The operating system of a dry run: it reads from another, keeps every change to itself, and reports each one.

Nothing here changes the disk, working directory, environment or umask of the system below, which may itself be
simulated. A call that fails changes nothing and reports nothing. The parts are in `esther.system.dryrun`.
"""

from __future__ import annotations

import errno
import os
import re
import stat
from collections.abc import Collection, Iterator, MutableMapping
from contextlib import ExitStack, contextmanager
from itertools import count

from msgspec.structs import replace

from esther.system.dryrun.handles import Handle, Handles
from esther.system.dryrun.inodes import Disk, Node
from esther.system.dryrun.overlay import Overlay
from esther.system.dryrun.path_resolution import Resolver
from esther.system.dryrun.permissions import Permissions
from esther.system.dryrun.programs import Programs
from esther.system.dryrun.reports import Reporter, shown, written
from esther.system.files import refusal
from esther.system.interface import Change, Events, Launch, Modes, Request, Response, System


@contextmanager
def simulating(system: System) -> Iterator[SimulatedSystem]:
    simulated = SimulatedSystem(system)
    try:
        yield simulated
    finally:
        simulated.end()


class SimulatedSystem(System):
    is_simulated = True

    def __init__(self, below: System) -> None:
        self.below = below
        # Nested simulations number their files and processes from one sequence, so that none is taken for another.
        self._serials: Iterator[int] = below._serials if isinstance(below, SimulatedSystem) else count(1)
        self.environment = dict(below.processes.environment())
        self.reporter = Reporter(below)
        self.disk = Disk(below, self._serials)
        self.permissions = Permissions(self.disk)
        table: dict[int, Handle] = {}
        self.resolver = Resolver(self.disk, self.permissions, lambda it: table[it].node if it in table else None)
        self.overlay = Overlay(self.disk, self.permissions, self.resolver)
        self.handles = Handles(self.disk, self.overlay, self.reporter, table)
        self.programs = Programs(below, self.handles, self.reporter, self._serials)
        self.files, self.processes = SimulatedFiles(self), SimulatedProcesses(self)
        self.terminal, self.network = SimulatedTerminal(self), SimulatedNetwork(self)

    def end(self) -> None:
        """Stop the programs that still run, close the files that are still open, and let go of the overlay."""
        with ExitStack() as afterwards:
            afterwards.callback(self.disk.close)
            afterwards.callback(self.handles.revoke_all)
            self.programs.stop_all()

    def report(self, effect: str) -> None:
        self.programs.collect()
        self.reporter.tell(effect)

    @contextmanager
    def call_on(self, path: str, other: str | None = None) -> Iterator[None]:
        """Bring the overlay up to date, and let any error name the caller's paths."""
        self.programs.collect()
        try:
            yield
        except OSError as error:
            raise OSError(error.errno, error.strerror, path, None, other) from None


class _Part:
    def __init__(self, system: SimulatedSystem) -> None:
        self._system = system


class SimulatedFiles(_Part):
    def open(self, path: str, flags: int, mode: int = 0o666) -> int:
        with self._system.call_on(path):
            node, is_new = self._system.overlay.open(path, flags, mode)
            return self._system.handles.open(
                node, path, flags, is_new=is_new, alias_of=self._system.resolver.own_descriptor(node)
            )

    def pipe(self) -> tuple[int, int]:
        return self._system.below.files.pipe()

    def read(self, descriptor: int, size: int) -> bytes:
        self._system.programs.collect()
        return self._system.handles.read(descriptor, size)

    def write(self, descriptor: int, data: bytes | memoryview) -> int:
        self._system.programs.collect()
        return self._system.handles.write(descriptor, data)

    def seek(self, descriptor: int, offset: int) -> None:
        self._system.programs.collect()
        self._system.handles.seek(descriptor, offset)

    def sync(self, descriptor: int) -> None:
        self._system.handles.sync(descriptor)

    def close(self, descriptor: int) -> None:
        self._system.handles.close(descriptor)

    def status(self, descriptor: int) -> os.stat_result:
        self._system.programs.collect()
        return self._system.handles.status(descriptor)

    def set_blocking(self, descriptor: int, blocks: bool) -> None:
        self._system.below.files.set_blocking(descriptor, blocks)

    def is_inheritable(self, descriptor: int) -> bool:
        return self._system.below.files.is_inheritable(descriptor)

    def poll(self, events: Events, seconds: float | None) -> dict[int, int]:
        return self._system.below.files.poll(events, seconds)

    def close_channels(self, kept: Collection[int]) -> None:
        self._system.below.files.close_channels(kept)

    def stat(self, path: str, *, follow: bool = True) -> os.stat_result:
        with self._system.call_on(path):
            return self._system.disk.status(self._system.resolver.find(path, follow=follow))

    def access(self, path: str, mode: int) -> bool:
        try:
            self._system.permissions.require(self._system.resolver.find(path), mode)
        except OSError:
            return False
        return True

    def list_directory(self, path: str) -> list[str]:
        with self._system.call_on(path):
            return self._system.disk.names(self._system.overlay.directory(path, os.R_OK))

    def read_link(self, path: str) -> str:
        with self._system.call_on(path):
            link = self._system.resolver.find(path, follow=False)
            if not link.is_link:
                raise refusal(errno.EINVAL)
            return self._system.disk.target(link)

    def real_path(self, path: str) -> str:
        return self._system.resolver.real_path(path)

    def volume(self, path: str) -> os.statvfs_result:
        with self._system.call_on(path):
            return self._system.disk.volume(self._system.resolver.find(path))

    def make_directory(self, path: str, mode: int = 0o777) -> None:
        with self._system.call_on(path):
            node = self._system.overlay.make_directory(path, mode)
        self._report_on(node, f"mkdir {shown(path)}")

    def make_link(self, target: str, path: str) -> None:
        with self._system.call_on(target, path):
            node = self._system.overlay.make_link(target, path)
        self._report_on(node, f"link {shown(path)} -> {shown(target)}")

    def remove_directory(self, path: str) -> None:
        with self._system.call_on(path):
            node = self._system.overlay.remove_directory(path)
        self._report_on(node, f"rmdir {shown(path)}")

    def unlink(self, path: str) -> None:
        with self._system.call_on(path):
            node = self._system.overlay.unlink(path)
        self._report_on(node, f"remove {shown(path)}")

    def rename(self, old: str, new: str) -> None:
        with self._system.call_on(old, new):
            node = self._system.overlay.rename(old, new)
        if node is None:
            return
        if not node.is_temporary:
            self._system.report(f"rename {shown(old)} to {shown(new)}")
            return
        node.is_temporary = False
        if node.is_regular:
            self._report_on(node, written("write", new, node.size))
        else:
            self._report_on(node, f"write {shown(new)} ({'a link' if node.is_link else 'a directory'})")

    def change_mode(self, path: str, mode: int) -> None:
        with self._system.call_on(path):
            node = self._system.overlay.change_mode(path, mode)
        self._report_on(node, f"chmod {stat.S_IMODE(mode):03o} {shown(path)}")

    def change_owner(self, path: str, user: int, group: int) -> None:
        with self._system.call_on(path):
            node = self._system.overlay.change_owner(path, user, group)
        self._report_on(node, f"chown {node.user}:{node.group} {shown(path)}")

    def copy_attributes(self, source: str, target: str) -> None:
        """The overlay has none."""

    @contextmanager
    def pinned(self, folder: str) -> Iterator[str]:
        yield folder

    def set_modified(self, path: str, nanoseconds: int | None) -> None:
        with self._system.call_on(path):
            node = self._system.overlay.set_modified(path, nanoseconds)
        self._report_on(node, f"touch {shown(path)}")

    def working_directory(self) -> str:
        return self._system.resolver.working.path()

    def change_directory(self, path: str) -> None:
        with self._system.call_on(path):
            self._system.resolver.working = self._system.overlay.directory(path, os.X_OK)

    def umask(self, new: int | None = None) -> int:
        old = self._system.overlay.umask
        if new is not None:
            self._system.overlay.umask = new & 0o777
        return old

    def _report_on(self, node: Node, effect: str) -> None:
        if not node.is_staging:
            self._system.report(effect)


class SimulatedProcesses(_Part):
    def spawn(self, launch: Launch) -> int:
        if any("\0" in word for word in launch.arguments):
            raise ValueError("embedded null byte")
        with self._system.call_on(launch.program):
            directory = self._system.resolver.working
            if launch.directory is not None:
                directory = self._system.overlay.directory(launch.directory, os.X_OK)
            program = self._system.resolver.find(launch.program, start=directory)
            if not (program.is_regular and self._system.permissions.allows(program, os.X_OK)):
                raise refusal(errno.EACCES)
            umask = self._system.overlay.umask if launch.umask is None else launch.umask
            return self._system.programs.spawn(replace(launch, umask=umask), program, directory)

    def wait(self, process: int, *, block: bool) -> int | None:
        return self._system.programs.wait(process, block=block)

    def fork(self) -> int:
        raise refusal(errno.ENOSYS)

    def wait_for_change(self, process: int, *, block: bool) -> Change | None:
        return self._system.programs.wait_for_change(process, block=block)

    def process_group(self) -> int:
        return self._system.below.processes.process_group()

    def set_process_group(self, process: int, group: int) -> None:
        if not self._system.programs.is_skipped(process):
            self._system.below.processes.set_process_group(process, group)

    def members(self, group: int) -> dict[int, bool]:
        return self._system.below.processes.members(group)

    def exit_descriptor(self, process: int) -> int | None:
        return self._system.programs.exit_descriptor(process)

    def descendants(self, process: int) -> list[int]:
        return self._system.programs.descendants(process)

    def kill(self, process: int, signal: int) -> None:
        self._system.programs.kill(process, signal)

    def process_id(self) -> int:
        return self._system.below.processes.process_id()

    def environment(self) -> MutableMapping[str, str]:
        return self._system.environment

    def now(self) -> int:
        return self._system.below.processes.now()

    def parent_process_id(self) -> int:
        return self._system.below.processes.parent_process_id()

    def identity(self) -> tuple[int, int]:
        return self._system.below.processes.identity()

    def times(self) -> tuple[float, float, float, float]:
        return self._system.below.processes.times()

    def limit(self, resource: int) -> tuple[int, int]:
        return self._system.below.processes.limit(resource)

    def home_directory(self, user: str) -> str | None:
        return self._system.below.processes.home_directory(user)


class SimulatedTerminal(_Part):
    """Like standard output, a terminal is the user's view of the run, and so is real."""

    def is_terminal(self, descriptor: int) -> bool:
        return self._system.below.terminal.is_terminal(descriptor)

    def is_foreground(self, descriptor: int) -> bool:
        return self._system.below.terminal.is_foreground(descriptor)

    def size(self, descriptor: int) -> tuple[int, int]:
        return self._system.below.terminal.size(descriptor)

    def foreground_group(self, descriptor: int) -> int:
        return self._system.below.terminal.foreground_group(descriptor)

    def set_foreground_group(self, descriptor: int, group: int) -> None:
        if not self._system.programs.is_skipped(group):
            self._system.below.terminal.set_foreground_group(descriptor, group)

    def modes(self, descriptor: int) -> Modes:
        return self._system.below.terminal.modes(descriptor)

    def set_modes(self, descriptor: int, modes: Modes) -> None:
        self._system.below.terminal.set_modes(descriptor, modes)


class SimulatedNetwork(_Part):
    def request(self, request: Request) -> Response:
        without_password = re.sub(r"^([^/?#]*//)[^/?#]*@", r"\1", request.url)
        if request.method in ("GET", "HEAD"):
            self._system.report(f"{request.method} {shown(without_password)} (really sent)")
            return self._system.below.network.request(request)
        self._system.report(f"{request.method} {shown(without_password)} (not sent: empty response, status 200)")
        return Response(200, (), ())
