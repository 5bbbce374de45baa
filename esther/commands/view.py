"""A shell's view of a system that it shares with others in one process.

Commands take turns in strands, so none may move the process's descriptors, directory, umask or limits. A view has its
own, and translates each call. A copy of one is to a subshell what `fork` gives to sh's. Where a call would block, the
other strands get their turn.
"""

from __future__ import annotations

import errno
import os
import re
import resource
import select
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import Any, cast

from esther.effects.context import Context
from esther.posix.errors import WordError
from esther.system import files
from esther.system.interface import STDERR, STDIN, STDOUT, Disposition, Events, Launch, PosixSystem
from esther.system.waiting import READABLE, WRITABLE
from famke.signals import handlers

STANDARD = (STDIN, STDOUT, STDERR)
_FIRST_PRIVATE = 63
_TURN_SECONDS, _LOOK_SECONDS = 0.002, 0.1
_NUMBERED = re.compile(r"/(?:dev|proc/self)/fd/([0-9]{1,9})")


class ReaderGone(BaseException):
    """Ends a shell that writes to a closed pipe, as SIGPIPE would end its process."""


class _Open:
    """A descriptor of the process. It is closed with the last entry that refers to it, if it is `ours` to close."""

    def __init__(self, number: int, ours: Callable[[int], None] | None = None) -> None:
        self.number, self._close, self.users = number, ours, 0

    def share(self) -> _Open:
        self.users += 1
        return self

    def release(self) -> None:
        self.users -= 1
        if not self.users and self._close is not None:
            self._close(self.number)


class View:
    def __init__(self, context: Context, original: View | None = None) -> None:
        self.context, self.guard, self.network = context, context.system.guard, context.system.network
        self.files, self.processes, self.terminal = ViewFiles(context), ViewProcesses(self), _Terminal(self)
        if original is not None:
            self.files.copy_from(original.files)
            self.processes.limits = dict(original.processes.limits)

    @property
    def system(self) -> PosixSystem:
        return cast(PosixSystem, self)

    def launch(self, program: str, arguments: Sequence[str], environment: Mapping[str, str], **more: Any) -> Launch:
        """Describe a program that inherits this view."""
        own, limits = self.files, self.processes.limits
        return Launch(program, arguments, environment, own.inherited(), own.directory, own.mask, limits=limits, **more)

    def close(self) -> None:
        self.processes.handlers.close()
        for number in list(self.files.table):
            self.files.put(number, None)


