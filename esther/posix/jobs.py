"""The table of jobs, for `esther sh` and the typed shell alike.

A job is listed from its start until its end has been reported, or waited for. Children are waited for by process id,
never with -1, so other children of the same process are left alone.
"""

from __future__ import annotations

import signal
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from copy import copy
from typing import TYPE_CHECKING, Any, Generic, Protocol, Self, TypeVar

from esther.posix.errors import NOT_FOUND, SIGNALLED, ShellError
from esther.system.interface import Change, Modes, PosixSystem, Stopped, System

if TYPE_CHECKING:
    from esther.posix.syntax import tree

REQUESTS_TO_END = signal.SIGTERM, signal.SIGHUP, signal.SIGINT
TERMINAL_STOPS = signal.SIGTTIN, signal.SIGTTOU
PAUSE_SECONDS = 0.01
_TABLE_LIMIT = 1024


class Job:
    """`changes` has each process in the order of the pipeline, with what last became of it."""

    number = 0
    group: int | None = None  # Only under job control.
    modes: Modes | None = None  # The terminal's, when it stopped.
    needs_report = was_warned_of = was_asked_to_end = is_disowned = False

    def __init__(self, system: System, command: tree.Command | str, processes: Iterable[int] = ()) -> None:
        self.system, self._command, self.owner = system, command, system.processes.process_id()
        self.changes: dict[int, Change | None] = dict.fromkeys(processes)

    @property
    def text(self) -> str:
        if isinstance(self._command, str):
            return self._command
        from esther.posix.syntax.printer import show_line

        return show_line(self._command)

    @property
    def last_process(self) -> int:
        """The one that `$!` names."""
        return next(reversed(self.changes))

    @property
    def living(self) -> list[int]:
        return [process for process, change in self.changes.items() if not isinstance(change, int)]

    @property
    def running(self) -> list[int]:
        return [process for process, change in self.changes.items() if not isinstance(change, int | Stopped)]

    @property
    def codes(self) -> list[int]:
        return [change for change in self.changes.values() if isinstance(change, int)]

    @property
    def stop(self) -> int | None:
        """The signal that stopped it, if none of its processes runs."""
        stops = [change.signal for change in self.changes.values() if isinstance(change, Stopped)]
        return stops[-1] if stops and not self.running else None

    @property
    def is_ours(self) -> bool:
        """A subshell can list its parent's jobs, but not wait for them."""
        return self.owner == self.system.processes.process_id()

    def status(self, *, is_pipefail: bool) -> int:
        return as_status([0, *filter(None, self.codes)][-1] if is_pipefail else self.codes[-1])

    def update(self) -> None:
        for process in self.living if self.is_ours else ():
            self.collect(process, block=False)

    def collect(self, process: int, *, block: bool) -> None:
        """Record what has become of a process, if anything has."""
        if (change := self._next_change(process, block=block)) is None:
            return
        self.changes[process] = change
        self.needs_report = not self.running
        if isinstance(change, Stopped) and change.signal in TERMINAL_STOPS:
            with suppress(PermissionError):  # A later stage may have joined the group too late for it.
                self.send(change.signal)

    def _next_change(self, process: int, *, block: bool) -> Change | None:
        try:
            return self.system.processes.wait(process, block=block, stops=self.group is not None)
        except ChildProcessError:
            return NOT_FOUND

    def send(self, number: int, sender: System | None = None) -> None:
        """A stopped process acts on a request to end only when it runs again."""
        processes = (sender or self.system).processes
        if self.group is None:
            targets = [each for process in self.living for each in (process, *processes.descendants(process))]
        else:
            targets = [-self.group] if self.living else []
        for target in targets:
            with suppress(ProcessLookupError):
                processes.kill(target, number)
        self.was_asked_to_end |= number in (*REQUESTS_TO_END, signal.SIGKILL)
        if number == signal.SIGCONT and self.living:
            self.changes |= dict.fromkeys(self.living)
            self.needs_report = self.was_warned_of = False
        elif number in REQUESTS_TO_END and self.stop is not None:
            self.send(signal.SIGCONT, sender)


class Terminal(Protocol):
    """The controlling terminal of a shell that has job control."""

    def lend_to(self, job: Job) -> None: ...

    def take_from(self, job: Job) -> None: ...

    def release(self) -> None:
        """Give it back to whoever had it before the shell."""


_J = TypeVar("_J", bound=Job)


