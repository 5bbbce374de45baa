"""Job control at a prompt: Ctrl-Z, the news before each prompt, and leaving.

A command is a job from its start. A typed line runs in the shell itself, since it may change the shell. It
becomes a job only at Ctrl-Z: a copy of the shell is stopped in the middle of it, and the original lets go.
What the line goes on to bind comes back when the job ends.
"""

from __future__ import annotations

import signal
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from esther.commands.jobs.foreground_groups import HAS_PROGRAM, ForegroundGroups, refusal_to_stop
from esther.commands.jobs.table import Job, Jobs
from esther.commands.jobs.terminal import Terminal, let_programs_stop
from esther.commands.outcomes import SIGNALLED, Outcome
from esther.runtime.failures import Exit
from esther.session.outcome import INTERRUPTED, attempt, complain
from esther.session.session import Session
from esther.session.state import CommandFailed
from famke.signals import handlers
from store.model.values import Moved

if TYPE_CHECKING:
    from esther.shell.handover import Handover


class JobControl:
    def __init__(self, session: Session) -> None:
        self.session, self.context = session, session.workspace.context
        self.system, self.jobs = self.context.system, Jobs.of(self.context)
        self._is_running = False
        self._moved: Job | None = None
        self._handover: Handover | None = None
        with suppress(OSError):  # The terminal may belong to another session.
            self.jobs.terminal = Terminal(self.system)
            self.system.processes.run_apart(self._separate_programs, lambda: None)
            self.context.shell.is_interactive = True
            handlers.install(self._on_ctrl_z, signal.SIGTSTP)
        handlers.install(handlers.do_nothing, signal.SIGQUIT)

    def _separate_programs(self) -> None:
        """From now on the programs of a typed line get process groups of their own."""
        self.jobs.foreground_groups = ForegroundGroups(self.context)

    @property
    def _is_copy(self) -> bool:
        return self._handover is not None

    def run(self, text: str) -> int:
        """Run a line, and see that the terminal is sound afterwards."""
        status = 1
        try:
            status = attempt(self.session, partial(self._run_line, text))
            for job in self.jobs.listed:
                job.was_warned_of = False
        except Exit as leaving:
            status = leaving.status
            if not self._is_copy and self.may_leave():
                raise
        finally:
            if self._is_copy:
                from esther.commands.jobs import subshells

                subshells.end(self.context, status)
        if self.jobs.terminal is not None:
            self.jobs.terminal.restore(was_killed=status != 0)
        return status

    def announce(self) -> None:
        """Tell of the jobs that have ended or stopped."""
        self.jobs.tell(self.jobs.news())

    def may_leave(self) -> bool:
        """Stopped jobs would be lost, so the first attempt only warns."""
        if self.jobs.terminal is None or self.jobs.terminal.is_lost or not (stopped := self.jobs.unwarned()):
            return True
        complain(self.system, "There are stopped jobs\nleave again to end them", 1)
        self.jobs.tell(self.jobs.report(stopped))
        return False

    def close(self) -> None:
        if (terminal := self.jobs.terminal) is not None:
            self.jobs.hang_up(only_stopped=not terminal.is_lost)
            terminal.release()

    def _run_line(self, text: str) -> None:
        try:
            self.jobs.update()  # One that ended while this line was typed may have bound its names.
            self._is_running = True
            self.session.run_line(text)
            if self._handover is not None:
                self._handover.leave()
        except Moved:
            assert self._moved is not None
            self.session.linker.forget()
            self.jobs.wait(self._moved)
            self.jobs.tell("\n" + self.jobs.report([self._moved]))
            raise CommandFailed(SIGNALLED + signal.SIGTSTP, "") from None
        except KeyboardInterrupt:
            if self._is_copy:  # The shell that waits for us will say so.
                raise CommandFailed(INTERRUPTED, "") from None
            self.jobs.tell("\n")  # The terminal has echoed the key.
            raise
        finally:
            self._is_running = False

    def _on_ctrl_z(self, *_: object) -> None:
        if not (self._is_running or self.context.shell.pipelines):
            return
        if (reason := self.system.processes.run_apart(self._what_ties, lambda: "this is a dry run")) is None:
            try:
                self._move(self.session.evaluating)
                return
            except OSError as error:
                reason = f"no job can be started ({error.strerror})"
        if self.context.shell.pipelines:
            let_programs_stop(self.system)
        self.jobs.tell(refusal_to_stop(reason))
        with suppress(OSError):
            self.system.processes.kill(-self.system.processes.process_group(), signal.SIGCONT)

    def _what_ties(self) -> str | None:
        """Programs and remote processes answer to this process alone, so a line that has any cannot move."""
        if self.context.shell.pipelines:
            return HAS_PROGRAM
        if any(service.was_used for service in self.context.services.values()):
            return "it has used a host or a cluster"
        return None if self._is_running and self.session.evaluating else "it is being checked or saved just now"

    def _move(self, text: str) -> None:
        from esther.commands.jobs import subshells
        from esther.shell.handover import Handover

        job = Job(self.system, text, [], lambda codes: Outcome(codes[0] if codes[0] >= 0 else SIGNALLED - codes[0]))
        handover = Handover(self.session)
        job.on_end = handover.collect
        restart_timers = handlers.saved_timers()
        if subshells.fork_job(self.context, job, in_foreground=False):
            self._handover = handover
            subshells.stop()
            restart_timers()
            return
        self.jobs.add(job)
        self._moved, self._is_running = job, False
        raise Moved
