"""Real descriptors and paths."""

from __future__ import annotations

import fcntl
import math
import os
import select
import stat
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress

from esther.system.interface import STDERR, STDIN, STDOUT, Events

_PIPE_BYTES = 1 << 18
_LONGEST_POLL_SECONDS = 1
"""A signal that comes just before a poll does not end it, and its handler runs only afterwards."""


class RealFiles:
    read = staticmethod(os.read)
    sync = staticmethod(os.fsync)
    close = staticmethod(os.close)
    status = staticmethod(os.fstat)
    set_blocking = staticmethod(os.set_blocking)
    is_inheritable = staticmethod(os.get_inheritable)
    access = staticmethod(os.access)
    list_directory = staticmethod(os.listdir)
    read_link = staticmethod(os.readlink)
    volume = staticmethod(os.statvfs)
    make_directory = staticmethod(os.mkdir)
    make_link = staticmethod(os.symlink)
    remove_directory = staticmethod(os.rmdir)
    unlink = staticmethod(os.unlink)
    rename = staticmethod(os.replace)
    change_mode = staticmethod(os.chmod)
    change_owner = staticmethod(os.chown)
    working_directory = staticmethod(os.getcwd)
    change_directory = staticmethod(os.chdir)

    def open(self, path: str, flags: int, mode: int = 0o666) -> int:
        return os.open(path, flags, mode)

    def pipe(self) -> tuple[int, int]:
        """A larger buffer than Linux's own lets a pipe's two ends run longer between switches."""
        ends = os.pipe()
        with suppress(AttributeError, OSError):
            fcntl.fcntl(ends[1], fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        return ends

    def write(self, descriptor: int, data: bytes | memoryview) -> int:
        return os.write(descriptor, data)

    def seek(self, descriptor: int, offset: int) -> None:
        os.lseek(descriptor, offset, os.SEEK_SET)

    def poll(self, events: Events, seconds: float | None) -> dict[int, int]:
        masks: dict[int, int] = {}
        poller = select.poll()
        for descriptor, mask in events:
            masks[descriptor] = masks.get(descriptor, 0) | mask
            poller.register(descriptor, masks[descriptor])
        deadline = math.inf if seconds is None else time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > _LONGEST_POLL_SECONDS:
            if ready := poller.poll(_LONGEST_POLL_SECONDS * 1000):
                return dict(ready)
        return dict(poller.poll(max(0, left) * 1000))

    def close_channels(self, kept: Collection[int]) -> None:
        """Each becomes /dev/null, so that an object which still holds the number cannot close another's file."""
        null = os.open(os.devnull, os.O_RDWR)
        for descriptor in {int(name) for name in os.listdir("/dev/fd")}.difference(kept):
            with suppress(OSError):
                mode = os.fstat(descriptor).st_mode
                if (stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)) and not os.get_inheritable(descriptor):
                    os.dup2(null, descriptor, inheritable=False)
        os.close(null)

    def close_input(self) -> None:
        if (null := os.open(os.devnull, os.O_RDONLY)) != STDIN:
            os.dup2(null, STDIN)
            os.close(null)

    def divert_output(self) -> int:
        before = os.dup(STDOUT)
        os.dup2(STDERR, STDOUT)
        return before

    def preview(self, path: str, new: bytes | None) -> None:
        pass

    def write_store(self, write: Callable[[], object], saved: Iterable[str] = ()) -> bool:
        write()
        return True

    def stat(self, path: str, *, follow: bool = True) -> os.stat_result:
        return os.stat(path, follow_symlinks=follow)

    def real_path(self, path: str) -> str:
        return os.path.realpath(path)

    def copy_attributes(self, source: str, target: str) -> None:
        with suppress(AttributeError, OSError):
            names = set(os.listxattr(source, follow_symlinks=False)) - {"security.capability"}  # Writing drops that.
            with suppress(OSError):
                os.removexattr(target, "system.posix_acl_access")  # Its folder may have given it one.
            for name in sorted(names, reverse=True):  # An ACL may forbid setting the user's own, so those go first.
                with suppress(OSError):
                    os.setxattr(target, name, os.getxattr(source, name, follow_symlinks=False))

    @contextmanager
    def pinned(self, folder: str) -> Iterator[str]:
        descriptor = os.open(folder, getattr(os, "O_PATH", os.O_RDONLY) | os.O_DIRECTORY | os.O_NOFOLLOW)
        try:
            yield path if os.path.isdir(path := f"/proc/self/fd/{descriptor}") else folder
        finally:
            os.close(descriptor)

    def native_path(self, path: str, *, to_write: bool) -> str | None:
        return os.path.realpath(path)

    def set_modified(self, path: str, nanoseconds: int | None) -> None:
        if nanoseconds is None:
            os.utime(path)
        else:
            os.utime(path, ns=(nanoseconds, nanoseconds))

    def umask(self, new: int | None = None) -> int:
        old = os.umask(0o077)
        os.umask(old if new is None else new)
        return old

    def duplicate(self, descriptor: int) -> int:
        return fcntl.fcntl(descriptor, fcntl.F_DUPFD_CLOEXEC, 10)

    def duplicate_to(self, descriptor: int, target: int) -> None:
        if descriptor == target:
            os.set_inheritable(target, True)
        else:
            os.dup2(descriptor, target)

    def open_data(self, data: bytes) -> int:
        if len(data) <= select.PIPE_BUF:
            reader, writer = os.pipe()
            os.write(writer, data)
            os.close(writer)
            return reader
        from esther.system.scratch import nameless_file, write_at

        descriptor = os.memfd_create("data") if hasattr(os, "memfd_create") else nameless_file()
        try:
            write_at(descriptor, 0, data)
        except OSError:
            os.close(descriptor)
            raise
        return descriptor

    def unread(self, descriptor: int, size: int) -> None:
        os.lseek(descriptor, -size, os.SEEK_CUR)