class Jobs(Generic[_J]):
    is_posix = True
    """Otherwise, as in bash, a job can be signalled without job control, and `wait` says what it does not know."""

    def __init__(self) -> None:
        self.listed: list[_J] = []
        """The one last started or stopped comes last."""
        self.unlisted: list[_J] = []
        """Those that go on, and must be reaped some time."""
        self.ended: dict[int, _J] = {}
        """Those that are no longer listed, by each of their processes, for a late `wait $!`."""
        self.terminal: Terminal | None = None
        self.changes: list[Callable[[Any], None]] = []
        """Each does to a shell what a line did that Ctrl-Z had made a job of, and that has now ended."""

    def add(self, job: _J, is_free: Callable[[int], bool] = lambda _: True) -> None:
        """Enter a job, or make it the current one."""
        if job in self.listed:
            self.listed.remove(job)
        else:
            self.listed[:] = [each for each in self.listed if each.is_ours]
            for each in [each for each in self.listed if not each.living] if len(self.listed) >= _TABLE_LIMIT else ():
                self.remove(each)
            job.number = max([each.number for each in self.listed], default=0) + 1
            while not is_free(job.number):
                job.number += 1
        self.listed.append(job)

    def remove(self, job: _J) -> None:
        if job in self.listed:
            self.listed.remove(job)
            self.ended |= dict.fromkeys(job.changes, job)
            if job.living:
                self.unlisted.append(job)

    def update(self) -> None:
        for job in *self.listed, *self.unlisted:
            job.update()
        self.unlisted[:] = [job for job in self.unlisted if job.living]

    def ranked(self) -> list[_J]:
        """The current job comes first: the last to stop, or else the last to start."""
        return sorted(self.listed, key=lambda job: job.stop is not None)[::-1]

    def find(self, name: str) -> _J:
        """Return the job that `%1`, `%+`, `%-`, `%prefix` or `%?part` names."""
        key = name.removeprefix("%")
        if key in ("", "%", "+", "-"):
            found = self.ranked()[key == "-" :][:1]
        elif key.isdecimal():
            found = [job for job in self.listed if str(job.number) == key]
        else:
            found = [job for job in self.listed if (key[1:] in job.text if key[0] == "?" else job.text.startswith(key))]
        if len(found) != 1:
            raise ShellError(f"{name}: {'names more than one job' if found else 'no such job'}")
        return found[0]

    def with_process(self, process: int) -> _J | None:
        return next((job for job in self.listed if process in job.changes), self.ended.get(process))

    def report(self, told: Sequence[_J], *, is_long: bool = False) -> str:
        """Describe jobs to the user, after which those that have ended are forgotten."""
        marks = dict(zip(self.ranked(), "+-", strict=False))
        lines = [self._line(job, marks.get(job, " "), f"{next(iter(job.changes))} " * is_long) for job in told]
        for job in told:
            job.needs_report = False
            if not job.living:
                self.remove(job)
        return "".join(lines)

    def _line(self, job: _J, mark: str, leader: str) -> str:
        """POSIX gives this form."""
        if (stop := job.stop) is not None:
            state = "Stopped" if stop == signal.SIGTSTP else f"Stopped ({signal.Signals(stop).name})"
        elif job.living:
            state = "Running"
        else:
            state = str(signal.strsignal(-code)) if (code := job.codes[-1]) < 0 else f"Done({code})" if code else "Done"
        return f"[{job.number}] {mark} {leader}{state:<24} {job.text}\n"

    def news(self) -> str:
        """Report the jobs that have ended or stopped since they were last shown."""
        self.update()
        changed = [job for job in self.listed if job.needs_report and job.group is not None]
        return self.report(sorted(changed, key=lambda job: job.number))

    def unwarned(self) -> list[_J]:
        """Return the stopped jobs, which leaving would end, that the user is now to hear of for the first time."""
        self.update()
        stopped = [job for job in self.listed if job.stop is not None and not job.was_warned_of]
        for job in stopped:
            job.was_warned_of = True
        return stopped

    def run_in_foreground(self, job: _J, *, resume: bool = False) -> None:
        """Leave the terminal to a job until it ends or stops. No trap runs meanwhile."""
        try:
            if resume:
                if self.terminal is not None:
                    self.terminal.lend_to(job)
                job.send(signal.SIGCONT)
            self._block(job)
        finally:
            if self.terminal is not None and job.group is not None:
                self.terminal.take_from(job)
            (self.add if job.living else self.remove)(job)

    def _block(self, job: _J) -> None:
        while running := job.running:
            job.collect(running[0], block=True)

    def wait(self, job: _J, system: PosixSystem) -> bool:
        """Wait, keeping the terminal, until a job of ours ends or stops. Return False if a signal came first."""
        while running := job.running:
            if not system.processes.pause_for_child(running[0], stops=job.group is not None):
                return False
            job.collect(running[0], block=False)
        return True

    def first_to_end(self, jobs: Sequence[_J]) -> _J | None:
        """Wait until one of them has ended, or all have stopped."""
        while True:
            for job in jobs:
                job.update()
                if not job.living:
                    return job
            if not any(job.running for job in jobs):
                return None
            self._pause(jobs[0].system)

    def _pause(self, system: System) -> None:
        system.files.poll([], PAUSE_SECONDS)

    def apply_changes(self, shell: object) -> None:
        while self.changes:
            self.changes.pop(0)(shell)

    def seen_from_subshell(self) -> Self:
        seen = copy(self)
        seen.listed, seen.unlisted, seen.ended, seen.terminal = list(map(copy, self.listed)), [], {}, None
        seen.changes = []
        for job in seen.listed:
            job.changes, job.owner = dict(job.changes), 0
        return seen


def as_status(code: int) -> int:
    return SIGNALLED - code if code < 0 else code
