"""Open files, and the table of descriptors.

Every descriptor is a real one. That of a simulated file is a placeholder, open on the null device, which like a file
is always ready. A real file is only ever opened for reading, save for the terminal, the null device and our own output.
"""

from __future__ import annotations

import errno
import os
import stat

from esther.system.dryrun.inodes import Disk, Node
from esther.system.dryrun.overlay import Overlay
from esther.system.dryrun.reports import Reporter, Tally, written
from esther.system.files import refusal
from esther.system.interface import STDERR, STDOUT, System

_HARMLESS_DEVICES = (os.devnull, "/dev/tty")
_HARMLESS_FLAGS = os.O_NONBLOCK | os.O_NOCTTY


def is_data(node: Node) -> bool:
    """Whether what is written to it could be read back."""
    return node.is_regular and not node.is_kernel_file


class Handle:
    """An open file. It lasts while its descriptor is open or a program has it."""

    def __init__(self, node: Node, access: int, *, is_real: bool, appends: bool, tally: Tally | None) -> None:
        self.node, self.appends, self.tally = node, appends, tally
        self.reads, self.writes = access != os.O_WRONLY, access != os.O_RDONLY
        self._is_real = is_real
        self.offset = 0
        self.users = 1

    @property
    def is_direct(self) -> bool:
        """Whether the system below serves it. That ends when the file is opened for writing."""
        return self._is_real and self.node.content is None


class Handles:
    def __init__(self, disk: Disk, overlay: Overlay, reporter: Reporter, table: dict[int, Handle]) -> None:
        self._below: System = disk.below
        self._disk, self._overlay, self._reporter, self._table = disk, overlay, reporter, table
        self._revoked: set[int] = set()

    def get(self, descriptor: int) -> Handle | None:
        if descriptor in self._revoked:
            raise refusal(errno.EBADF)
        return self._table.get(descriptor)

    def passes_through(self, descriptor: int) -> bool:
        """Whether a descriptor that was not opened here may really be written to."""
        return descriptor <= STDERR or stat.S_ISFIFO(self._below.files.status(descriptor).st_mode)

    def open(self, node: Node, path: str, flags: int, *, is_new: bool, alias_of: int | None) -> int:
        """Open a node whose permissions have been checked. `alias_of` is the descriptor that it stands for, if any."""
        access = flags & os.O_ACCMODE
        if access == os.O_RDONLY:
            is_real = node.content is None and not node.is_directory
        else:
            is_own_stream = alias_of is not None and (alias_of in (STDOUT, STDERR) or stat.S_ISFIFO(node.mode))
            is_real = is_own_stream or node.origin in _HARMLESS_DEVICES
        if is_real and node.origin is not None:
            descriptor = self._below.files.open(node.origin, access | flags & _HARMLESS_FLAGS | os.O_APPEND)
        else:
            descriptor, is_real = os.open(os.devnull, access), False
        appends = bool(flags & os.O_APPEND)
        empties = bool(flags & os.O_TRUNC) and is_data(node) and not is_new
        tally = Tally(path, appends=appends and not empties, is_dropped=not is_data(node))
        handle = Handle(node, access, is_real=is_real, appends=appends, tally=None if node.is_staging else tally)
        self._table[descriptor] = handle
        node.handles += 1
        if is_data(node) and (handle.writes or is_new):
            self._disk.content(node)
        if empties:
            self._disk.content(node).clear()
            self._overlay.note_written(node)
        if is_new or empties or (handle.writes and not is_real and not is_data(node)):
            self._count(handle, 0)
        return descriptor

    def read(self, descriptor: int, size: int) -> bytes:
        handle = self.get(descriptor)
        if handle is None:
            return self._below.files.read(descriptor, size)
        data = self._below.files.read(descriptor, size) if handle.is_direct else self.peek(handle, handle.offset, size)
        handle.offset += len(data)
        return data

    def peek(self, handle: Handle, offset: int, size: int) -> bytes:
        if not handle.reads:
            raise refusal(errno.EBADF)
        if handle.node.is_directory:
            raise refusal(errno.EISDIR)
        return handle.node.content.read(offset, size) if handle.node.content else b""

    def write(self, descriptor: int, data: bytes | memoryview) -> int:
        handle = self.get(descriptor)
        if handle.is_direct if handle else self.passes_through(descriptor):
            return self._below.files.write(descriptor, data)
        if handle is None:
            self._reporter.tell(written("write", f"/dev/fd/{descriptor}", len(data), ", dropped"))
        else:
            self.put(handle, data)
        return len(data)

    def put(self, handle: Handle, data: bytes | memoryview) -> None:
        if not handle.writes:
            raise refusal(errno.EBADF)
        if not data:
            return
        if (content := handle.node.content) is not None:
            offset = content.size if handle.appends else handle.offset
            content.write(offset, data)
            handle.offset = offset + len(data)
            self._overlay.note_written(handle.node)
        self._count(handle, len(data))

    def seek(self, descriptor: int, offset: int) -> None:
        handle = self.get(descriptor)
        if handle is None or handle.is_direct:
            self._below.files.seek(descriptor, offset)
        elif offset < 0:
            raise refusal(errno.EINVAL)
        if handle is not None:
            handle.offset = offset

    def sync(self, descriptor: int) -> None:
        handle = self.get(descriptor)
        if handle is None or handle.is_direct:
            self._below.files.sync(descriptor)

    def status(self, descriptor: int) -> os.stat_result:
        handle = self.get(descriptor)
        if handle is None or (handle.is_direct and not handle.node.is_changed):
            return self._below.files.status(descriptor)
        return self._disk.status(handle.node)

    def close(self, descriptor: int) -> None:
        if descriptor in self._revoked:
            self._revoked.remove(descriptor)
            return
        handle = self._table.pop(descriptor, None)
        self._below.files.close(descriptor)
        if handle is not None:
            self.release(handle)

    def release(self, handle: Handle) -> None:
        handle.users -= 1
        if not handle.users:
            handle.node.handles -= 1
            handle.node.drop_if_unreachable()
            if handle.tally is not None:
                self._reporter.conclude(handle.tally)

    def revoke_all(self) -> None:
        """Close what is still open. A holder that comes back later must not reach whatever has its number by then."""
        for descriptor in list(self._table):
            self.close(descriptor)
            self._revoked.add(descriptor)

    def _count(self, handle: Handle, size: int) -> None:
        if handle.tally is not None:
            self._reporter.count(handle.tally, size)
