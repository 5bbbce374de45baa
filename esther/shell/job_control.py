"""Job control at a prompt: Ctrl-Z, the news before each prompt, and leaving.

A line that may change the shell runs in the shell itself, and becomes a job only at Ctrl-Z, which moves it to a copy.
What it goes on to change comes back when the job ends.
"""

from __future__ import annotations

import gc
import signal
import traceback
from contextlib import suppress
from functools import partial
from itertools import islice
from types import FrameType
from typing import TYPE_CHECKING

from esther.commands.jobs.foreground import Foreground
from esther.commands.jobs.table import Job, Jobs
from esther.commands.jobs.terminal import Terminal, let_programs_stop
from esther.posix.errors import SIGNALLED
from esther.runtime.failures import Exit, as_error
from esther.session.outcome import INTERRUPTED, attempt, complain
from esther.session.session import Session
from esther.session.state import CommandFailed
from famke.signals import handlers
from store.model.values import Moved, Raised

if TYPE_CHECKING:
    from esther.shell.handover import Handover

_RETRY_SECONDS = 0.02
_DEEPEST_IMPORT = 200


class JobControl:
    def __init__(self, session: Session) -> None:
        self.session, self.context = session, session.workspace.context
        self.system, self.jobs = self.context.system, Jobs.of(self.context)
        self._is_running = self._is_due = False
        self._moved: tuple[Job, Handover] | None = None
        self._handover: Handover | None = None
        with suppress(OSError):  # The terminal may belong to another session.
            terminal = self.jobs.terminal = Terminal(self.system)
            self.jobs.foreground = self.system.processes.run_apart(
                partial(Foreground, self.jobs, terminal, self._will_move), lambda: None
            )
            self.context.shell.is_interactive = True
            handlers.install(self._on_ctrl_z, signal.SIGTSTP)
            self.context.waiter.flushers.append(self._try_again)
        handlers.install(handlers.do_nothing, signal.SIGQUIT)

    @property
    def _is_copy(self) -> bool:
        return self._handover is not None

    def run(self, text: str) -> int:
        """Run a line, and see that the terminal is sound afterwards."""
        status = 1
        self._set_idle(False)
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
        self._take_changes()
        self._set_idle(True)

    def may_leave(self) -> bool:
        """The first attempt only warns, if a job would lose by it."""
        if self.jobs.terminal is None or self.jobs.terminal.is_lost:
            return True
        if stopped := self.jobs.unwarned():
            complain(self.system, "There are stopped jobs\nleave again to end them", 1)
            self.jobs.tell(self.jobs.report(stopped))
            return False
        for job in *self.jobs.listed, *self.jobs.unlisted:
            if job.needs_shell and not job.was_warned_of:
                job.was_warned_of, advice = True, "leave again, and it goes on as if that had failed"
                complain(self.system, f"Only this shell can tell `{job.text}` how its program ends\n{advice}", 1)
                return False
        return True

    def close(self) -> None:
        if (terminal := self.jobs.terminal) is not None:
            self.jobs.hang_up(only_stopped=not terminal.is_lost)
            terminal.release()

    def _take_changes(self) -> None:
        if self.jobs.changes:
            from esther.commands import state

            with state.changing(self.context) as shell:
                self.jobs.apply_changes(shell)

    def _set_idle(self, is_idle: bool) -> None:
        if self.jobs.foreground is not None:
            self.jobs.foreground.is_idle = is_idle

    def _run_line(self, text: str) -> None:
        try:
            with suppress(Moved):
                self.jobs.update()  # One that ended while this line was typed may have bound its names.
                self._take_changes()
                self._is_running = True
                self.session.run_line(text)
            if self._moved is not None:
                self._let_go(*self._moved)
        except KeyboardInterrupt:
            if self._is_copy:  # The shell that waits for us will say so.
                raise CommandFailed(INTERRUPTED, "") from None
            self.jobs.tell("\n")  # The terminal has echoed the key.
            raise
        finally:
            self._is_running = self._is_due = Moved.is_under_way = False
            self._moved = None
            if self._handover is not None:
                self._handover.leave()

    def _let_go(self, job: Job, handover: Handover) -> None:
        """Drop all that is left here of a line that has moved."""
        self.context.stop_sources()
        self.context.unchecked.forget()
        self.session.linker.forget()
        gc.collect()  # A generator that was closed later would clean up after the job.
        Moved.is_under_way = False
        handover.begin()
        self.jobs.wait(job)
        self.jobs.tell("\n" + self.jobs.report([job]))
        raise CommandFailed(SIGNALLED + signal.SIGTSTP, "")

    def _will_move(self) -> bool:
        return self._is_due and bool(self.session.evaluating)

    def _try_again(self) -> None:
        if self._is_due:
            self._is_due = False  # If the signal is blocked, the line may need its programs first.
            signal.raise_signal(signal.SIGTSTP)

    def _on_ctrl_z(self, _: int, frame: FrameType | None) -> None:
        """While the line is being checked, or something is half done that both sides need, the key waits."""
        self._is_due = False
        if not self._is_running or self.jobs.in_foreground is not None:
            return
        is_ready = self.jobs.starting is None and all(service.can_split for service in self.context.services.values())
        if self.jobs.foreground is None:
            self._refuse("this is a dry run")
        elif not (self.session.evaluating and is_ready) or _is_importing(frame):
            self._is_due = True
            self.context.waiter.flush_within(_RETRY_SECONDS)
        else:
            try:
                self._move(self.session.evaluating)
            except (OSError, Raised) as error:
                cause = error.strerror if isinstance(error, OSError) else as_error(error.dynamic).message
                self._refuse(f"no job can be started ({cause})")

    def _refuse(self, reason: str) -> None:
        group = self.system.processes.process_group()
        let_programs_stop(self.system, group)
        self.jobs.tell(f"\nThis line cannot be suspended, as {reason}.\nIt goes on, and Ctrl-C ends it.\n")
        with suppress(OSError):
            self.system.processes.kill(-group, signal.SIGCONT)

    def _move(self, text: str) -> None:
        with handlers.uninterrupted():
            from esther.commands.jobs import moving
            from esther.shell.handover import Handover

            self.session.display.flush()
            handover = Handover(self.session)
            if (job := moving.move(self.context, text, handover.collect)) is None:
                self._handover = handover
                return
            self._moved, self._is_running, Moved.is_under_way = (job, handover), False, True
            raise Moved


def _is_importing(frame: FrameType | None) -> bool:
    callers = islice(traceback.walk_stack(frame), _DEEPEST_IMPORT)
    return any(caller.f_code.co_filename.startswith("<frozen importlib") for caller, _ in callers)
