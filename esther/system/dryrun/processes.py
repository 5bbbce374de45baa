"""The processes of a dry run: most programs are skipped, and those that only read are run.

A real program cannot use a simulated file, so it is given a temporary file instead: a copy to read, or an empty
one whose bytes are moved to the overlay as they come. Only what was started here is ever sent a signal,
except that our own group may be let go on after Ctrl-Z.
"""

from __future__ import annotations

import errno
import fcntl
import os
import signal
from collections.abc import Callable, Collection, Mapping, MutableMapping, Sequence
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, TypeVar

from msgspec.structs import replace

from esther.system.dryrun.handles import Handle
from esther.system.dryrun.inodes import Node
from esther.system.dryrun.reports import command_line
from esther.system.files import refusal
from esther.system.interface import STDIN, Change, Launch, PosixSystem
from esther.system.real.signals import signal_name
from esther.system.scratch import nameless_file, write_at
from store.model.notation import quote

if TYPE_CHECKING:
    from esther.system.dryrun.system import SimulatedSystem

_T = TypeVar("_T")
_FIRST_PROCESS = 1 << 22
"""No real process has a number this high."""
_CHUNK = 1 << 20


class _TemporaryCopy:
    def __init__(self, handle: Handle, *, is_output: bool) -> None:
        self._handle, self._is_output = handle, is_output
        self.descriptor = nameless_file()
        self._moved = 0
        handle.users += 1

    def fill(self) -> None:
        if self._is_output:
            fcntl.fcntl(self.descriptor, fcntl.F_SETFL, os.O_APPEND)
            return
        while data := self._handle.read(_CHUNK):
            write_at(self.descriptor, self._moved, data)
            self._moved += len(data)
        self._handle.unread(self._moved)

    def collect(self) -> None:
        end = os.fstat(self.descriptor).st_size if self._is_output else 0
        while self._moved < end and (data := os.pread(self.descriptor, _CHUNK, self._moved)):
            self._handle.write(data)
            self._moved += len(data)

    def close(self) -> None:
        try:
            self.collect()
            if not self._is_output:
                self._handle.offset += os.lseek(self.descriptor, 0, os.SEEK_CUR)
        finally:
            os.close(self.descriptor)
            self._handle.release()


