"""A limited caller's programs and signals."""

from __future__ import annotations

import errno
import os
import re
from collections.abc import Callable, Collection, Mapping, MutableMapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, NoReturn, TypeVar

from msgspec.structs import replace

from esther.system.files import refusal, write_text
from esther.system.guarded.policy import Denied, shown
from esther.system.guarded.wrappers import Limited
from esther.system.interface import STDERR, Launch, PosixProcesses, PosixSystem

if TYPE_CHECKING:
    from esther.system.guarded.system import LimitedSystem

_T = TypeVar("_T")
MOST_PROCESSES = 32
_CANNOT_RUN, _UNLIMITED, _RLIMIT_LOCKS = 126, -1, 10
_SETTABLE = re.compile(
    r"(?s)(?:LANG|LANGUAGE|LC_[A-Z_]+|TERM|COLUMNS|LINES|NO_COLOR)=[\w.,:@+-]*"
    r"|TZ=(?:[\w+-]+/)*[\w<>,:+-]*|CALLER_\w+=(?!\(\)).*"
)
"""The variables that a caller may give a program. None can name a file or hold a function of bash."""
_OF_THE_SHELL = re.compile(r"PATH|PWD|OLDPWD|TMPDIR|ESTHER_\w+")
"""These are for Esther itself. A program gets the host's."""


