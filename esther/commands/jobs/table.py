"""A shell's jobs. A job is listed from its start until its end has been reported, or waited for.

Only a shell with a `terminal` gives each job a process group. A subshell sees its parent's jobs, but cannot reap them.
"""

from __future__ import annotations

import os
import signal
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from esther.commands.outcomes import SIGNALLED, Outcome, Refusal
from esther.compiler.diagnostics.render import visible
from esther.effects.context import Context, Service
from esther.system import files
from esther.system.interface import STDERR, Change, Modes, Stopped, System
from famke.signals import termination
from famke.signals.handlers import uninterrupted
from store.model.notation import quote
from store.model.values import Dynamic, Raised

if TYPE_CHECKING:
    from esther.commands.jobs.foreground_groups import ForegroundGroups
    from esther.commands.jobs.terminal import Terminal

_PAUSE_SECONDS = 0.01
_STOPS = {signal.SIGTTIN: "Stopped (tty input)", signal.SIGTTOU: "Stopped (tty output)"}
_REQUESTS_TO_END = signal.SIGTERM, signal.SIGHUP, signal.SIGINT

Conclusion = Callable[[Sequence[int]], Outcome]
"""Makes an outcome of how a job's processes ended."""


class Job:
    def __init__(self, system: System, text: str, processes: Sequence[int], conclude: Conclusion) -> None:
        self.system, self.text, self.conclude = system, text, conclude
        self.owner = system.processes.process_id()
        self.number = 0
        self.group: int | None = None
        self.changes: dict[int, Change | None] = dict.fromkeys(processes)
        self.modes: Modes | None = None
        self.has_unreported_stop = False
        self.was_asked_to_end = False
        self.hint = ""
        """Says how to get its result."""
        self.on_end: Callable[[], object] = lambda: None
        self.grace = termination.PROGRAM_GRACE_SECONDS
        """How long it may take to end, when it is told to."""

    @property
    def shown(self) -> str:
        return visible(" ".join(self.text.split("\n")))

    @property
    def living(self) -> list[int]:
        return [process for process, change in self.changes.items() if not isinstance(change, int)]

    @property
    def codes(self) -> list[int]:
        return [change for change in self.changes.values() if isinstance(change, int)]

    @property
    def stop(self) -> int | None:
        """The signal that stopped it, if none of its processes runs."""
        stops = [change.signal for change in self.changes.values() if isinstance(change, Stopped)]
        return stops[-1] if stops and len(stops) == len(self.living) else None

    @property
    def is_running(self) -> bool:
        return bool(self.living) and self.stop is None

    @property
    def is_ours(self) -> bool:
        return self.owner == self.system.processes.process_id()

    @property
    def state(self) -> str:
        if self.living:
            return "Running" if (stop := self.stop) is None else _STOPS.get(signal.Signals(stop), "Stopped")
        if self.codes and self.codes[-1] < 0:
            return signal.strsignal(-self.codes[-1]) or "Killed"
        status = next((code for code in reversed(self.codes) if code > 0), 0)
        return f"Exit {status}" if status else "Done"

    def update(self) -> None:
        was_running = self.is_running
        with uninterrupted():
            for process in self.living if self.is_ours else ():
                self._note(process, block=False)
        self.has_unreported_stop = self.stop is not None and (self.has_unreported_stop or was_running)

    def wait_while_running(self) -> None:
        while running := [process for process in self.living if not isinstance(self.changes[process], Stopped)]:
            self._note(running[0], block=True)
            self.update()

    def _note(self, process: int, *, block: bool) -> None:
        try:
            if (change := self.system.processes.wait(process, block=block, stops=True)) is not None:
                self.changes[process] = change
            if isinstance(change, Stopped) and change.signal in _STOPS and self.group is not None:
                with suppress(PermissionError):  # A later stage may have joined the group too late for it.
                    self.send(change.signal)
        except ChildProcessError:  # An interrupt came just as it was reaped.
            self.changes[process] = -signal.SIGINT
        if not self.living:
            self.on_end()

    def send(self, number: int) -> None:
        """A stopped process acts on a request to end only when it runs again."""
        if self.group is not None:
            targets = [-self.group] if self.living else []
        else:
            targets = [
                each for process in self.living for each in (process, *self.system.processes.descendants(process))
            ]
        for target in targets:
            with suppress(ProcessLookupError):
                self.system.processes.kill(target, number)
        self.was_asked_to_end |= number in (*_REQUESTS_TO_END, signal.SIGKILL)
        if number == signal.SIGCONT:
            self.changes |= dict.fromkeys(self.living)
        elif number in _REQUESTS_TO_END and self.stop is not None:
            self.send(signal.SIGCONT)


