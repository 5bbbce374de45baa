"""The files of a dry run's host, with their table of descriptors.

Every descriptor is a real one. That of a simulated file is a placeholder, open on the null device, which like a file
is always ready. A real file is only ever opened for reading, save for the terminal, the null device and our own output.
"""

from __future__ import annotations

import errno
import os
import stat
from typing import TYPE_CHECKING

from esther.system.dryrun.files import SimulatedPaths
from esther.system.dryrun.open_files import File
from esther.system.dryrun.reports import Tally, written
from esther.system.dryrun.taint import Taint
from esther.system.files import refusal
from esther.system.interface import STDERR, STDOUT

if TYPE_CHECKING:
    from esther.system.dryrun.system import SimulatedSystem

_HARMLESS_DEVICES = (os.devnull, "/dev/tty")
_HARMLESS_FLAGS = os.O_NONBLOCK | os.O_NOCTTY


class Handle(File):
    """An open file of any kind. It lasts while its descriptor is open or a program has it."""

    is_real = False

    @property
    def is_direct(self) -> bool:
        """Whether the system below serves it. That ends when the file is opened for writing."""
        return self.is_real and self.node.content is None

    def read(self, size: int) -> bytes:
        if not self.reads:
            raise refusal(errno.EBADF)
        return super().read(size) if self.node.content or self.node.is_directory else b""

    def write(self, data: bytes | memoryview, taint: Taint = ()) -> int:
        if not self.writes:
            raise refusal(errno.EBADF)
        if data and self.node.content:
            super().write(data, taint)
        elif data:
            self._reporter.count(self._tally, len(data))
        return len(data)


class SimulatedFiles(SimulatedPaths):
    def __init__(self, system: SimulatedSystem, table: dict[int, Handle]) -> None:
        super().__init__(system)
        self._below = below = system.below.files
        self._reporter, self._programs, self._table = system.reporter, system.programs, table
        self._revoked: set[int] = set()
        # As the descriptors are real, these need no simulating.
        self.pipe, self.poll, self.set_blocking = below.pipe, below.poll, below.set_blocking
        self.is_inheritable, self.divert_output = below.is_inheritable, below.divert_output
        self.close_channels, self.close_input, self.open_data = below.close_channels, below.close_input, below.open_data

    def get(self, descriptor: int) -> Handle | None:
        if descriptor in self._revoked:
            raise refusal(errno.EBADF)
        return self._table.get(descriptor)

    def passes_through(self, descriptor: int) -> bool:
        """Whether a descriptor that was not opened here may really be written to."""
        return descriptor <= STDERR or stat.S_ISFIFO(self._below.status(descriptor).st_mode)

    def open(self, path: str, flags: int, mode: int = 0o666) -> int:
        access = flags & os.O_ACCMODE
        with self._call_on(path):
            node, is_new = self._overlay.open(path, flags, mode)
            if access == os.O_RDONLY:
                is_real = node.content is None and not node.is_directory
            else:
                own = self._resolver.own_descriptor(node)
                is_own_stream = own is not None and (own in (STDOUT, STDERR) or stat.S_ISFIFO(node.mode))
                is_real = is_own_stream or node.origin in _HARMLESS_DEVICES
            if is_real and node.origin is not None:
                descriptor = self._below.open(node.origin, access | flags & _HARMLESS_FLAGS | os.O_APPEND)
            else:
                descriptor, is_real = os.open(os.devnull, access), False
        empties = bool(flags & os.O_TRUNC) and node.is_data and not is_new
        tally = Tally(path, appends=bool(flags & os.O_APPEND) and not empties, is_dropped=not node.is_data)
        tally.is_silent = node.is_staging
        handle = self._table[descriptor] = Handle(flags, node, self._disk, self._overlay, self._reporter, tally)
        handle.is_real, handle.users = is_real, 1
        if node.is_data and (handle.writes or is_new):
            self._disk.content(node)
        if empties:
            self._disk.content(node).clear()
            self._overlay.note_written(node)
        if is_new or empties or (handle.writes and not is_real and not node.is_data):
            self._reporter.count(tally, 0)
        return descriptor

    def read(self, descriptor: int, size: int) -> bytes:
        self._programs.collect()
        if (handle := self.get(descriptor)) and not handle.is_direct:
            return handle.read(size)
        data = self._below.read(descriptor, size)
        if handle is not None:
            handle.offset += len(data)
        return data

    def write(self, descriptor: int, data: bytes | memoryview) -> int:
        self._programs.collect()
        handle = self.get(descriptor)
        if handle.is_direct if handle else self.passes_through(descriptor):
            return self._below.write(descriptor, data)
        if handle is not None:
            return handle.write(data)
        self._reporter.tell(written("write", f"/dev/fd/{descriptor}", len(data), ", dropped"))
        return len(data)

    def seek(self, descriptor: int, offset: int) -> None:
        self._programs.collect()
        handle = self.get(descriptor)
        if handle is None or handle.is_direct:
            self._below.seek(descriptor, offset)
        elif offset < 0:
            raise refusal(errno.EINVAL)
        if handle is not None:
            handle.offset = offset

    def unread(self, descriptor: int, size: int) -> None:
        handle = self.get(descriptor)
        if handle is None or handle.is_direct:
            self._below.unread(descriptor, size)
        if handle is not None:
            handle.unread(size)

    def sync(self, descriptor: int) -> None:
        handle = self.get(descriptor)
        if handle is None or handle.is_direct:
            self._below.sync(descriptor)

    def status(self, descriptor: int) -> os.stat_result:
        self._programs.collect()
        handle = self.get(descriptor)
        if handle is None or (handle.is_direct and not handle.node.is_changed):
            return self._below.status(descriptor)
        return handle.status()

    def close(self, descriptor: int) -> None:
        if descriptor in self._revoked:
            self._revoked.remove(descriptor)
            return
        handle = self._table.pop(descriptor, None)
        self._below.close(descriptor)
        if handle is not None:
            handle.release()

    def revoke_all(self) -> None:
        """Close what is still open. A holder that comes back later must not reach whatever has its number by then."""
        for descriptor in list(self._table):
            self.close(descriptor)
            self._revoked.add(descriptor)
