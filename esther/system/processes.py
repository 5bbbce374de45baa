"""Starting real programs, and finding what they started."""

from __future__ import annotations

import fcntl
import os
import signal
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

from esther.system.interface import Launch

_IGNORED_BY_PYTHON = (signal.SIGPIPE, signal.SIGXFSZ)


def spawn(launch: Launch) -> int:
    with _plan(launch.descriptors) as plan:
        if launch.directory is not None or launch.umask is not None:
            return _fork_and_execute(launch, plan)
        actions = [(os.POSIX_SPAWN_CLOSE, to) if ours is None else (os.POSIX_SPAWN_DUP2, ours, to) for to, ours in plan]
        return os.posix_spawn(
            launch.program, list(launch.arguments), launch.environment,
            file_actions=actions, setsigdef=_IGNORED_BY_PYTHON, setsigmask=(),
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


def _fork_and_execute(launch: Launch, plan: list[tuple[int, int | None]]) -> int:
    """The slow way, as `posix_spawn` cannot change the directory or the umask. A pipe brings back any error."""
    reader, low_writer = os.pipe()
    writer = fcntl.fcntl(low_writer, fcntl.F_DUPFD_CLOEXEC, 10)
    os.close(low_writer)
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            child = os.fork()
        if not child:
            _execute(launch, plan, writer)
    finally:
        os.close(writer)
    with open(reader, "rb") as pipe:
        if number := int(pipe.read() or 0):
            os.waitpid(child, 0)
            raise OSError(number, os.strerror(number))
    return child


def _execute(launch: Launch, plan: list[tuple[int, int | None]], errors: int) -> None:
    try:
        for to, ours in plan:
            if ours is None:
                os.closerange(to, to + 1)
            else:
                os.dup2(ours, to)
        if launch.directory is not None:
            os.chdir(launch.directory)
        if launch.umask is not None:
            os.umask(launch.umask)
        for number in _IGNORED_BY_PYTHON:
            signal.signal(number, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_SETMASK, ())
        os.execve(launch.program, list(launch.arguments), dict(launch.environment))
    except OSError as error:
        os.write(errors, str(error.errno).encode())
    finally:
        os._exit(127)


def descendants(process: int) -> list[int]:
    """Return a process's children, theirs, and so on. Without /proc there seem to be none."""
    children: dict[int, list[int]] = {}
    for name in os.listdir("/proc") if os.path.isdir("/proc") else []:
        if name.isdecimal():
            with suppress(OSError, IndexError), open(f"/proc/{name}/stat", "rb", buffering=0) as file:
                children.setdefault(int(file.read().rpartition(b")")[2].split()[1]), []).append(int(name))
    found = [process]
    for parent in found:
        found += children.pop(parent, [])
    return found[1:]
