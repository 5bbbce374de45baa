"""The operating system itself."""

from __future__ import annotations

import errno
import fcntl
import os
import select
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, MutableMapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import TYPE_CHECKING, NoReturn, TypeVar

from esther.system.interface import (
    STDERR,
    STDIN,
    STDOUT,
    Change,
    Disposition,
    Events,
    Launch,
    Modes,
    PosixSystem,
    Request,
    Response,
    channel_token,
)

if TYPE_CHECKING:
    from esther.system.real.signals import Signals

_T = TypeVar("_T")
_PIPE_BYTES = 1 << 18
_LONGEST_POLL_SECONDS = 86_400


class RealSystem(PosixSystem):
    def __init__(self) -> None:
        self.files, self.processes = RealFiles(), RealProcesses(self)
        self.terminal, self.network = RealTerminal(), RealNetwork()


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
        return dict(poller.poll(None if seconds is None else max(0, min(seconds, _LONGEST_POLL_SECONDS)) * 1000))

    def close_channels(self, kept: Collection[int]) -> None:
        from esther.system.real import processes

        processes.close_channels(kept)

    def close_input(self) -> None:
        if (null := os.open(os.devnull, os.O_RDONLY)) != STDIN:
            os.dup2(null, STDIN)
            os.close(null)

    def divert_output(self) -> int:
        before = os.dup(STDOUT)
        os.dup2(STDERR, STDOUT)
        return before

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

    def set_modified(self, path: str, nanoseconds: int | None) -> None:
        if nanoseconds is None:
            os.utime(path)
        else:
            os.utime(path, ns=(nanoseconds, nanoseconds))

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


class RealProcesses:
    process_group = staticmethod(os.getpgrp)
    set_process_group = staticmethod(os.setpgid)
    kill = staticmethod(os.kill)
    process_id = staticmethod(os.getpid)
    parent_process_id = staticmethod(os.getppid)
    now = staticmethod(time.time_ns)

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

    def spawn_copy(self, launch: Launch, work: Callable[[PosixSystem], int], kept: Collection[int]) -> int:
        from esther.system.real import processes

        return processes.spawn_copy(launch, lambda: work(RealSystem()), kept)

    def run_apart(self, forked: Callable[[], _T], in_place: Callable[[], _T], job: str | None = None) -> _T:
        return forked()

    def skip_missing(self, command: str, *, is_read_only: bool) -> bool:
        return False

    def run_completer(self, arguments: Sequence[str], environment: Mapping[str, str], seconds: float) -> bytes:
        from esther.system.real.completers import output_of

        return output_of(arguments, environment, seconds)

    def call_plugin(self, name: Callable[[], str], call: Callable[[], _T], unknown: Callable[[], _T]) -> _T:
        return call()

    def discard(self, pipe: int) -> None:
        from famke.worker.discarding import discard

        discard(pipe)

    def wait_for_change(self, process: int, *, block: bool) -> Change | None:
        from esther.system.real import processes

        return processes.wait_for_change(process, block=block)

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

    def environment(self) -> MutableMapping[str, str]:
        return os.environ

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
    is_terminal = staticmethod(os.isatty)
    foreground_group = staticmethod(os.tcgetpgrp)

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

    def open_controlling(self) -> int:
        return os.open("/dev/tty", os.O_RDWR)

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

    def run_on(self, hosts: Collection[str], there: Callable[[], _T], here: Callable[[], _T], effect: str) -> _T:
        return there()

    def run_on_cluster(self, there: Callable[[], _T], here: Callable[[], _T], effect: str) -> _T:
        return there()

    def task(self, mode: str, task: _T) -> tuple[str, bool, _T]:
        return mode, False, task

    def control(self, action: Callable[[], _T], effect: str) -> _T:
        return action()

    def new_channel(self, token: str) -> str:
        return token

    def send(self, channel: str, send: Callable[[str], object], effect: Callable[[], str]) -> None:
        send(channel_token(channel))

    def tokens(self, channels: Sequence[str], purpose: str) -> list[str]:
        return [channel_token(each) for each in channels]