class ViewFiles:
    _BY_DESCRIPTOR = frozenset({"seek", "sync", "status", "set_blocking", "unread"})
    _BY_PATH = frozenset({"list_directory", "read_link", "real_path", "unlink", "make_directory", "change_mode"})

    def __init__(self, context: Context) -> None:
        self._context, self._below, self._waiter = context, context.system.files, context.waiter
        self.table: dict[int, _Open | None] = {number: _Open(number) for number in STANDARD}
        """None hides a descriptor that this process inherited."""
        self._private: set[int] = set()
        self.directory: str | None = None
        self.mask: int | None = None
        """Like the directory, it is None while it is the process's."""
        self._turn_ends = 0.0

    def __getattr__(self, name: str) -> Any:
        if name not in self._BY_DESCRIPTOR | self._BY_PATH:
            raise AttributeError(name)
        call, translated = getattr(self._below, name), self.real if name in self._BY_DESCRIPTOR else self.resolved
        return lambda first, *rest: call(translated(first), *rest)

    def copy_from(self, original: ViewFiles) -> None:
        self.table = {number: entry and entry.share() for number, entry in original.table.items()}
        self._private, self.directory, self.mask = set(original._private), original.directory, original.mask

    def take(self, descriptors: Iterable[int], other: ViewFiles) -> None:
        for descriptor in descriptors:
            self.put(descriptor, other.table[descriptor])

    # The table

    def real(self, descriptor: int) -> int:
        return self._entry(descriptor).number

    def inherited(self) -> dict[int, int | None]:
        """Return the descriptors that a program gets, each with the process's number for it."""
        return {to: entry.number if entry else None for to, entry in self.table.items() if to not in self._private}

    def adopt(self, real: int, descriptor: int | None = None, *, owns: bool = True) -> int:
        """Take a descriptor of the process. Without a number of its own it is private, as if just opened."""
        entry = _Open(real, self._below.close if owns else None)
        return self._add(entry) if descriptor is None else self.put(descriptor, entry)

    def put(self, descriptor: int, entry: _Open | None) -> int:
        old, self.table[descriptor] = self.table.get(descriptor), entry and entry.share()
        self._private.discard(descriptor)
        if entry is None and descriptor > STDERR and not self._is_inherited(descriptor):
            del self.table[descriptor]
        if old is not None:
            old.release()
        return descriptor

    def _add(self, entry: _Open) -> int:
        descriptor = _FIRST_PRIVATE
        while descriptor in self.table:
            descriptor += 1
        self._private.add(self.put(descriptor, entry))
        return descriptor

    def _entry(self, descriptor: int) -> _Open:
        if descriptor not in self.table and self._is_inherited(descriptor):
            return _Open(descriptor)
        if (entry := self.table.get(descriptor)) is None:
            raise files.refusal(errno.EBADF)
        return entry

    def _is_inherited(self, descriptor: int) -> bool:
        """A limited caller has no right to what the host's process was given."""
        with suppress(OSError, OverflowError):
            return self._below.is_inheritable(descriptor) and self._context.system.guard.allows("all")
        return False

    def duplicate(self, descriptor: int) -> int:
        return self._add(self._entry(descriptor))

    def duplicate_to(self, descriptor: int, target: int) -> None:
        self.put(target, self._entry(descriptor))

    def is_inheritable(self, descriptor: int) -> bool:
        self._entry(descriptor)
        return descriptor not in self._private

    def close(self, descriptor: int) -> None:
        self._entry(descriptor)
        self.put(descriptor, None)

    def open(self, path: str, flags: int, mode: int = 0o666) -> int:
        if (descriptor := descriptor_named(path)) is not None:
            return self.duplicate(descriptor)
        if self.mask is None or not flags & os.O_CREAT:
            return self.adopt(self._below.open(self.resolved(path), flags, mode))
        outer = self._below.umask(self.mask)
        try:
            return self.adopt(self._below.open(self.resolved(path), flags, mode))
        finally:
            self._below.umask(outer)

    def open_data(self, data: bytes) -> int:
        return self.adopt(self._below.open_data(data))

    def pipe(self) -> tuple[int, int]:
        reader, writer = self._below.pipe()
        return self.adopt(reader), self.adopt(writer)

    # Reading and writing

    def read(self, descriptor: int, size: int) -> bytes:
        if (real := self.real(descriptor)) == STDIN:
            self._context.require_input("The command")
        self._waiter.until_ready(real, READABLE)
        return self._below.read(real, size)

    def write(self, descriptor: int, data: bytes | memoryview) -> int:
        """In a strand, write only what surely fits, and let the reader have it soon."""
        real = self.real(descriptor)
        try:
            if self._waiter.strand is None:
                return self._below.write(real, data)
            self._waiter.until_ready(real, WRITABLE)
            written = self._below.write(real, data[: select.PIPE_BUF])
        except BrokenPipeError:
            raise ReaderGone from None
        if time.monotonic() > self._turn_ends:
            self._waiter.pause([], 0.0)
            self._turn_ends = time.monotonic() + _TURN_SECONDS
        return written

    def poll(self, events: Events, seconds: float | None) -> dict[int, int]:
        wanted = [(self.real(descriptor), mask) for descriptor, mask in events]
        deadline, ready = None if seconds is None else time.monotonic() + seconds, self._below.poll(wanted, 0)
        while not ready and (deadline is None or time.monotonic() < deadline):
            ready = self._waiter.wait(wanted, deadline)
        return {descriptor: ready[real] for descriptor, _ in events if (real := self.real(descriptor)) in ready}

    # Paths

    def resolved(self, path: str) -> str:
        if "\0" in path:
            raise WordError("A path cannot hold a null character")
        return os.path.join(self.directory, path) if self.directory and path else path

    def stat(self, path: str, *, follow: bool = True) -> os.stat_result:
        if (descriptor := descriptor_named(path)) is not None:
            return self._below.status(self.real(descriptor))
        return self._below.stat(self.resolved(path), follow=follow)

    def access(self, path: str, mode: int) -> bool:
        if (descriptor := descriptor_named(path)) is not None:
            return self.table.get(descriptor) is not None and not mode & os.X_OK
        return self._below.access(self.resolved(path), mode)

    def working_directory(self) -> str:
        return self.directory or self._below.working_directory()

    def change_directory(self, path: str) -> None:
        self._below.stat(path := self.resolved(path))
        self._below.stat(path + "/.")  # This fails as `chdir` would.
        self.directory = self._below.real_path(path)

    def umask(self, new: int | None = None) -> int:
        old = self._below.umask() if self.mask is None else self.mask
        self.mask = self.mask if new is None else new
        return old

    def move_process(self) -> None:
        """Make this view's directory and umask the process's."""
        directory, mask, self.directory, self.mask = self.directory, self.mask, None, None
        if mask is not None:
            self._below.umask(mask)
        if directory is not None:
            with suppress(OSError):  # It has been removed since.
                self._below.change_directory(directory)