class Jobs(Service):
    def __init__(self, context: Context) -> None:
        self.system, self.waiter = context.system, context.waiter
        self.terminal: Terminal | None = None
        self.foreground_groups: ForegroundGroups | None = None
        self.listed: list[Job] = []
        """The one last started or stopped comes last."""
        self.foreground: Job | None = None
        self.starting: Job | None = None
        """One that has been forked and is not listed yet. A signal must reach it too."""
        self.ended: dict[int, Job] = {}
        """Jobs that are no longer listed, by each of their processes, for a late `wait $!`."""
        self.typed: dict[str, tuple[Job, Callable[[], Dynamic | Raised]]] = {}
        """The jobs that give a value, by the names in their `Process`es."""
        self.inherited: list[object] = []
        """In a subshell, the parent's services and scopes, which must be neither used, closed nor collected."""
        context.services[Jobs] = self
        termination.add_dependant(self)

    @staticmethod
    def of(context: Context) -> Jobs:
        return context.service(Jobs) or Jobs(context)

    def add(self, job: Job, is_free: Callable[[int], bool] = lambda _: True) -> None:
        if job in self.listed:
            self.listed.remove(job)
        elif not job.number:
            job.number = max([each.number for each in self.listed], default=0) + 1
            while not is_free(job.number):
                job.number += 1
        self.listed.append(job)
        self.starting = None

    def started(self, job: Job, variables: dict[str, str]) -> None:
        """Tell of a new job in the background, and make its last process `$!`."""
        variables["!"] = str(list(job.changes)[-1])
        if self.terminal is not None:
            self.tell(f"[{job.number}] {variables['!']}\n")

    def remove(self, job: Job) -> None:
        if job in self.listed:
            self.listed.remove(job)
            self.ended |= dict.fromkeys(job.changes, job)

    def ranked(self) -> list[Job]:
        """The current job comes first: the last to stop, or else the last to start."""
        return sorted(self.listed, key=lambda job: job.stop is not None)[::-1]

    def update(self) -> None:
        for job in [*self.listed, *{job for job in self.ended.values() if job.living}]:
            job.update()

    def find(self, name: str) -> Job:
        """`%2`, `%+` or `%%`, `%-`, `%vi` for a job that starts so, and `%?text` for one that holds that."""
        key = name.removeprefix("%")
        if key in ("", "%", "+", "-"):
            found = self.ranked()[key == "-" :][:1]
        elif key.isdecimal():
            found = [job for job in self.listed if job.number == int(key)]
        else:
            found = [job for job in self.listed if (key[1:] in job.text if key[0] == "?" else job.text.startswith(key))]
        if len(found) > 1:
            raise Refusal(f"{quote(name)} fits more than one job\n`jobs` gives their numbers")
        if not found:
            raise Refusal(f"There is no job {name}\n`jobs` lists them" if self.listed else "There are no jobs")
        return found[0]

    def describe(self, job: Job, *, is_long: bool = False) -> str:
        mark = dict(zip(self.ranked(), "+-", strict=False)).get(job, " ")
        process = f" {next(iter(job.changes), 0)}" if is_long else " "
        ending = " &" if job.is_running else f"  ({job.hint})" if job.hint and not job.living else ""
        return f"[{job.number}]{mark}{process} {job.state:<22}  {job.shown}{ending}\n"

    def report(self, told: Sequence[Job], *, is_long: bool = False) -> str:
        """Describe jobs to the user, after which those that have ended are forgotten."""
        text = "".join([self.describe(job, is_long=is_long) for job in sorted(told, key=lambda job: job.number)])
        for job in told:
            job.has_unreported_stop = False
            if not job.living:
                self.remove(job)
        return text

    def tell(self, text: str) -> None:
        with suppress(OSError):
            files.write_text(self.system, STDERR, text)

    def run_in_foreground(self, job: Job, *, resume: bool = False) -> Outcome:
        """Give a job the terminal until it ends or stops."""
        assert self.terminal is not None and job.group is not None
        self.foreground, self.starting = job, None
        try:
            if resume:
                self.terminal.give_to(job.group, job.modes)
                job.send(signal.SIGCONT)
            job.wait_while_running()
        finally:
            self.foreground = None
            if job.living:
                job.modes = self.terminal.take_back()
                self.add(job)
            else:
                self.terminal.restore(was_killed=any(not 0 <= code < SIGNALLED for code in job.codes))
                self.remove(job)
        if job.stop is not None:
            self.tell("\n" + self.report([job]))
            return Outcome(SIGNALLED + job.stop)
        if -signal.SIGINT in job.codes:
            raise KeyboardInterrupt
        return job.conclude(job.codes)

    def wait(self, job: Job) -> None:
        """Wait, keeping the terminal, until a job of ours has ended, or at a prompt until it has stopped."""
        job.update()
        while job.is_ours and (job.is_running if self.terminal else job.living):
            self.waiter.sleep(_PAUSE_SECONDS)
            job.update()

    def hang_up(self, *, only_stopped: bool = False) -> None:
        _send([job for job in self._own() if job.stop is not None or not only_stopped], signal.SIGHUP)

    def pass_on(self, number: int) -> None:
        self.update()
        _send(self._dependants(), number)
        if self.foreground_groups is not None:
            self.foreground_groups.send(number)

    def await_end(self, number: int) -> None:
        """A job may outlive a hang-up, as `nohup` asks."""
        self.wait_out_grace(self._dependants(), insists=number != signal.SIGHUP)

    def wait_out_grace(self, told: Sequence[Job], *, insists: bool = True) -> None:
        """Wait for jobs that were told to end, each for its grace."""
        started = time.monotonic()
        for job in sorted(told, key=lambda job: job.grace):
            while job.living and time.monotonic() < started + job.grace:
                self.waiter.sleep(_PAUSE_SECONDS)
                job.update()
            if insists:
                _send([job], signal.SIGKILL)

    def _own(self) -> list[Job]:
        return [job for job in {*self.listed, self.foreground, self.starting} if job is not None and job.is_ours]

    def _dependants(self) -> list[Job]:
        """A job that has made a daemon of itself, by setsid or nohup, is not one."""
        ours = set(self.system.processes.descendants(self.system.processes.process_id()))
        return [job for job in self._own() if not ours.isdisjoint(job.living) or not os.path.isdir("/proc/self")]

    def unawaited_failures(self) -> list[str]:
        """At a terminal they are announced instead. One that was asked to end, by whoever, has not failed."""
        self.update()
        reports = []
        for job in [job for job in self.listed if job.is_ours and not job.living and self.terminal is None]:
            was_stopped = job.was_asked_to_end or any(-code in _REQUESTS_TO_END for code in job.codes)
            if any(job.codes) and not was_stopped and (outcome := job.conclude(job.codes)).status:
                self.remove(job)
                reports.append("\n".join([f"The job `{job.shown}` failed, and nothing waited for it", *outcome.faults]))
        return reports

    def end_line(self, *, was_interrupted: bool) -> None:
        self.update()

    def close(self) -> None:
        self.hang_up(only_stopped=True)


def _send(jobs: Sequence[Job], number: int) -> None:
    for job in jobs:
        with suppress(OSError):
            job.send(number)
