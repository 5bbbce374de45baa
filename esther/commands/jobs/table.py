"""What the typed shell adds to the table of jobs: outcomes, typed results, and ending its jobs when it is told to end.

Only a shell with a `terminal` gives each job a process group.
"""

from __future__ import annotations

import os
import signal
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Self

from esther.commands.jobs.endings import Endings
from esther.commands.outcomes import Outcome
from esther.compiler.diagnostics.render import headline, visible
from esther.effects.context import Context, Service
from esther.posix import jobs as posix
from esther.posix.errors import SIGNALLED
from esther.system import files
from esther.system.interface import STDERR, Change, PosixSystem, System
from esther.system.waiting import READABLE
from famke.signals import termination
from famke.signals.handlers import uninterrupted
from store.model.values import Dynamic, Raised

if TYPE_CHECKING:
    from esther.commands.jobs.foreground import Foreground
    from esther.commands.jobs.terminal import Terminal

_UNKNOWN = 255
_STOPS: dict[int, str] = {signal.SIGTTIN: "Stopped (tty input)", signal.SIGTTOU: "Stopped (tty output)"}

Conclusion = Callable[[Sequence[int]], Outcome]
"""Makes an outcome of how a job's processes ended."""


class Job(posix.Job):
    def __init__(self, system: System, text: str, processes: Sequence[int], conclude: Conclusion | None = None) -> None:
        super().__init__(system, visible(" ".join(text.split("\n"))), processes)
        self.conclude = conclude or (lambda _: Outcome())
        self.endings: Endings | None = None
        """While a line that Ctrl-Z has moved may be waiting for it."""
        self.is_inherited = False
        self.hint = ""
        """Says how to get its result."""
        self.on_end: Callable[[], object] | None = None
        self.grace = termination.PROGRAM_GRACE_SECONDS
        """How long it may take to end, when it is told to."""

    @property
    def needs_shell(self) -> bool:
        """Whether it waits for the shell to tell it how a program ends."""
        return False

    @property
    def state(self) -> str:
        if self.living:
            return "Running" if (stop := self.stop) is None else _STOPS.get(stop, "Stopped")
        if self.codes and self.codes[-1] < 0:
            return signal.strsignal(-self.codes[-1]) or "Killed"
        status = next((code for code in reversed(self.codes) if code > 0), 0)
        return f"Exit {status}" if status else "Done"

    def status(self, *, is_pipefail: bool) -> int:
        """Also tell of a failure that the job has not told of itself."""
        outcome = self.conclude(self.codes)
        if outcome.is_refused or (outcome.was_killed and not self.was_asked_to_end):
            _tell(self.system, headline("\n".join(outcome.faults)) + "\n")
        return outcome.status

    def send(self, number: int, sender: System | None = None) -> None:
        with uninterrupted():  # A stop that was reaped meanwhile would be taken for an old one.
            super().send(number, sender)

    def reap(self) -> None:
        """This much a signal's handler may do."""
        with uninterrupted():
            super().update()

    def update(self) -> None:
        self.reap()
        if not self.living and (on_end := self.on_end) is not None:
            self.on_end = None
            on_end()

    def inherit(self) -> None:
        """In a line that Ctrl-Z has moved, which can wait for the shell's jobs, but does not answer for them."""
        self.owner, self.on_end = self.system.processes.process_id(), None
        self.is_inherited = self.is_disowned = True

    def _next_change(self, process: int, *, block: bool) -> Change | None:
        if self.endings is None:
            return super()._next_change(process, block=block)
        if not self.is_inherited:
            if isinstance(change := super()._next_change(process, block=block), int):
                self.endings.post(process, change)
            return change
        is_abandoned = self.endings.is_abandoned
        if isinstance(code := self.endings.find(process), int):
            return code
        if not (is_abandoned and _has_ended(self.system, process)):
            return None
        _tell(self.system, headline(f"The shell has ended, so the status of its process {process} is lost") + "\n")
        return _UNKNOWN


