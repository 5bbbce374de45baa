"""Starting real programs, and finding what they started."""

from __future__ import annotations

import fcntl
import gc
import os
import resource
import select
import signal
import sys
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress

from esther.system.interface import STDERR, Launch
from esther.system.real.signals import FROM_KEYS, Signals
from esther.system.real.terminals import RealTerminal
from famke.signals import handlers

_STOPS = (signal.SIGTSTP, signal.SIGTTIN, signal.SIGTTOU)
_LOOK_MILLISECONDS = 20


def spawn(launch: Launch, defaults: Collection[int]) -> int:
    """The signals in `defaults` get their default action, even if we ignore them."""
    with _plan(launch.descriptors) as plan:
        if launch.directory is not None or launch.umask is not None or launch.group is not None or launch.limits:
            return _fork_and_execute(launch, plan, defaults)
        actions = [(os.POSIX_SPAWN_CLOSE, to) if ours is None else (os.POSIX_SPAWN_DUP2, ours, to) for to, ours in plan]
        return os.posix_spawn(
            launch.program, list(launch.arguments), launch.environment,
            file_actions=actions, setsigdef=defaults, setsigmask=(),
        )  # fmt: skip


@contextmanager
def _plan(descriptors: Mapping[int, int | None]) -> Iterator[list[tuple[int, int | None]]]:
    """Give moves that can be made in any order: a source that is also a target is first copied out of the way."""
    moves = {to: ours for to, ours in descriptors.items() if ours != to or to > 2}
    copies = {}
    try:
        for ours in {ours for ours in moves.values() if ours is not None and ours in moves}:
            copies[ours] = fcntl.fcntl(ours, fcntl.F_DUPFD_CLOEXEC, max(moves) + 1)
        yield [(to, None if ours is None else copies.get(ours, ours)) for to, ours in moves.items()]
    finally:
        for copy in copies.values():
            os.close(copy)


def _fork_and_execute(launch: Launch, plan: list[tuple[int, int | None]], defaults: Collection[int]) -> int:
    """The slow way, as `posix_spawn` cannot set the directory, umask or terminal. A pipe brings back any error."""
    reader, low_writer = os.pipe()
    writer = fcntl.fcntl(low_writer, fcntl.F_DUPFD_CLOEXEC, 10)
    os.close(low_writer)
    try:
        if not (child := fork()):
            _execute(launch, plan, defaults, writer)
    finally:
        os.close(writer)
    with open(reader, "rb") as pipe:
        _let_execute(child, reader)
        if number := int(pipe.read() or 0):
            os.waitpid(child, 0)
            raise OSError(number, os.strerror(number))
    return child


def _let_execute(child: int, errors: int) -> None:
    """A child that is stopped before `exec` would keep us waiting, so its stop is put off until after that."""
    poller, stops = select.poll(), list[int]()
    poller.register(errors, select.POLLIN)
    while not poller.poll(_LOOK_MILLISECONDS):
        with suppress(ChildProcessError):  # It has just ended.
            if stopped := os.waitid(os.P_PID, child, os.WSTOPPED | os.WNOHANG):
                stops.append(stopped.si_status)
                os.kill(child, signal.SIGCONT)
    for number in stops[-1:]:
        with suppress(PermissionError):
            os.kill(child, number)


def _execute(launch: Launch, plan: list[tuple[int, int | None]], defaults: Collection[int], errors: int) -> None:
    try:
        _set_up_child(launch, plan)
        handlers.install(handlers.DEFAULT, *defaults, *filter(handlers.is_caught, FROM_KEYS))
        handlers.unblock_all()
        os.execve(launch.program, list(launch.arguments), dict(launch.environment))
    except OSError as error:
        os.write(errors, str(error.errno).encode())
    finally:
        os._exit(127)


def _set_up_child(launch: Launch, plan: list[tuple[int, int | None]]) -> None:
    if launch.group is not None:
        handlers.install(handlers.DEFAULT, *filter(handlers.is_caught, _STOPS))
        os.setpgid(0, launch.group)
    if launch.terminal is not None:
        RealTerminal().set_foreground_group(launch.terminal, os.getpgrp())
    for to, ours in plan:
        if ours is None:
            os.closerange(to, to + 1)
        else:
            os.dup2(ours, to)
    if launch.directory is not None:
        os.chdir(launch.directory)
    if launch.umask is not None:
        os.umask(launch.umask)
    for kind, limits in launch.limits.items():
        resource.setrlimit(kind, limits)


def spawn_copy(launch: Launch, work: Callable[[], int], kept: Collection[int]) -> int:
    """Like `spawn`, but the child does this work. As after `exec`, our handlers and private descriptors go."""
    with _plan(launch.descriptors) as plan:
        if child := fork():
            if launch.group is not None:
                with suppress(OSError):  # Both sides do this, as either may run first.
                    os.setpgid(child, launch.group)
            return child
        status = 127
        try:
            gc.freeze()  # Nothing of the parent's may be collected, and close a number that is now another file's.
            _set_up_child(launch, plan)
            for descriptor in {int(name) for name in os.listdir("/dev/fd")}.difference(kept):
                with suppress(OSError):
                    if not os.get_inheritable(descriptor):
                        os.close(descriptor)
            handlers.drop_all()
            handlers.unblock_all()
            status = work()
        except OSError as error:
            os.write(STDERR, f"{launch.arguments[0]}: {error.strerror}\n".encode(errors="surrogateescape"))
        except Exception:
            sys.excepthook(*sys.exc_info())
        finally:
            os._exit(status & 0xFF)


def fork() -> int:
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return os.fork()


def subshell(work: Callable[[], int], signals: Signals, ignoring: Collection[int]) -> int:
    with signals.held(ignoring) as start_afresh:
        if child := fork():
            return child
        start_afresh()
    status = 2
    try:
        status = work()
    except Exception:
        sys.excepthook(*sys.exc_info())
    finally:
        os._exit(status & 0xFF)


def members(group: int) -> dict[int, bool]:
    """Without /proc there seem to be none."""
    found = {}
    for name in filter(str.isdecimal, os.listdir("/proc") if os.path.isdir("/proc") else []):
        with suppress(OSError, ValueError), open(f"/proc/{name}/stat", "rb", buffering=0) as file:
            state, _, its_group = file.read().rpartition(b")")[2].split()[:3]
            if int(its_group) == group and state not in b"ZX":
                found[int(name)] = state == b"T"
    return found
