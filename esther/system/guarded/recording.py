"""Reports each program that is started, each file that is changed and each request that is sent.

A change is reported by its real path, and only the first time: a loop that appends to one file gives one entry. What a
program does is not seen.
"""

from __future__ import annotations

import os
import shlex
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING, Any, NoReturn

from esther.system.files import standard_descriptor
from esther.system.interface import TEMPORARY, Launch, PosixFiles, PosixSystem, Request, Response

if TYPE_CHECKING:
    from famke.wire.events import Kind

Report = Callable[["Kind", str], object]
"""Takes the kind of an event, and its text."""

_CHANGING = os.O_CREAT | os.O_TRUNC | os.O_RDWR
_MOST_REMEMBERED = 100_000


class RecordedSystem(PosixSystem):
    """If it `reports_first`, a report that fails prevents the change, and a change that fails is reported too."""

    files: _Files

    def __init__(self, below: PosixSystem, report: Report, *, reports_first: bool = False) -> None:
        self.report = report
        self.files = _Files(below.files, report, reports_first=reports_first)
        self.processes = _Processes(self, below, report)
        self.terminal, self.network = below.terminal, _Network(below.network, report)

    def around(self, below: PosixSystem) -> RecordedSystem:
        """Return another system that reports to the same place. This one finishes for both."""
        system = RecordedSystem(below, self.report, reports_first=self.files.reports_first)
        system.files.owner, system.files.staged = self.files.owner, self.files.staged
        return system

    def finish(self) -> None:
        """Report the temporary files that were neither renamed nor removed."""
        while self.files.staged:
            self.files.tell("write", self.files.staged.pop())


class _Recorded:
    def __init__(self, below: Any, report: Report) -> None:
        self._below, self._report = below, report

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, found := getattr(self._below, name))
        return found


class _Files(_Recorded):
    _below: PosixFiles

    def __init__(self, below: PosixFiles, report: Report, *, reports_first: bool) -> None:
        super().__init__(below, report)
        self.reports_first = reports_first
        self.owner = os.getpid()
        """The process that will finish, and so may hold something back."""
        self.staged: set[str] = set()
        """Files that are written in order to be renamed. They are reported under the name that they get."""
        self._reported: set[tuple[str, ...]] = set()

    def tell(self, *event: str) -> None:
        if event in self._reported or event[1] in self.staged:
            return
        if len(self._reported) >= _MOST_REMEMBERED:
            self._reported.clear()
        self._report("file", shlex.join(event))
        self._reported.add(event)

    @contextmanager
    def _changing(self, *event: str) -> Iterator[None]:
        if self.reports_first:
            self.tell(*event)
        yield
        self.tell(*event)

    @contextmanager
    def _making(self, verb: str, real: str, *, is_new: bool) -> Iterator[None]:
        if is_new and os.path.basename(real).startswith(TEMPORARY) and os.getpid() == self.owner:
            yield
            self.staged.add(real)
        else:
            with self._changing(verb, real):
                yield

    def opening(self, path: str, flags: int) -> AbstractContextManager[None]:
        """A file that is opened with `O_WRONLY` alone is as a rule only tried."""
        changes = flags & _CHANGING or (flags & os.O_WRONLY and (flags & os.O_APPEND or self.reports_first))
        if not changes or path == os.devnull or standard_descriptor(path) is not None:
            return nullcontext()
        return self._making("write", _real(path), is_new=bool(flags & os.O_EXCL))

    def open(self, path: str, flags: int, mode: int = 0o666) -> int:
        with self.opening(path, flags):
            return self._below.open(path, flags, mode)

    def make_directory(self, path: str, mode: int = 0o777) -> None:
        with self._changing("mkdir", _entry(path)):
            self._below.make_directory(path, mode)

    def make_link(self, target: str, path: str) -> None:
        with self._making("link", _entry(path), is_new=True):
            self._below.make_link(target, path)

    def remove_directory(self, path: str) -> None:
        with self._changing("remove", _entry(path)):
            self._below.remove_directory(path)

    def unlink(self, path: str) -> None:
        real = _entry(path)
        with self._changing("remove", real) if os.path.lexists(real) else nullcontext():
            self._below.unlink(path)
        self.staged.discard(real)

    def rename(self, old: str, new: str) -> None:
        source, target = _entry(old), _entry(new)
        with self._changing(*(("write", target) if source in self.staged else ("rename", source, target))):
            self._below.rename(old, new)
        self.staged.discard(source)

    def change_mode(self, path: str, mode: int) -> None:
        with self._changing("chmod", _real(path)):
            self._below.change_mode(path, mode)

    def change_owner(self, path: str, user: int, group: int) -> None:
        with self._changing("chown", _real(path)):
            self._below.change_owner(path, user, group)

    def set_modified(self, path: str, nanoseconds: int | None) -> None:
        with self._changing("touch", _real(path)):
            self._below.set_modified(path, nanoseconds)


class _Processes(_Recorded):
    def __init__(self, system: RecordedSystem, below: PosixSystem, report: Report) -> None:
        super().__init__(below.processes, report)
        self._system, self._processes = system, below.processes

    def spawn(self, launch: Launch) -> int:
        self._starting(os.path.join(launch.directory or "", launch.program), launch.arguments)
        return self._processes.spawn(launch)

    def execute(self, program: str, arguments: Sequence[str], environment: Mapping[str, str]) -> NoReturn:
        self._starting(program, arguments)
        self._processes.execute(program, arguments, environment)

    def _starting(self, program: str, arguments: Sequence[str]) -> None:
        """The file is named, and not what the caller calls it. The environment may hold secrets, and is left out."""
        self._report("program", shlex.join([_entry(program), *arguments[1:]]))

    def spawn_copy(self, launch: Launch, work: Callable[[PosixSystem], int], kept: Collection[int]) -> int:
        return self._processes.spawn_copy(launch, lambda below: work(self._system.around(below)), kept)

    def subshell(self, work: Callable[[PosixSystem], int], *, ignoring: Collection[int] = ()) -> int:
        return self._processes.subshell(lambda _: work(self._system), ignoring=ignoring)

    def open_unless_signalled(self, path: str, flags: int) -> int | None:
        with self._system.files.opening(path, flags):
            return self._processes.open_unless_signalled(path, flags)


class _Network(_Recorded):
    def request(self, request: Request) -> Response:
        """A URL's password, path and query may all be secrets."""
        from esther.system.real import http

        host, port = http.address(request.url)
        self._report("net", f"{request.method} {host}:{port}")
        response: Response = self._below.request(request)
        return response


def _real(path: str) -> str:
    with suppress(OSError):
        return os.path.realpath(path)
    return path


def _entry(path: str) -> str:
    """Return the real path of a name itself, which may be a link."""
    folder, name = os.path.split(path.rstrip("/") or path)
    return os.path.join(_real(folder), name)
