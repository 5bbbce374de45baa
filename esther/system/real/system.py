"""The operating system itself."""

from __future__ import annotations

import errno
import fcntl
import os
import select
import time
from collections.abc import Callable, Collection, Iterator, Mapping, MutableMapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import TYPE_CHECKING, NoReturn

from esther.system.interface import Change, Disposition, Events, Launch, Modes, PosixSystem, Request, Response

if TYPE_CHECKING:
    from esther.system.real.signals import Signals

_PIPE_BYTES = 1 << 18
_LONGEST_POLL_SECONDS = 86_400


class RealSystem(PosixSystem):
    def __init__(self) -> None:
        self.files, self.processes = RealFiles(), RealProcesses(self)
        self.terminal, self.network = RealTerminal(), RealNetwork()


class RealFiles:
    def open(self, path: str, flags: int, mode: int = 0o666) -> int:
        return os.open(path, flags, mode)

    def pipe(self) -> tuple[int, int]:
        """A larger buffer than Linux's own lets a pipe's two ends run longer between switches."""
        ends = os.pipe()
        with suppress(AttributeError, OSError):
            fcntl.fcntl(ends[1], fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        return ends

    def read(self, descriptor: int, size: int) -> bytes:
        return os.read(descriptor, size)

    def write(self, descriptor: int, data: bytes | memoryview) -> int:
        return os.write(descriptor, data)

    def seek(self, descriptor: int, offset: int) -> None:
        os.lseek(descriptor, offset, os.SEEK_SET)

    def sync(self, descriptor: int) -> None:
        os.fsync(descriptor)

    def close(self, descriptor: int) -> None:
        os.close(descriptor)

    def status(self, descriptor: int) -> os.stat_result:
        return os.fstat(descriptor)

    def set_blocking(self, descriptor: int, blocks: bool) -> None:
        os.set_blocking(descriptor, blocks)

    def is_inheritable(self, descriptor: int) -> bool:
        return os.get_inheritable(descriptor)

    def poll(self, events: Events, seconds: float | None) -> dict[int, int]:
        masks: dict[int, int] = {}
        poller = select.poll()
        for descriptor, mask in events:
            masks[descriptor] = masks.get(descriptor, 0) | mask
            poller.register(descriptor, masks[descriptor])
        return dict(poller.poll(None if seconds is None else max(0, min(seconds, _LONGEST_POLL_SECONDS)) * 1000))

    def close_channels(self, kept: Collection[int]) -> None:
        from esther.system.real import processes

        processes.close_channels(kept)

    def stat(self, path: str, *, follow: bool = True) -> os.stat_result:
        return os.stat(path, follow_symlinks=follow)

    def access(self, path: str, mode: int) -> bool:
        return os.access(path, mode)

    def list_directory(self, path: str) -> list[str]:
        return os.listdir(path)

    def read_link(self, path: str) -> str:
        return os.readlink(path)

    def real_path(self, path: str) -> str:
        return os.path.realpath(path)

    def volume(self, path: str) -> os.statvfs_result:
        return os.statvfs(path)

    def make_directory(self, path: str, mode: int = 0o777) -> None:
        os.mkdir(path, mode)

    def make_link(self, target: str, path: str) -> None:
        os.symlink(target, path)

    def remove_directory(self, path: str) -> None:
        os.rmdir(path)

    def unlink(self, path: str) -> None:
        os.unlink(path)

    def rename(self, old: str, new: str) -> None:
        os.replace(old, new)

    def change_mode(self, path: str, mode: int) -> None:
        os.chmod(path, mode)

    def change_owner(self, path: str, user: int, group: int) -> None:
        os.chown(path, user, group)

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

    def set_modified(self, path: str, nanoseconds: int | None) -> None:
        if nanoseconds is None:
            os.utime(path)
        else:
            os.utime(path, ns=(nanoseconds, nanoseconds))

    def working_directory(self) -> str:
        return os.getcwd()

    def change_directory(self, path: str) -> None:
        os.chdir(path)

    def umask(self, new: int | None = None) -> int:
        old = os.umask(0o077)
        os.umask(old if new is None else new)
        return old

    def duplicate(self, descriptor: int, lowest: int = 10) -> int:
        return fcntl.fcntl(descriptor, fcntl.F_DUPFD_CLOEXEC, lowest)

    def duplicate_to(self, descriptor: int, target: int, *, inheritable: bool = True) -> None:
        if descriptor == target:
            os.set_inheritable(target, inheritable)
        else:
            os.dup2(descriptor, target, inheritable)

    def open_data(self, data: bytes) -> int:
        if len(data) <= select.PIPE_BUF:
            reader, writer = os.pipe()
            os.write(writer, data)
            os.close(writer)
            return reader
        from esther.system.dryrun.contents import nameless_file, write_at

        descriptor = os.memfd_create("data") if hasattr(os, "memfd_create") else nameless_file()
        try:
            write_at(descriptor, 0, data)
        except OSError:
            os.close(descriptor)
            raise
        return descriptor

    def unread(self, descriptor: int, size: int) -> None:
        os.lseek(descriptor, -size, os.SEEK_CUR)


class RealProcesses:
    def __init__(self, system: PosixSystem) -> None:
        self._system = system

    def spawn(self, launch: Launch) -> int:
        from esther.system.real import processes

        return processes.spawn(launch, self._signals.to_restore)

    def wait(self, process: int, *, block: bool) -> int | None:
        reaped, status = os.waitpid(process, 0 if block else os.WNOHANG)
        return os.waitstatus_to_exitcode(status) if reaped else None

    def fork(self) -> int:
        from esther.system.real import processes

        return processes.fork()

    def wait_for_change(self, process: int, *, block: bool) -> Change | None:
        from esther.system.real import processes

        return processes.wait_for_change(process, block=block)

    def process_group(self) -> int:
        return os.getpgrp()

    def set_process_group(self, process: int, group: int) -> None:
        os.setpgid(process, group)

    def members(self, group: int) -> dict[int, bool]:
        from esther.system.real import processes

        return processes.members(group)

    def exit_descriptor(self, process: int) -> int | None:
        try:
            return os.pidfd_open(process)
        except (AttributeError, OSError):
            return None

    def descendants(self, process: int) -> list[int]:
        from famke.worker import process_tree

        return process_tree.descendants(process)

    def kill(self, process: int, signal: int) -> None:
        os.kill(process, signal)

    def process_id(self) -> int:
        return os.getpid()

    def environment(self) -> MutableMapping[str, str]:
        return os.environ

    def now(self) -> int:
        return time.time_ns()

    def parent_process_id(self) -> int:
        return os.getppid()

    def identity(self) -> tuple[int, int]:
        return os.geteuid(), os.getegid()

    def times(self) -> tuple[float, float, float, float]:
        return os.times()[:4]

    def limit(self, resource: int) -> tuple[int, int]:
        from resource import getrlimit

        return getrlimit(resource)

    def home_directory(self, user: str) -> str | None:
        import pwd

        try:
            return pwd.getpwnam(user).pw_dir
        except (KeyError, ValueError):
            return None

    def subshell(self, work: Callable[[PosixSystem], int], *, ignoring: Collection[int] = ()) -> int:
        from esther.system.real import processes

        return processes.subshell(lambda: work(self._system), self._signals, ignoring)

    def execute(self, program: str, arguments: Sequence[str], environment: Mapping[str, str]) -> NoReturn:
        with self._signals.restored():
            os.execve(program, list(arguments), environment)

    def wait_for_child(self, process: int, *, block: bool, stops: bool = False) -> tuple[int, Change] | None:
        from esther.system.real import processes

        return processes.wait_for_child(process, block=block, stops=stops)

    def pause_for_child(self, process: int, *, stops: bool = False) -> bool:
        options = os.WEXITED | os.WNOWAIT | (os.WSTOPPED | os.WCONTINUED if stops else 0)
        return self._signals.pause(lambda: os.waitid(os.P_ALL if process == -1 else os.P_PID, max(process, 0), options))

    def open_unless_signalled(self, path: str, flags: int) -> int | None:
        opened: list[int] = []
        self._signals.pause(lambda: opened.append(self._system.files.open(path, flags)))
        return opened[0] if opened else None

    def pause_for_input(self, descriptor: int) -> bool:
        return self._signals.pause(lambda: self._system.files.poll([(descriptor, select.POLLIN)], None))

    def disposition(self, signal: int) -> Disposition:
        return self._signals.disposition(signal)

    def set_disposition(self, signal: int, disposition: Disposition) -> None:
        self._signals.set_disposition(signal, disposition)

    @property
    def caught_signals(self) -> list[int]:
        return self._signals.caught

    def set_limit(self, resource: int, soft: int, hard: int) -> None:
        from resource import setrlimit

        try:
            setrlimit(resource, (soft, hard))
        except (ValueError, OverflowError):
            number = errno.EPERM if 0 <= soft <= hard or hard < 0 else errno.EINVAL
            raise OSError(number, os.strerror(number)) from None

    @cached_property
    def _signals(self) -> Signals:
        from esther.system.real.signals import Signals

        return Signals()


class RealTerminal:
    def is_terminal(self, descriptor: int) -> bool:
        return os.isatty(descriptor)

    def is_foreground(self, descriptor: int) -> bool:
        try:
            return os.tcgetpgrp(descriptor) == os.getpgrp()
        except OSError:
            return False

    def size(self, descriptor: int) -> tuple[int, int]:
        columns = rows = 0
        with suppress(OSError):
            columns, rows = os.get_terminal_size(descriptor)
        return columns or 80, rows or 24

    def foreground_group(self, descriptor: int) -> int:
        return os.tcgetpgrp(descriptor)

    def set_foreground_group(self, descriptor: int, group: int) -> None:
        from esther.system.real import terminals

        terminals.set_foreground_group(descriptor, group)

    def modes(self, descriptor: int) -> Modes:
        from esther.system.real import terminals

        return terminals.modes(descriptor)

    def set_modes(self, descriptor: int, modes: Modes) -> None:
        from esther.system.real import terminals

        terminals.set_modes(descriptor, modes)


class RealNetwork:
    def request(self, request: Request) -> Response:
        from esther.system.real import http

        return http.send(request)
