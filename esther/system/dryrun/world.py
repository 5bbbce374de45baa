"""What simulated processes share: the scheduler, the table of processes, and the files, which `World` opens."""

from __future__ import annotations

import os
import re
import stat
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from math import inf
from typing import TYPE_CHECKING

from esther.system.dryrun.inodes import Node
from esther.system.dryrun.open_files import Channel, Device, File, Pipe, PipeEnd
from esther.system.dryrun.reports import Tally, shown
from esther.system.dryrun.scheduler import Scheduler
from esther.system.dryrun.system import SimulatedSystem
from esther.system.dryrun.taint import Taint, joined, marked
from esther.system.files import is_allowed

if TYPE_CHECKING:
    from esther.system.dryrun.process_state import ProcessState

PARENT = 5_000_000
"""Stands for the real parent, and the simulated processes follow it. No real process has a number this high."""
EFFECT_FUEL = 100
BYTES_PER_STEP = 256
_DESCRIPTOR = re.compile(r"/(?:dev|proc/(\d+)(?:/task/\d+)?)/fd/(\d{1,9})")
_MOST_LINKS = 40


class World:
    def __init__(self, host: SimulatedSystem, fuel: int) -> None:
        self.host, self.scheduler = host, Scheduler(fuel)
        self._home = host.resolver.working, host.overlay.umask
        self.processes: dict[int, ProcessState] = {}
        self.numbers = count(PARENT + 1)
        self.skipped = 0
        """How many programs were not run."""
        self.tainted_paths: dict[str, Taint] = {}
        """What such programs may have changed, with all that is below it."""
        self.missing_file_taint: Taint = ()
        """The latest of them that could have made any file. They taint a relative path that is not found."""
        self._fifos: dict[Node, Pipe] = {}

    def restore_host(self) -> None:
        """Give the host back its own working directory and umask."""
        self.host.resolver.working, self.host.overlay.umask = self._home

    def outside(self, work: Callable[[], None]) -> None:
        """Do what may let the host's other work go on, such as waiting for one of its pipes."""
        self.restore_host()
        self.scheduler.outside(work)

    def tell(self, effect: str, taint: Taint = ()) -> None:
        self.host.report(marked(effect, taint))

    def taint_of(self, path: str) -> Taint:
        taint: Taint = ()
        if self.tainted_paths:
            with suppress(OSError, ValueError):
                path = self.host.files.real_path(path)
                while path:
                    taint, path = joined(taint, self.tainted_paths.get(path, ())), path.rpartition("/")[0]
        return taint

    def taint_path(self, path: str, taint: Taint) -> None:
        if not is_allowed(self.host, "look", path):
            return
        with suppress(OSError, ValueError):
            real = self.host.files.real_path(path)
            if path and not real.startswith(("/dev/", "/proc/")):
                self.tainted_paths[real] = joined(self.tainted_paths.get(real, ()), taint)

    def descriptor_named(self, path: str) -> tuple[int | None, int] | None:
        """Return the simulated process, if not the caller, and descriptor that a path like /dev/stdout leads to."""
        with suppress(OSError):
            for _ in range(_MOST_LINKS):
                directory, name = os.path.split(path)
                path = os.path.join(self.host.files.real_path(directory or "."), name)
                if found := _DESCRIPTOR.fullmatch(path):
                    if found[1] is None or int(found[1]) == self.host.processes.process_id():
                        return None, int(found[2])
                    if int(found[1]) in self.processes:
                        return int(found[1]), int(found[2])
                path = os.path.join(os.path.dirname(path), self.host.files.read_link(path))
        return None

    def open(self, node: Node, path: str, flags: int, taint: Taint, *, is_new: bool = False) -> Channel:
        access, host = flags & os.O_ACCMODE, self.host
        if node.origin == os.devnull:
            return Channel(access, node.status())
        if stat.S_ISFIFO(node.mode):
            return self._open_fifo(node, path, access, taint)
        if access != os.O_RDONLY:
            self.scheduler.spend(EFFECT_FUEL)
        if not (node.is_data or node.is_directory):
            return self._open_device(node, path, access, taint)
        empties = bool(flags & os.O_TRUNC)
        tally = Tally(path, appends=bool(flags & os.O_APPEND) and not empties, path_taint=taint)
        file = File(flags, node, host.disk, host.overlay, host.reporter, tally)
        if is_new or empties:
            file.empty(taint)
            if taint:
                self.taint_path(path, taint)
            elif empties and self.tainted_paths:
                self.tainted_paths.pop(host.files.real_path(path), None)
        return file

    def _open_fifo(self, node: Node, path: str, access: int, taint: Taint) -> Channel:
        """Wait for the other end. That of a real FIFO may be outside, where the simulation does not reach."""
        pipe = self._fifos.get(node)
        if pipe is None or not (pipe.readers or pipe.writers):
            pipe = self._fifos[node] = Pipe()
        end = PipeEnd(access, pipe)
        openings = pipe.openings
        try:
            is_met = self.scheduler.block(
                lambda: (pipe.readers and pipe.writers) or pipe.openings > openings,
                f"waits for the other end of {shown(path)}",
                None if node.origin is None else inf,
            )
        except BaseException:
            end.close()
            raise
        if is_met:
            return end
        end.close()
        return self._open_device(node, path, access, taint)

    def _open_device(self, node: Node, path: str, access: int, taint: Taint) -> Device:
        tally = Tally(path, appends=False, is_dropped=True)
        if access != os.O_RDONLY:
            self.host.reporter.count(tally, 0, taint)
        return Device(access, node, (f"the contents of {shown(path)}",), self.host.reporter, tally)
