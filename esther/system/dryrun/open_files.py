"""What the descriptors of simulated processes are open on. Only `Stream` reaches anything real.

Taint goes with the data: a channel's `taint` is that of what a read gives, and a write is given that of its data.
"""

from __future__ import annotations

import errno
import os
import select
import stat

from esther.system.dryrun.inodes import Disk, Node
from esther.system.dryrun.overlay import Overlay
from esther.system.dryrun.reports import Reporter, Tally
from esther.system.dryrun.taint import Taint, joined, marked
from esther.system.files import refusal, write_all
from esther.system.interface import STDERR, STDOUT, System

PIPE_BYTES = 1 << 16
_PIPE_STATUS = os.stat_result((stat.S_IFIFO | 0o600, 0, 0, 1, 0, 0, 0, 0, 0, 0))


class Channel:
    """An open file description. As it stands it is the null device."""

    def __init__(self, access: int, status: os.stat_result = _PIPE_STATUS) -> None:
        self.reads, self.writes = access != os.O_WRONLY, access != os.O_RDONLY
        self.users, self._status = 0, status

    @property
    def taint(self) -> Taint:
        return ()

    def add_taint(self, taint: Taint) -> None:
        """Note that more might have been written."""

    def status(self) -> os.stat_result:
        return self._status

    def can_read(self) -> bool:
        return True

    def can_write(self, size: int) -> bool:
        return True

    def read(self, size: int) -> bytes:
        return b""

    def write(self, data: bytes, taint: Taint) -> int:
        """Writing nothing still passes on the taint: a real run might have written something."""
        return len(data)

    def unread(self, size: int) -> None:
        raise refusal(errno.ESPIPE)

    def release(self) -> None:
        self.users -= 1
        if not self.users:
            self.close()

    def close(self) -> None:
        pass


class Device(Channel):
    """A device, or a file of the kernel's. It is never opened: reads are unknown, and writes are only counted."""

    def __init__(self, access: int, node: Node, taint: Taint, reporter: Reporter, tally: Tally) -> None:
        super().__init__(access, node.status())
        self._origin, self._taint, self._reporter, self._tally = node.origin, taint, reporter, tally

    @property
    def taint(self) -> Taint:
        return () if self._origin == "/dev/zero" else self._taint

    def read(self, size: int) -> bytes:
        return bytes(size) if self._origin == "/dev/zero" else b""

    def write(self, data: bytes, taint: Taint) -> int:
        if data and self._origin == "/dev/full":
            raise refusal(errno.ENOSPC)
        self._reporter.count(self._tally, len(data), taint)
        return len(data)

    def close(self) -> None:
        self._reporter.conclude(self._tally)


class Stream(Channel):
    """A descriptor of the system below. Only standard output and error, the user's view of the run, are written."""

    def __init__(self, below: System, descriptor: int, reporter: Reporter) -> None:
        super().__init__(os.O_RDWR, below.files.status(descriptor))
        self._below, self.descriptor, self._reporter = below, descriptor, reporter
        self._tally = Tally(f"/dev/fd/{descriptor}", appends=False, is_dropped=True)
        self._last_taint: Taint = ()

    def read(self, size: int) -> bytes:
        return self._below.files.read(self.descriptor, size)

    def write(self, data: bytes, taint: Taint) -> int:
        if self.descriptor not in (STDOUT, STDERR):
            self._reporter.count(self._tally, len(data), taint)
            return len(data)
        if data and self.descriptor == STDOUT and taint != self._last_taint:
            self._last_taint = taint
            if taint:
                self._reporter.tell(marked("the output that follows", taint))
        write_all(self._below, self.descriptor, data)
        return len(data)

    def close(self) -> None:
        self._reporter.conclude(self._tally)


class Pipe:
    def __init__(self, data: bytes = b"", taint: Taint = ()) -> None:
        self.buffer, self.taint = bytearray(data), taint
        self.readers = self.writers = 0
        self.openings = 0
        self.unknown_reader: str | None = None
        """A reader that was not run. It is taken to read one buffer's worth."""


class PipeEnd(Channel):
    def __init__(self, access: int, pipe: Pipe) -> None:
        super().__init__(access)
        self.pipe = pipe
        pipe.readers += self.reads
        pipe.writers += self.writes
        pipe.openings += 1

    @property
    def taint(self) -> Taint:
        return self.pipe.taint

    def add_taint(self, taint: Taint) -> None:
        self.pipe.taint = joined(self.pipe.taint, taint)

    def can_read(self) -> bool:
        return bool(self.pipe.buffer) or not self.pipe.writers

    def can_write(self, size: int) -> bool:
        return not self.pipe.readers or len(self.pipe.buffer) + min(size, select.PIPE_BUF) <= PIPE_BYTES

    def read(self, size: int) -> bytes:
        data = bytes(self.pipe.buffer[:size])
        del self.pipe.buffer[:size]
        return data

    def write(self, data: bytes, taint: Taint) -> int:
        self.add_taint(taint)
        taken = data[: PIPE_BYTES - len(self.pipe.buffer)]
        if data and not self.pipe.readers and not (self.pipe.unknown_reader and taken):
            raise refusal(errno.EPIPE)
        self.pipe.buffer += taken
        return len(taken)

    def close(self) -> None:
        self.pipe.readers -= self.reads
        self.pipe.writers -= self.writes


class File(Channel):
    """A regular file or a directory, in the overlay."""

    def __init__(self, flags: int, node: Node, disk: Disk, overlay: Overlay, reporter: Reporter, tally: Tally) -> None:
        super().__init__(flags & os.O_ACCMODE)
        self.node, self._disk, self._overlay, self._reporter, self._tally = node, disk, overlay, reporter, tally
        self._appends, self.offset = bool(flags & os.O_APPEND), 0
        node.handles += 1

    @property
    def taint(self) -> Taint:
        return joined(self.node.taint, self._tally.path_taint)

    def add_taint(self, taint: Taint) -> None:
        self.node.taint = joined(self.node.taint, taint)

    def status(self) -> os.stat_result:
        return self._disk.status(self.node)

    def read(self, size: int) -> bytes:
        if self.node.is_directory:
            raise refusal(errno.EISDIR)
        data = self._disk.peek(self.node, self.offset, size)
        self.offset += len(data)
        return data

    def empty(self, taint: Taint) -> None:
        self._disk.content(self.node).clear()
        self.node.taint = ()
        self._note(0, taint)

    def write(self, data: bytes | memoryview, taint: Taint) -> int:
        content = self._disk.content(self.node)
        if data:
            offset = content.size if self._appends else self.offset
            content.write(offset, data)
            self.offset = offset + len(data)
        self._note(len(data), taint)
        return len(data)

    def _note(self, size: int, taint: Taint) -> None:
        self._overlay.note_written(self.node)
        self.add_taint(joined(taint, self._tally.path_taint))
        self._reporter.count(self._tally, size, taint)

    def unread(self, size: int) -> None:
        if size > self.offset:
            raise refusal(errno.EINVAL)
        self.offset -= size

    def close(self) -> None:
        self.node.handles -= 1
        self.node.drop_if_unreachable()
        self._reporter.conclude(self._tally)
