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

from esther.system.dryrun.borrowed import WithoutProcess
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
def simulating(system: System) -> Iterator[System]:
    simulated = SimulatedSystem(system)
    try:
        yield simulated
    finally:
        simulated.end()


class SimulatedSystem(WithoutProcess):
    is_simulated = True

    def __init__(self, below: System) -> None:
        self.below = below
        # Nested simulations number their files and processes from one sequence, so that none is taken for another.
        self._serials: Iterator[int] = below._serials if isinstance(below, SimulatedSystem) else count(1)
        self._environment = dict(below.environment())
        self.reporter = Reporter(below)
        self.disk = Disk(below, self._serials)
        self._permissions = Permissions(self.disk)
        table: dict[int, Handle] = {}
        self.resolver = Resolver(self.disk, self._permissions, lambda it: table[it].node if it in table else None)
        self.overlay = Overlay(self.disk, self._permissions, self.resolver)
        self._handles = Handles(self.disk, self.overlay, self.reporter, table)
        self._programs = Programs(below, self._handles, self.reporter, self._serials)

    def end(self) -> None:
        """Stop the programs that still run, close the files that are still open, and let go of the overlay."""
        with ExitStack() as afterwards:
            afterwards.callback(self.disk.close)
            afterwards.callback(self._handles.revoke_all)
            self._programs.stop_all()

    def report(self, effect: str) -> None:
        self._programs.collect()
        self.reporter.tell(effect)

    @contextmanager
    def _call_on(self, path: str, other: str | None = None) -> Iterator[None]:
        """Bring the overlay up to date, and let any error name the caller's paths."""
        self._programs.collect()
        try:
            yield
        except OSError as error:
            raise OSError(error.errno, error.strerror, path, None, other) from None

    def _report_on(self, node: Node, effect: str) -> None:
        if not node.is_staging:
            self.report(effect)

    # Descriptors

    def open(self, path: str, flags: int, mode: int = 0o666) -> int:
        with self._call_on(path):
            node, is_new = self.overlay.open(path, flags, mode)
            return self._handles.open(node, path, flags, is_new=is_new, alias_of=self.resolver.own_descriptor(node))

    def pipe(self) -> tuple[int, int]:
        return self.below.pipe()

    def read(self, descriptor: int, size: int) -> bytes:
        self._programs.collect()
        return self._handles.read(descriptor, size)

    def write(self, descriptor: int, data: bytes | memoryview) -> int:
        self._programs.collect()
        return self._handles.write(descriptor, data)

    def seek(self, descriptor: int, offset: int) -> None:
        self._programs.collect()
        self._handles.seek(descriptor, offset)

    def sync(self, descriptor: int) -> None:
        self._handles.sync(descriptor)

    def close(self, descriptor: int) -> None:
        self._handles.close(descriptor)

    def status(self, descriptor: int) -> os.stat_result:
        self._programs.collect()
        return self._handles.status(descriptor)

    def set_blocking(self, descriptor: int, blocks: bool) -> None:
        self.below.set_blocking(descriptor, blocks)

    def is_terminal(self, descriptor: int) -> bool:
        return self.below.is_terminal(descriptor)

    def is_foreground(self, descriptor: int) -> bool:
        return self.below.is_foreground(descriptor)

    def terminal_size(self, descriptor: int) -> tuple[int, int]:
        return self.below.terminal_size(descriptor)

    def poll(self, events: Events, seconds: float | None) -> dict[int, int]:
        return self.below.poll(events, seconds)

    def close_channels(self, kept: Collection[int]) -> None:
        self.below.close_channels(kept)

    # Terminals. Like standard output, they are the user's view of the run, and so are real.

    def foreground_group(self, descriptor: int) -> int:
        return self.below.foreground_group(descriptor)

    def set_foreground_group(self, descriptor: int, group: int) -> None:
        if not self._programs.is_skipped(group):
            self.below.set_foreground_group(descriptor, group)

    def modes(self, descriptor: int) -> Modes:
        return self.below.modes(descriptor)

    def set_modes(self, descriptor: int, modes: Modes) -> None:
        self.below.set_modes(descriptor, modes)

    # Names

    def stat(self, path: str, *, follow: bool = True) -> os.stat_result:
        with self._call_on(path):
            return self.disk.status(self.resolver.find(path, follow=follow))

    def access(self, path: str, mode: int) -> bool:
        try:
            self._permissions.require(self.resolver.find(path), mode)
        except OSError:
            return False
        return True

    def list_directory(self, path: str) -> list[str]:
        with self._call_on(path):
            return self.disk.names(self.overlay.directory(path, os.R_OK))

    def read_link(self, path: str) -> str:
        with self._call_on(path):
            link = self.resolver.find(path, follow=False)
            if not link.is_link:
                raise refusal(errno.EINVAL)
            return self.disk.target(link)

    def real_path(self, path: str) -> str:
        return self.resolver.real_path(path)

    def volume(self, path: str) -> os.statvfs_result:
        with self._call_on(path):
            return self.disk.volume(self.resolver.find(path))

    def make_directory(self, path: str, mode: int = 0o777) -> None:
        with self._call_on(path):
            node = self.overlay.make_directory(path, mode)
        self._report_on(node, f"mkdir {shown(path)}")

    def make_link(self, target: str, path: str) -> None:
        with self._call_on(target, path):
            node = self.overlay.make_link(target, path)
        self._report_on(node, f"link {shown(path)} -> {shown(target)}")

    def remove_directory(self, path: str) -> None:
        with self._call_on(path):
            node = self.overlay.remove_directory(path)
        self._report_on(node, f"rmdir {shown(path)}")

    def unlink(self, path: str) -> None:
        with self._call_on(path):
            node = self.overlay.unlink(path)
        self._report_on(node, f"remove {shown(path)}")

    def rename(self, old: str, new: str) -> None:
        with self._call_on(old, new):
            node = self.overlay.rename(old, new)
        if node is None:
            return
        if not node.is_temporary:
            self.report(f"rename {shown(old)} to {shown(new)}")
            return
        node.is_temporary = False
        if node.is_regular:
            self._report_on(node, written("write", new, node.size))
        else:
            self._report_on(node, f"write {shown(new)} ({'a link' if node.is_link else 'a directory'})")

    def change_mode(self, path: str, mode: int) -> None:
        with self._call_on(path):
            node = self.overlay.change_mode(path, mode)
        self._report_on(node, f"chmod {stat.S_IMODE(mode):03o} {shown(path)}")

    def change_owner(self, path: str, user: int, group: int) -> None:
        with self._call_on(path):
            node = self.overlay.change_owner(path, user, group)
        self._report_on(node, f"chown {node.user}:{node.group} {shown(path)}")

    def copy_attributes(self, source: str, target: str) -> None:
        """The overlay has none."""

    @contextmanager
    def pinned(self, folder: str) -> Iterator[str]:
        yield folder

    def set_modified(self, path: str, nanoseconds: int | None) -> None:
        with self._call_on(path):
            node = self.overlay.set_modified(path, nanoseconds)
        self._report_on(node, f"touch {shown(path)}")

    # Processes

    def spawn(self, launch: Launch) -> int:
        if any("\0" in word for word in launch.arguments):
            raise ValueError("embedded null byte")
        with self._call_on(launch.program):
            directory = self.resolver.working
            if launch.directory is not None:
                directory = self.overlay.directory(launch.directory, os.X_OK)
            program = self.resolver.find(launch.program, start=directory)
            if not (program.is_regular and self._permissions.allows(program, os.X_OK)):
                raise refusal(errno.EACCES)
            umask = self.overlay.umask if launch.umask is None else launch.umask
            return self._programs.spawn(replace(launch, umask=umask), program, directory)

    def wait(self, process: int, *, block: bool) -> int | None:
        return self._programs.wait(process, block=block)

    def fork(self) -> int:
        raise refusal(errno.ENOSYS)

    def wait_for_change(self, process: int, *, block: bool) -> Change | None:
        return self._programs.wait_for_change(process, block=block)

    def process_group(self) -> int:
        return self.below.process_group()

    def set_process_group(self, process: int, group: int) -> None:
        if not self._programs.is_skipped(process):
            self.below.set_process_group(process, group)

    def members(self, group: int) -> dict[int, bool]:
        return self.below.members(group)

    def exit_descriptor(self, process: int) -> int | None:
        return self._programs.exit_descriptor(process)

    def descendants(self, process: int) -> list[int]:
        return self._programs.descendants(process)

    def kill(self, process: int, signal: int) -> None:
        self._programs.kill(process, signal)

    # This process

    def process_id(self) -> int:
        return self.below.process_id()

    def working_directory(self) -> str:
        return self.resolver.working.path()

    def change_directory(self, path: str) -> None:
        with self._call_on(path):
            self.resolver.working = self.overlay.directory(path, os.X_OK)

    def umask(self, new: int | None = None) -> int:
        old = self.overlay.umask
        if new is not None:
            self.overlay.umask = new & 0o777
        return old

    def environment(self) -> MutableMapping[str, str]:
        return self._environment

    def now(self) -> int:
        return self.below.now()

    def parent_process_id(self) -> int:
        return self.below.parent_process_id()

    def identity(self) -> tuple[int, int]:
        return self.below.identity()

    def times(self) -> tuple[float, float, float, float]:
        return self.below.times()

    def limit(self, resource: int) -> tuple[int, int]:
        return self.below.limit(resource)

    def home_directory(self, user: str) -> str | None:
        return self.below.home_directory(user)

    # The network

    def request(self, request: Request) -> Response:
        without_password = re.sub(r"^([^/?#]*//)[^/?#]*@", r"\1", request.url)
        if request.method in ("GET", "HEAD"):
            self.report(f"{request.method} {shown(without_password)} (really sent)")
            return self.below.request(request)
        self.report(f"{request.method} {shown(without_password)} (not sent: empty response, status 200)")
        return Response(200, (), ())