class LimitedProcesses(Limited):
    PASSED = frozenset({
        "wait", "run_apart", "presume", "skipped_changes", "discard", "process_group", "members",
        "exit_descriptor", "process_id", "now", "pause_for_child", "pause_for_input", "disposition", "set_disposition",
        "skip_missing", "caught_signals", "parent_process_id", "identity", "times", "limit",
    })  # fmt: skip
    REFUSED = {  # noqa: RUF012
        "call_plugin": "run Python code",
        "run_completer": "complete a command",
        "set_process_group": "control jobs",
    }

    def __init__(self, system: LimitedSystem, below: PosixProcesses) -> None:
        super().__init__(below, system.guard)
        self._system, self._below = system, below
        self._started: set[int] = set()

    # Programs

    def spawn(self, launch: Launch) -> int:
        self._require_room()
        return self._note(self._starting(launch, self._below.spawn))

    def execute(self, program: str, arguments: Sequence[str], environment: Mapping[str, str]) -> NoReturn:
        def become(launch: Launch) -> NoReturn:
            self._below.execute(launch.program, launch.arguments, launch.environment)

        self._starting(Launch(program, arguments, environment, {}), become)

    def _starting(self, launch: Launch, start: Callable[[Launch], _T]) -> _T:
        """What starts is the granted path under its own name, so nothing of the caller's is looked up again."""
        if (program := self._policy.program(os.path.join(launch.directory or "", launch.program))) is None:
            raise self._policy.denied_program(launch.program)
        launch, arguments = self._placed(launch), launch.arguments[1:]
        launch = replace(launch, environment=self._environment_for(program, launch.environment))
        try:
            return start(replace(launch, program=program, arguments=[os.path.basename(program), *arguments]))
        except OSError as error:
            if error.errno != errno.ENOEXEC:
                raise
        return start(replace(launch, program="/bin/sh", arguments=["sh", program, *arguments]))

    def _placed(self, launch: Launch) -> Launch:
        if launch.directory is None:
            return launch
        with self._system.files.directory(launch.directory) as place:
            return replace(launch, directory=place.real)

    def _environment_for(self, program: str, asked: Mapping[str, str]) -> dict[str, str]:
        given = {name: value for name, value in self._below.environment().items() if name not in ("PWD", "OLDPWD")}
        for name, value in asked.items() - given.items():
            if "=" not in name and _SETTABLE.fullmatch(f"{name}={value}"):
                given[name] = value
            elif not _OF_THE_SHELL.fullmatch(name):
                raise self._policy.denied(f"run {program} with this value of {shown(name)}", _why_not_settable(name))
        return given | {"PATH": os.pathsep.join(self._policy.search_path)}

    def environment(self) -> MutableMapping[str, str]:
        return self._environment

    @cached_property
    def _environment(self) -> dict[str, str]:
        """A copy, so that a caller cannot steer this process: its proxy, certificates, limits or temporary files."""
        return dict(self._below.environment())

    def home_directory(self, user: str) -> str | None:
        if (home := self._below.home_directory(user)) is None or not self._policy.allows("look", home):
            raise self._policy.denied(f"look up the user {shown(user)}", "it lacks the right read= to that home")
        return home

    # Copies of this process, which keep its rights

    def _require_room(self) -> None:
        """The kernel counts only its own processes, and not their forks. The first needs no counting."""
        is_alone = not self._started and self._below.process_id() == self._system.first_process
        if not is_alone and len(self._below.members(self._below.process_group())) >= MOST_PROCESSES:
            raise self._policy.denied(f"have more than {MOST_PROCESSES} processes in one call")

    def fork(self) -> int:
        self._require_room()
        return self._note(self._below.fork())

    def spawn_copy(self, launch: Launch, work: Callable[[PosixSystem], int], kept: Collection[int]) -> int:
        def in_copy(below: PosixSystem) -> int:
            return _until_denied(work, self._system.around(below))

        self._require_room()
        return self._note(self._below.spawn_copy(self._placed(launch), in_copy, kept))

    def subshell(self, work: Callable[[PosixSystem], int], *, ignoring: Collection[int] = ()) -> int:
        self._require_room()
        return self._note(self._below.subshell(lambda _: _until_denied(work, self._system), ignoring=ignoring))

    def open_unless_signalled(self, path: str, flags: int) -> int | None:
        return self._system.files.opening(path, flags, self._below.open_unless_signalled)

    def set_limit(self, resource: int, soft: int, hard: int) -> None:
        """The limit on locks marks a process as this caller's."""
        pairs = zip((soft, hard), self._below.limit(resource), strict=True)
        if resource == _RLIMIT_LOCKS or any(old != _UNLIMITED and not 0 <= new <= old for new, old in pairs):
            raise self._policy.denied("raise a limit")
        self._below.set_limit(resource, soft, hard)

    # Signals

    def _note(self, process: int) -> int:
        self._started.add(process)
        return process

    def descendants(self, process: int) -> list[int]:
        found = self._below.descendants(process)
        self._started.update(found if process in self._started else ())
        return found

    def kill(self, process: int, signal: int) -> None:
        targets = [process] if process > 0 else list(self._below.members(-process)) if process < -1 else []
        if targets and all(map(self._is_ours, targets)):
            self._below.kill(process, signal)
        elif process and abs(process) in self._started:  # It has ended, and its number may be another's by now.
            raise refusal(errno.ESRCH)
        else:
            raise self._policy.denied(f"signal the process {process}", "it may signal only what it has started")

    def _is_ours(self, process: int) -> bool:
        """Famke's process leads a session, so the others in it come from there. A child may have left it."""
        with suppress(OSError):
            if process != self._system.first_process == os.getsid(process):
                return True
            os.waitid(os.P_PID, process, os.WEXITED | os.WNOHANG | os.WNOWAIT)
            return True
        return False


def _why_not_settable(name: str) -> str:
    if _SETTABLE.fullmatch(f"{name}="):
        return "it could name a file or hold a function of bash"
    return (
        "a variable can make a program run other code, so it may set only the language, time zone and terminal, "
        "and names that start with CALLER_\n"
        f"call it CALLER_{shown(name)} if the program reads that, or give the value on standard input\n"
        "otherwise the host's owner can offer a function that sets it, with `famke trust KEY --only NAME`"
    )


def _until_denied(work: Callable[[PosixSystem], int], system: PosixSystem) -> int:
    """A refusal ends a copy of sh, as its other errors do."""
    try:
        return work(system)
    except Denied as denied:
        with suppress(OSError):
            write_text(system, STDERR, f"sh: {denied.message}\n")
        return _CANNOT_RUN
