"""The calls that Esther makes of an operating system, at the level of descriptors and processes.

They are implemented in `real`, and in `dryrun` for dry runs. A call fails with the `OSError` that POSIX gives.
For a key with limited rights, `guarded` refuses any call that it has no rule for.

Some effects, such as a save to the store or a call to a host, are carried out by higher layers. Those are passed in
as functions, and the system decides whether to call them. So no caller has to know which system it has.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterable, Mapping, MutableMapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Literal, NoReturn, Protocol, TypeVar

from msgspec import Struct

_T = TypeVar("_T")

STDIN, STDOUT, STDERR = range(3)
TEMPORARY = ".esther-"
"""Starts the name of a file that is written only to be renamed over another."""

DRY_CHANNEL = "dry "
"""Starts the name of a channel that a dry run made."""

Events = Sequence[tuple[int, int]]
"""Descriptors, each with a mask of `select.POLLIN` and the like."""

Modes = list[Any]
"""A terminal's settings, as `termios` has them."""


class Launch(Struct, frozen=True):
    """A program to start. `descriptors` gives ours for each of its own, or None for one that is closed.

    It inherits the working directory and umask unless they are given. If it `is_read_only`, a dry run may start it.
    It joins the process `group` if one is given, and 0 is a new one. That group becomes the foreground of our
    descriptor `terminal` before the program runs.
    """

    program: str
    arguments: Sequence[str]
    environment: Mapping[str, str]
    descriptors: Mapping[int, int | None]
    directory: str | None = None
    umask: int | None = None
    is_read_only: bool = False
    group: int | None = None
    terminal: int | None = None
    limits: Mapping[int, tuple[int, int]] = {}
    """The soft and hard limit for each `resource.RLIMIT_...` that is not to be inherited."""


class Stopped(Struct, frozen=True):
    signal: int


class Continued(Struct, frozen=True):
    pass


Change = int | Stopped | Continued
"""What has become of a child. A number is its exit status, or minus the signal that killed it."""

Disposition = Literal["default", "ignore", "catch"]
"""What a process does with a signal. One that is caught is only noted, in `PosixProcesses.caught_signals`."""


Right = Literal["look", "read", "write", "write in", "run", "net", "all"]
"""To look at a file is to learn that it is there, and its status. To write in a folder leaves the folder in place."""


class Request(Struct, frozen=True):
    method: str
    url: str
    headers: Sequence[tuple[str, str]] = ()
    body: bytes | None = None


class Response(Struct, frozen=True):
    status: int
    headers: Sequence[tuple[str, str]]
    body: Iterable[bytes]
    """As the server sends it. It can be read once."""


class Files(Protocol):
    """Descriptors and paths. A program inherits no descriptor that is opened here."""

    def open(self, path: str, flags: int, mode: int = 0o666) -> int: ...

    def pipe(self) -> tuple[int, int]: ...

    def read(self, descriptor: int, size: int) -> bytes: ...

    def write(self, descriptor: int, data: bytes | memoryview) -> int: ...

    def seek(self, descriptor: int, offset: int) -> None: ...

    def open_data(self, data: bytes) -> int:
        """Open a descriptor from which these bytes can be read, however many, as for a here-document."""

    def unread(self, descriptor: int, size: int) -> None:
        """Move back over bytes that were read. This fails on a pipe or terminal, even for a size of 0."""

    def sync(self, descriptor: int) -> None: ...

    def close(self, descriptor: int) -> None: ...

    def status(self, descriptor: int) -> os.stat_result: ...

    def set_blocking(self, descriptor: int, blocks: bool) -> None: ...

    def is_inheritable(self, descriptor: int) -> bool: ...

    def poll(self, events: Events, seconds: float | None) -> dict[int, int]:
        """Wait for any of the events, or for that long, and return those that happened."""

    def close_channels(self, kept: Collection[int]) -> None:
        """Let go of the pipes and sockets that a program would not inherit. Their numbers stay taken."""

    def close_input(self) -> None:
        """Put the null device in the place of standard input."""

    def divert_output(self) -> int:
        """Send standard output to standard error, and return a descriptor for where it went before."""

    def stat(self, path: str, *, follow: bool = True) -> os.stat_result: ...

    def access(self, path: str, mode: int) -> bool: ...

    def list_directory(self, path: str) -> list[str]: ...

    def read_link(self, path: str) -> str: ...

    def real_path(self, path: str) -> str: ...

    def volume(self, path: str) -> os.statvfs_result: ...

    def make_directory(self, path: str, mode: int = 0o777) -> None: ...

    def make_link(self, target: str, path: str) -> None:
        """Make a symbolic link."""

    def remove_directory(self, path: str) -> None: ...

    def unlink(self, path: str) -> None: ...

    def rename(self, old: str, new: str) -> None: ...

    def change_mode(self, path: str, mode: int) -> None: ...

    def change_owner(self, path: str, user: int, group: int) -> None: ...

    def copy_attributes(self, source: str, target: str) -> None:
        """Copy the extended attributes, ACLs among them, as far as our rights and the target's file system allow."""

    def pinned(self, folder: str) -> AbstractContextManager[str]:
        """Give a path that leads to this folder, which must be no link, whatever takes its name meanwhile."""

    def native_path(self, path: str, *, to_write: bool) -> str | None:
        """Return a name by which a library may itself open a file and those beside it, or None if it may not."""

    def set_modified(self, path: str, nanoseconds: int | None) -> None:
        """Set a file's times, to now if none is given."""

    def working_directory(self) -> str: ...

    def change_directory(self, path: str) -> None: ...

    def umask(self, new: int | None = None) -> int:
        """Return the mask, and set it if one is given."""

    def preview(self, path: str, new: bytes | None) -> None:
        """Tell what a file is about to hold, or that it is about to go. A dry run shows that as a diff."""

    def write_store(self, write: Callable[[], object], saved: Iterable[str] = ()) -> bool:
        """Change the store, its caches or its history, and return whether that was done. `saved` are users' names."""


