"""The operating system itself. Every start imports this, so what is needed only to run programs is imported late."""

from __future__ import annotations

import errno
import os
import select
import time
from collections.abc import Callable, Collection, Mapping, MutableMapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NoReturn, TypeVar

from esther.system.interface import (
    Change,
    Continued,
    Disposition,
    Launch,
    PosixSystem,
    Request,
    Response,
    Stopped,
    channel_token,
)
from esther.system.real.files import RealFiles
from esther.system.real.terminals import RealTerminal

if TYPE_CHECKING:
    from esther.system.real.signals import Signals

_T = TypeVar("_T")


class RealSystem(PosixSystem):
    def __init__(self) -> None:
        self.files, self.processes = RealFiles(), RealProcesses(self)
        self.terminal, self.network = RealTerminal(), RealNetwork()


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

    def wait(self, process: int, *, block: bool, stops: bool = False) -> Change | None:
        options = (os.WUNTRACED | os.WCONTINUED if stops else 0) | (0 if block else os.WNOHANG)
        changed, status = os.waitpid(process, options)
        if not changed:
            return None
        if os.WIFSTOPPED(status):
            return Stopped(os.WSTOPSIG(status))
        return Continued() if os.WIFCONTINUED(status) else os.waitstatus_to_exitcode(status)

    def fork(self) -> int:
        from esther.system.real import processes

        return processes.fork()

    def spawn_copy(self, launch: Launch, work: Callable[[PosixSystem], int], kept: Collection[int]) -> int:
        from esther.system.real import processes

        return processes.spawn_copy(launch, lambda: work(RealSystem()), kept)

    def run_apart(self, forked: Callable[[], _T], in_place: Callable[[], _T], job: str | None = None) -> _T:
        return forked()

    def presume(self, missing: str) -> bool:
        return False

    def skipped_changes(self) -> dict[str, bool]:
        return {}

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

    def pause_for_child(self, process: int, *, stops: bool = False) -> bool:
        options = os.WEXITED | os.WNOWAIT | (os.WSTOPPED | os.WCONTINUED if stops else 0)
        return self._signals.pause(lambda: os.waitid(os.P_PID, process, options))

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