class Jobs(posix.Jobs[Job], Service):
    is_posix = False
    terminal: Terminal | None

    def __init__(self, context: Context) -> None:
        super().__init__()
        self.system, self.waiter = context.system, context.waiter
        self.foreground: Foreground | None = None
        self.endings = Endings(self.system)
        self.starting: Job | None = None
        """One that has been started and is not listed yet. A signal must reach it too."""
        self.in_foreground: Job | None = None
        self.typed: dict[str, tuple[Job, Callable[[], Dynamic | Raised]]] = {}
        """The jobs that give a value, by the names in their `Process`es."""
        self.inherited: list[object] = []
        """In a fork, the parent's services and scopes, which must be neither used, closed nor collected."""
        self._outermost = self
        context.services[Jobs] = self
        termination.add_dependant(self)

    @staticmethod
    def of(context: Context) -> Jobs:
        return context.service(Jobs) or Jobs(context)

    def seen_from_subshell(self) -> Self:
        """A subshell may be part of this process, which then answers for its jobs too."""
        self.reap()
        seen = super().seen_from_subshell()
        seen.foreground = None
        return seen

    def reap(self) -> None:
        for job in *self.listed, *self.unlisted, *filter(None, [self.starting]):
            if job.living:
                job.reap()

    def add(self, job: Job, is_free: Callable[[int], bool] = lambda _: True) -> None:
        super().add(job, is_free)
        if self._outermost is not self:
            self._outermost.keep_unlisted(job)
        self.starting = None

    def keep_unlisted(self, job: Job) -> None:
        self.unlisted.append(job)
        self.starting = None

    def started(self, job: Job) -> None:
        """Tell of a new job in the background."""
        if self.terminal is not None:
            self.tell(f"[{job.number}] {job.last_process}\n")

    def _line(self, job: Job, mark: str, leader: str) -> str:
        """This is bash's form."""
        ending = " &" if job.running else f"  ({job.hint})" if job.hint and not job.living else ""
        return f"[{job.number}]{mark} {leader or ' '}{job.state:<22}  {job.text}{ending}\n"

    def tell(self, text: str) -> None:
        _tell(self.system, text)

    def run_in_foreground(self, job: Job, *, resume: bool = False) -> None:
        self.starting = self.in_foreground = job
        try:
            super().run_in_foreground(job, resume=resume)
            job.update()
        finally:
            self.starting = self.in_foreground = None
        if -signal.SIGINT in job.codes:
            raise KeyboardInterrupt

    def _block(self, job: Job) -> None:
        while True:
            job.reap()
            running = job.running  # Once, as a handler may reap.
            if job.group and len(running) < len(job.living):
                self._stop_the_rest(job.group)
            if not running:
                return
            self._pause(self.system)

    def _stop_the_rest(self, group: int) -> None:
        """A program may ignore Ctrl-Z, or have joined the group after it. It would take the keys of the prompt."""
        from esther.commands.jobs.terminal import let_programs_stop

        for process in let_programs_stop(self.system, group):
            with suppress(OSError):
                self.system.processes.kill(process, signal.SIGSTOP)

    def outcome_in_foreground(self, job: Job) -> Outcome:
        """Wait for a job that was started with the terminal."""
        self.run_in_foreground(job)
        if job.stop is None:
            return job.conclude(job.codes)
        self.tell("\n" + self.report([job]))
        return Outcome(SIGNALLED + job.stop)

    def wait(self, job: Job, system: PosixSystem | None = None) -> bool:
        """Other strands get their turn. A signal raises an exception, unless the command's `system` traps it."""
        job.update()
        while job.is_ours and job.running:
            if system is not None and system.processes.caught_signals:
                return False
            self._pause(self.system)
            job.update()
        return True

    def _pause(self, system: System) -> None:
        self.endings.gather()
        if self.foreground is None or self.waiter.strand is not None:
            self.waiter.sleep(posix.PAUSE_SECONDS)
        else:
            self.foreground.pause()

    def hang_up(self, *, only_stopped: bool = False) -> None:
        _send([job for job in self._own() if job.stop is not None or not only_stopped], signal.SIGHUP)

    def pass_on(self, number: int) -> None:
        self.update()
        _send(self._dependants(), number)
        if self.foreground is not None:
            _send([self.foreground.programs], number)

    def await_end(self, number: int) -> None:
        """A job may outlive a hang-up, as `nohup` asks."""
        self.wait_out_grace(self._dependants(), insists=number != signal.SIGHUP)

    def wait_out_grace(self, told: Sequence[Job], *, insists: bool = True) -> None:
        """Wait for jobs that were told to end, each for its grace."""
        started = time.monotonic()
        for job in sorted(told, key=lambda job: job.grace):
            while job.living and time.monotonic() < started + job.grace:
                self.waiter.sleep(posix.PAUSE_SECONDS)
                job.update()
            if insists:
                _send([job], signal.SIGKILL)

    def _own(self) -> list[Job]:
        jobs = dict.fromkeys([*self.listed, *self.unlisted, self.starting])
        return [job for job in jobs if job is not None and job.is_ours and not job.is_disowned]

    def _dependants(self) -> list[Job]:
        """A job that has made a daemon of itself, by setsid or nohup, is not one."""
        ours = set(self.system.processes.descendants(self.system.processes.process_id()))
        return [job for job in self._own() if not ours.isdisjoint(job.living) or not os.path.isdir("/proc/self")]

    def unawaited_failures(self) -> list[str]:
        """At a terminal they are announced instead. One that was asked to end, by whoever, has not failed."""
        self.update()
        reports = []
        for job in [] if self.terminal else [job for job in self._own() if job in self.listed and not job.living]:
            was_stopped = job.was_asked_to_end or any(-code in posix.REQUESTS_TO_END for code in job.codes)
            if any(job.codes) and not was_stopped and (outcome := job.conclude(job.codes)).status:
                self.remove(job)
                reports.append("\n".join([f"The job `{job.text}` failed, and nothing waited for it", *outcome.faults]))
        return reports

    def end_line(self, *, was_interrupted: bool) -> None:
        self.starting = None
        self.update()

    def close(self) -> None:
        self.hang_up(only_stopped=True)


def _has_ended(system: System, process: int) -> bool:
    if (ended := system.processes.exit_descriptor(process)) is None:
        return True
    try:
        return bool(system.files.poll([(ended, READABLE)], 0))
    finally:
        system.files.close(ended)


def _tell(system: System, text: str) -> None:
    with suppress(OSError):
        files.write_text(system, STDERR, text)


def _send(jobs: Sequence[Job], number: int) -> None:
    for job in jobs:
        with suppress(OSError):
            job.send(number)