class Processes(Protocol):
    """Other processes, and this one."""

    def spawn(self, launch: Launch) -> int: ...

    def wait(self, process: int, *, block: bool, stops: bool = False) -> Change | None:
        """Reap a child, or return None if it still runs. With `stops`, also tell of a stop, or the end of one."""

    def fork(self) -> int:
        """Copy this process, and return 0 in the copy. A dry run refuses, so call it through `run_apart`."""

    def spawn_copy(self, launch: Launch, work: Callable[[PosixSystem], int], kept: Collection[int]) -> int:
        """Like `spawn`, but a fork does this work, with no private descriptors but those `kept`. A dry run refuses."""

    def run_apart(self, forked: Callable[[], _T], in_place: Callable[[], _T], job: str | None = None) -> _T:
        """Do work that needs a process of its own. A dry run's files are in its memory, so it works in place."""

    def skip_missing(self, command: str, *, is_read_only: bool) -> bool:
        """Return whether a command whose program is not found counts as done, and not as an error."""

    def presume(self, missing: str) -> bool:
        """Return whether to go on without something. A dry run does, if it skipped a program that may have made it."""

    def skipped_changes(self) -> dict[str, bool]:
        """Return a place to note what skipped programs would have changed. Only a dry run keeps what is put there."""

    def run_completer(self, arguments: Sequence[str], environment: Mapping[str, str], seconds: float) -> bytes:
        """Return what a program prints without a terminal, or nothing if it is late. A dry run does not start it."""

    def call_plugin(self, name: Callable[[], str], call: Callable[[], _T], unknown: Callable[[], _T]) -> _T:
        """Perform an action that is written in Python. A dry run cannot see what that does, so it skips it."""

    def discard(self, pipe: int) -> None:
        """Start a daemon that empties a pipe, for as long as a program that was left running can write to it."""

    def process_group(self) -> int: ...

    def set_process_group(self, process: int, group: int) -> None:
        """As in POSIX, process 0 is this one, and group 0 has the number of the process."""

    def members(self, group: int) -> dict[int, bool]:
        """Return the living processes of a group, each with whether it is stopped, if the system tells."""

    def exit_descriptor(self, process: int) -> int | None:
        """Open a descriptor that becomes readable when a child ends, if the system has such things."""

    def descendants(self, process: int) -> list[int]:
        """Return its children, theirs, and so on, but no daemon."""

    def kill(self, process: int, signal: int) -> None:
        """A negative number is that of a group."""

    def process_id(self) -> int: ...

    def environment(self) -> MutableMapping[str, str]: ...

    def now(self) -> int:
        """Return the time in nanoseconds since 1970."""

    def home_directory(self, user: str) -> str | None: ...


class Terminal(Protocol):
    def is_terminal(self, descriptor: int) -> bool: ...

    def is_foreground(self, descriptor: int) -> bool:
        """Whether this is a terminal whose Ctrl-C comes to us and our children."""

    def size(self, descriptor: int) -> tuple[int, int]:
        """Return the columns and rows. What is no terminal, or does not say, has 80 by 24."""

    def open_controlling(self) -> int:
        """Open the controlling terminal, in order to give it to jobs. A dry run gives it to none, and so refuses."""

    def foreground_group(self, descriptor: int) -> int: ...

    def set_foreground_group(self, descriptor: int, group: int) -> None:
        """This works from the background too, as does `set_modes`."""

    def modes(self, descriptor: int) -> Modes: ...

    def set_modes(self, descriptor: int, modes: Modes) -> None: ...


