"""A program that has been started. Whoever starts one either waits for it or stops it, so none is left a zombie."""

from __future__ import annotations

import errno
import signal
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from typing import TYPE_CHECKING

from msgspec.structs import replace

from esther.commands.outcomes import Refusal
from esther.effects.context import Context
from esther.posix.errors import NOT_EXECUTABLE, NOT_FOUND
from esther.system.interface import Change, Launch, Stopped
from esther.system.waiting import READABLE
from famke.signals.handlers import uninterrupted
from famke.signals.termination import PROGRAM_GRACE_SECONDS, safe_point
from store.model.notation import quote
from store.model.values import Moved

if TYPE_CHECKING:
    from esther.commands.jobs.table import Job, Jobs

_PAUSE_SECONDS = 0.002
_LOOK_SECONDS = 0.25


class Child:
    def __init__(self, context: Context, spawn: Callable[[Launch], int] | None = None) -> None:
        self.system, self.waiter = context.system, context.waiter
        self.shell, self.spawn = context.shell, spawn or context.system.processes.spawn
        self.process: int | None = None
        self._jobs: Jobs | None = None
        self._record: Job | None = None
        """At a prompt, that of all the line's programs, from which it learns what has become of this one."""
        if self.shell.is_interactive:
            from esther.commands.jobs.table import Jobs

            self._jobs = Jobs.of(context)

    def start_for_line(self, launch: Launch) -> None:
        """Start it for a line that will wait for it. In a strand, the shell has more to do, and keeps the terminal."""
        with uninterrupted():
            if self._jobs is None:
                self.start(launch)
            elif (foreground := self._jobs.foreground) is not None:
                self._record = foreground.start(self.start, launch, with_terminal=self.waiter.strand is None)
            else:  # Naming the group rules out `posix_spawn`, which would wait for ever if it were stopped meanwhile.
                self.start(replace(launch, group=self.system.processes.process_group()))

    def start(self, launch: Launch) -> int:
        """As in sh, an executable text file with no `#!` line is a script for sh."""
        try:
            with uninterrupted():
                self.process = self.spawn(launch)
            return self.process
        except OSError as error:
            if error.errno == errno.ENOEXEC and launch.program != "/bin/sh":
                arguments = ["sh", launch.program, *launch.arguments[1:]]
                return self.start(replace(launch, program="/bin/sh", arguments=arguments))
            is_absent = error.errno == errno.ENOENT
            cause = "the interpreter in its #! line is not found" if is_absent else error.strerror
            raise Refusal(
                f"Cannot run {quote(launch.arguments[0])}: {cause}", NOT_FOUND if is_absent else NOT_EXECUTABLE
            ) from None

    def wait(self) -> int:
        """Return its exit status, or minus the signal that killed it."""
        assert self.process is not None
        process, blocks = self.process, self.waiter.strand is None and self._record is None
        ended = None if blocks else self.system.processes.exit_descriptor(process)
        try:
            while not isinstance(change := self._next_change(process, blocks=blocks), int):
                if isinstance(change, Stopped) and self._jobs is not None:
                    self._pass_on_stop(process)
                elif change is None and ended is None:
                    self.waiter.sleep(_PAUSE_SECONDS)
                elif change is None and ended is not None:  # No descriptor tells of a stop.
                    look_again = time.monotonic() + _LOOK_SECONDS if self.shell.is_interactive else None
                    if self.waiter.wait([(ended, READABLE)], look_again) and self._record and self._record.is_inherited:
                        self.waiter.sleep(_PAUSE_SECONDS)  # The shell is about to tell.
        finally:
            if ended is not None:
                self.system.files.close(ended)
        self.process = None
        return change

    def _next_change(self, process: int, *, blocks: bool) -> Change | None:
        if (record := self._record) is None:
            with safe_point() if blocks else nullcontext():
                return self.system.processes.wait(process, block=blocks, stops=True)
        assert self._jobs is not None
        if self._jobs.foreground is not None:
            self._jobs.foreground.attend()
        else:
            record.reap()
        if process not in record.changes:
            raise ChildProcessError
        return None if process in record.living else record.changes.pop(process)

    def release(self) -> int:
        """Leave it to the caller to wait for."""
        process, self.process = self.process, None
        assert process is not None
        return process

    def _pass_on_stop(self, process: int) -> None:
        """A program that has stopped by itself would be waited for in vain. Take that as Ctrl-Z."""
        if self.system.processes.members(self.system.processes.process_group()).get(process):
            self.system.processes.kill(self.system.processes.process_id(), signal.SIGTSTP)

    def _leave_to_job(self, process: int) -> None:
        """One that is not in the line's group, such as ssh, goes on meanwhile. It must still be reaped here."""
        from esther.commands.jobs.table import Job

        if self._jobs is not None and self._record is None:
            self._jobs.keep_unlisted(Job(self.system, "", [process]))

    def stop(self) -> None:
        """Ask it, and all that it started, to end. After a moment, insist."""
        if self.process is None:
            return
        if Moved.is_under_way:
            self._leave_to_job(self.release())
            return
        process, self.process, system = self.process, None, self.system
        ends: dict[int, int] = {}  # Those that outlive it are no longer its descendants, so they are watched.
        try:
            with suppress(ChildProcessError):  # An interrupt came just as it was reaped.
                is_running = not isinstance(self._next_change(process, blocks=False), int)
                for number in signal.SIGTERM, signal.SIGKILL:
                    tops = [process, *ends] if is_running else list(ends)
                    for each in dict.fromkeys(
                        [*tops, *[each for top in tops for each in system.processes.descendants(top)]]
                    ):
                        if (
                            each != process
                            and each not in ends
                            and (end := system.processes.exit_descriptor(each)) is not None
                        ):
                            ends[each] = end
                        with suppress(ProcessLookupError, PermissionError):
                            system.processes.kill(each, number)
                    deadline = time.monotonic() + PROGRAM_GRACE_SECONDS
                    while time.monotonic() < deadline:
                        is_running = is_running and not isinstance(self._next_change(process, blocks=False), int)
                        ended = system.files.poll([(end, READABLE) for end in ends.values()], 0)
                        for each in [each for each, end in ends.items() if end in ended]:
                            system.files.close(ends.pop(each))
                        if not is_running and not ends:
                            return
                        system.files.poll([], _PAUSE_SECONDS)
        finally:
            for end in ends.values():
                system.files.close(end)