class SimulatedProcesses:
    def __init__(self, system: SimulatedSystem) -> None:
        self._system, self._below = system, system.below.processes
        self._skipped: set[int] = set()
        self._running: dict[int, list[_TemporaryCopy]] = {}
        self._descendants: set[int] = set()
        self._has_skipped, self._skipped_changes = False, dict(self._below.skipped_changes())

    def spawn(self, launch: Launch) -> int:
        if any("\0" in word for word in launch.arguments):
            raise ValueError("embedded null byte")
        system = self._system
        with system.call_on(launch.program):
            directory = system.resolver.working
            if launch.directory is not None:
                directory = system.overlay.directory(launch.directory, os.X_OK)
            program = system.resolver.find(launch.program, start=directory)
            if not (program.is_regular and system.permissions.allows(program, os.X_OK)):
                raise refusal(errno.EACCES)
            umask = system.overlay.umask if launch.umask is None else launch.umask
            return self._start(replace(launch, umask=umask), program, directory)

    def fork(self) -> int:
        raise refusal(errno.ENOSYS)

    def spawn_copy(self, launch: Launch, work: Callable[[PosixSystem], int], kept: Collection[int]) -> int:
        raise refusal(errno.ENOSYS)

    def run_apart(self, forked: Callable[[], _T], in_place: Callable[[], _T], job: str | None = None) -> _T:
        if job is not None:
            self._system.report(f"start the job `{job}` (it is simulated here, to its end)")
        return in_place()

    def skip_missing(self, command: str, *, is_read_only: bool) -> bool:
        """What would have installed the program may have been skipped."""
        if not is_read_only:
            self._system.report(f"run {quote(command)} (skipped, and the program is not found)")
            self._has_skipped = True
        return not is_read_only

    def presume(self, missing: str) -> bool:
        if self._has_skipped:
            self._system.report(f"{missing} is not found (presumed to come from a program that was skipped)")
        return self._has_skipped or self._below.presume(missing)

    def skipped_changes(self) -> dict[str, bool]:
        return self._skipped_changes

    def run_completer(self, arguments: Sequence[str], environment: Mapping[str, str], seconds: float) -> bytes:
        return b""

    def call_plugin(self, name: Callable[[], str], call: Callable[[], _T], unknown: Callable[[], _T]) -> _T:
        self._system.report(f"call the Python function `{name()}` (skipped)")
        return unknown()

    def discard(self, pipe: int) -> None:
        """No program outlives a dry run."""

    def process_id(self) -> int:
        return self._below.process_id()

    def process_group(self) -> int:
        return self._below.process_group()

    def set_process_group(self, process: int, group: int) -> None:
        if process not in self._skipped:
            self._below.set_process_group(process, group)

    def members(self, group: int) -> dict[int, bool]:
        return self._below.members(group)

    def environment(self) -> MutableMapping[str, str]:
        return self._system.environment

    def now(self) -> int:
        return self._below.now()

    def home_directory(self, user: str) -> str | None:
        return self._below.home_directory(user)

    def _start(self, launch: Launch, program: Node, directory: Node) -> int:
        if not launch.is_read_only:
            return self._skip(launch, "skipped")
        if directory.origin is None or not _is_in_place(directory):
            return self._skip(launch, "skipped, as its directory exists only in the dry run")
        if program.content is not None or not self._is_at(os.path.join(directory.origin, launch.program), program):
            return self._skip(launch, "skipped, as the program exists only in the dry run")
        # What the program can inherit is left unsaid, as it then starts faster.
        where = None if self._is_at(".", directory) else directory.origin
        umask = None if launch.umask == self._system.below.files.umask() else launch.umask
        group = 0 if launch.group in self._skipped else launch.group
        return self._run(replace(launch, directory=where, umask=umask, group=group))

    def collect(self) -> None:
        """Bring what running programs have written into the overlay."""
        for copies in self._running.values():
            for copy in copies:
                copy.collect()

    def wait(self, process: int, *, block: bool, stops: bool = False) -> Change | None:
        if process in self._skipped:
            self._skipped.remove(process)
            return 0
        if isinstance(change := self._below.wait(process, block=block, stops=stops), int):
            self._forget(process)
        return change

    def is_skipped(self, process: int) -> bool:
        return process in self._skipped

    def _forget(self, process: int) -> None:
        for copy in self._running.pop(process, []):
            copy.close()

    def exit_descriptor(self, process: int) -> int | None:
        return os.open(os.devnull, os.O_RDONLY) if process in self._skipped else self._below.exit_descriptor(process)

    def descendants(self, process: int) -> list[int]:
        found = [] if process in self._skipped else self._below.descendants(process)
        if process in self._running or process in self._descendants:
            self._descendants.update(found)  # They stay ours when their parent has gone.
        return found

    def kill(self, process: int, number: int) -> None:
        if not 0 <= number < signal.NSIG:
            raise refusal(errno.EINVAL)
        if abs(process) in self._skipped:
            return
        is_resuming = number == signal.SIGCONT and process == -self._below.process_group()
        if is_resuming or abs(process) in self._running or process in self._descendants:
            self._below.kill(process, number)
            return
        self._below.kill(process, 0)  # This sends nothing, but fails as the signal would.
        if number:
            self._system.reporter.tell(f"kill {process} ({signal_name(number)})")

    def stop_all(self) -> None:
        for process in list(self._running):
            for member in (process, *self._below.descendants(process)):
                with suppress(OSError):
                    self._below.kill(member, signal.SIGKILL)
            with suppress(ChildProcessError):
                self._below.wait(process, block=True)
            self._forget(process)

    def _skip(self, launch: Launch, warning: str) -> int:
        self._system.reporter.tell(f"run {command_line(launch.arguments)} ({warning}: no output, status 0)")
        process = _FIRST_PROCESS + next(self._system.serials)
        self._skipped.add(process)
        self._has_skipped = True
        return process

    def _run(self, launch: Launch) -> int:
        copies: dict[tuple[Handle, bool], _TemporaryCopy] = {}
        with ExitStack() as until_started, ExitStack() as on_failure:

            def substitute(theirs: int, ours: int) -> int:
                handle = self._system.handles.get(ours)
                if handle is None and not self._is_harmless(ours):
                    self._system.reporter.tell(f"write /dev/fd/{ours} (dropped)")
                    until_started.callback(os.close, sink := os.open(os.devnull, os.O_RDWR))
                    return sink
                if handle is None or handle.is_direct or handle.node.is_directory:
                    return ours
                is_output = handle.writes and not (handle.reads and theirs == STDIN)
                if (handle, is_output) not in copies:
                    copy = copies[handle, is_output] = _TemporaryCopy(handle, is_output=is_output)
                    on_failure.callback(copy.close)
                    copy.fill()
                return copies[handle, is_output].descriptor

            given = {to: None if ours is None else substitute(to, ours) for to, ours in launch.descriptors.items()}
            process = self._below.spawn(replace(launch, descriptors=given))
            self._running[process] = list(copies.values())
            on_failure.pop_all()
        return process

    def _is_harmless(self, descriptor: int) -> bool:
        is_read_only = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY
        is_nameless = not os.fstat(descriptor).st_nlink  # As are the copies of a nested dry run.
        return is_read_only or is_nameless or self._system.handles.passes_through(descriptor)

    def _is_at(self, path: str, node: Node) -> bool:
        """Whether a real program would find the node by that path."""
        try:
            return os.path.samestat(self._system.below.files.stat(path), node.status())
        except OSError:
            return False


def _is_in_place(directory: Node) -> bool:
    """Whether the simulation has neither moved nor removed a real directory."""
    return directory.origin == "." or (directory.links > 0 and directory.path() == directory.origin)