class Network(Protocol):
    def request(self, request: Request) -> Response:
        """Make one HTTP request. Any status is a response, a redirect too; getting none is an `OSError`."""

    def run_on(self, hosts: Collection[str], there: Callable[[], _T], here: Callable[[], _T], effect: str) -> _T:
        """Run work on hosts. A dry run keeps what is only for localhost in this process, where its files are."""

    def run_on_cluster(self, there: Callable[[], _T], here: Callable[[], _T], effect: str) -> _T:
        """Run work on a cluster. A dry run keeps all of it in this process."""

    def task(self, mode: str, task: _T) -> tuple[str, bool, _T]:
        """Return the start of a request to a host, in which the flag tells the host to do a dry run."""

    def control(self, action: Callable[[], _T], effect: str) -> _T | None:
        """Make a change that would outlast the run: detach or kill a remote process, or publish a channel."""

    def new_channel(self, token: str) -> str:
        """Return the name by which programs know a channel that has just been made."""

    def send(self, channel: str, send: Callable[[str], object], effect: Callable[[], str]) -> None:
        """Send a message, given the channel's token. A dry run sends only to channels that a dry run made."""

    def tokens(self, channels: Sequence[str], purpose: str) -> list[str]:
        """Return the tokens of channels that are about to be used. A dry run refuses any that no dry run made."""


def channel_token(channel: str) -> str:
    return channel.removeprefix(DRY_CHANNEL)


class Guard:
    """The rights of whoever the work is done for. These are all rights; a limited key's are in `guarded`.

    A system enforces them in each call. This is for work that makes no call, or that would ask only to pass over.
    """

    def allows(self, right: Right, subject: str = "") -> bool:
        return True

    def require(self, right: Right, subject: str) -> None:
        """Fail with a refusal unless it is allowed. The subject is a path, a program, a URL, or words for the deed."""

    def showing_working_directory(self) -> AbstractContextManager[None]:
        """Let the folders above it be looked at, for a dry run to find its place."""
        return nullcontext()


class System:
    guard: Guard = Guard()
    files: Files
    processes: Processes
    terminal: Terminal
    network: Network


class PosixFiles(Files, Protocol):
    def duplicate(self, descriptor: int) -> int:
        """Return a copy with a number from 10 up, which programs do not inherit."""

    def duplicate_to(self, descriptor: int, target: int) -> None:
        """Like `dup2`, but programs inherit `target` even if the two are the same."""


class PosixProcesses(Processes, Protocol):
    def subshell(self, work: Callable[[PosixSystem], int], *, ignoring: Collection[int] = ()) -> int:
        """Start a child that exits with what `work` returns, given the child's own system. Return its number.

        Signals that are caught here have their default there, and those in `ignoring` are ignored from the start.
        A simulated child shares our memory. It runs first, and must copy what it will change before its first call.
        """

    def execute(self, program: str, arguments: Sequence[str], environment: Mapping[str, str]) -> NoReturn:
        """Become a program. Like `spawn`, this fails with ENOEXEC for a script that has no `#!`."""

    def pause_for_child(self, process: int, *, stops: bool = False) -> bool:
        """Wait until `wait` would not block, or until there are caught signals and then return False."""

    def open_unless_signalled(self, path: str, flags: int) -> int | None:
        """Like `open`, which waits at a FIFO, but give up with None once there are caught signals."""

    def pause_for_input(self, descriptor: int) -> bool:
        """Wait until `read` would not block, or until there are caught signals and then return False."""

    def disposition(self, signal: int) -> Disposition: ...

    def set_disposition(self, signal: int, disposition: Disposition) -> None:
        """Python ignores SIGPIPE and SIGXFSZ and raises on SIGINT: a shell starts by setting each to what it reads."""

    @property
    def caught_signals(self) -> list[int]:
        """The signals that await their traps, oldest first. It is always the same list, and the caller pops it."""

    def parent_process_id(self) -> int: ...

    def identity(self) -> tuple[int, int]:
        """Return the effective user and group."""

    def times(self) -> tuple[float, float, float, float]:
        """Return the seconds of user and of system time, then the same for the children that were reaped."""

    def limit(self, resource: int) -> tuple[int, int]:
        """Return the soft and hard limits of a `resource.RLIMIT_...`."""

    def set_limit(self, resource: int, soft: int, hard: int) -> None: ...


class PosixSystem(System):
    """Adds the calls that take over a whole process, which only a POSIX shell makes.

    A dry run has them only inside a simulated process, so it cannot make them on the real one that it runs in.
    """

    files: PosixFiles
    processes: PosixProcesses