def descriptor_named(path: str) -> int | None:
    if not path.startswith(("/dev/", "/proc/")):
        return None
    return int(found[1]) if (found := _NUMBERED.fullmatch(path)) else files.standard_descriptor(path)


class ViewProcesses:
    """Signals belong to the whole process, so a view catches or ignores one only until it is closed."""

    _PASSED = frozenset({
        "wait", "kill", "process_id", "process_group", "members", "descendants", "exit_descriptor", "now",
        "home_directory", "environment", "presume", "run_apart",
    })  # fmt: skip
    parent_process_id = staticmethod(os.getppid)

    def __init__(self, view: View) -> None:
        self._view = view
        self.caught_signals: list[int] = []
        self.limits: dict[int, tuple[int, int]] = {}
        """These hold for programs, as Esther could not work under some."""
        self.handlers = ExitStack()
        self._dispositions: dict[int, Disposition] = {}

    def __getattr__(self, name: str) -> Any:
        if name not in self._PASSED:
            raise AttributeError(name)
        return getattr(self._view.context.system.processes, name)

    def identity(self) -> tuple[int, int]:
        return os.geteuid(), os.getegid()

    def times(self) -> tuple[float, float, float, float]:
        return os.times()[:4]

    def limit(self, kind: int) -> tuple[int, int]:
        return self.limits.get(kind) or resource.getrlimit(kind)

    def set_limit(self, kind: int, soft: int, hard: int) -> None:
        self._view.guard.require("all", "set a limit")
        if _exceeds(soft, hard):
            raise files.refusal(errno.EINVAL)
        if _exceeds(hard, self.limit(kind)[1]) and os.geteuid():
            raise files.refusal(errno.EPERM)
        self.limits[kind] = soft, hard

    def disposition(self, number: int) -> Disposition:
        return "ignore" if handlers.is_ignored(number) and number not in handlers.IGNORED_BY_PYTHON else "default"

    def set_disposition(self, number: int, disposition: Disposition) -> None:
        self._view.guard.require("all", "trap a signal")
        self._dispositions[number] = disposition
        self.handlers.close()
        for each, chosen in self._dispositions.items():
            if chosen != "default":
                handler = self._note if chosen == "catch" else handlers.IGNORE
                self.handlers.enter_context(handlers.handling(handler, each))

    def _note(self, number: int, _frame: object) -> None:
        if number not in self.caught_signals:
            self.caught_signals.append(number)

    def pause_for_input(self, descriptor: int) -> bool:
        while not self.caught_signals and not self._view.files.poll([(descriptor, READABLE)], _LOOK_SECONDS):
            pass
        return not self.caught_signals


def _exceeds(limit: int, other: int) -> bool:
    return other != resource.RLIM_INFINITY and (limit == resource.RLIM_INFINITY or limit > other)


class _Terminal:
    def __init__(self, view: View) -> None:
        self._view, self._below = view, view.context.system.terminal

    def __getattr__(self, name: str) -> Any:
        call = getattr(self._below, name)
        return lambda descriptor, *rest: call(self._view.files.real(descriptor), *rest)

    def is_terminal(self, descriptor: int) -> bool:
        with suppress(OSError):
            return self._below.is_terminal(self._view.files.real(descriptor))
        return False

    def open_controlling(self) -> int:
        """Jobs are given the terminal by the prompt, whatever `set -m` says."""
        raise files.refusal(errno.ENXIO)
