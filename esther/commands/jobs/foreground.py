"""The programs that a line at the prompt waits for, and the prompt's watch on its children.

They are one process group, apart from the shell's: an editor may stop its whole group, and at Ctrl-Z this one becomes
the job's. A program whose output the shell reads gets the terminal only when it stops for want of it, so that until
then the keys reach the shell. A key that the group hears is passed on to the shell.

The handler of SIGCHLD reaps, so at a prompt nobody may block in `wait`.
"""

from __future__ import annotations

import signal
import time
from collections.abc import Callable
from contextlib import suppress

from msgspec.structs import replace

from esther.commands.jobs.table import Job, Jobs
from esther.commands.jobs.terminal import Terminal, let_programs_stop
from esther.posix.jobs import TERMINAL_STOPS
from esther.system.interface import STDIN, Launch, Stopped
from esther.system.waiting import READABLE
from famke.signals import handlers

_LOOK_SECONDS = 0.25
"""Python handles a signal that comes just before a wait only after it."""


class Foreground:
    def __init__(self, jobs: Jobs, terminal: Terminal, will_move: Callable[[], bool]) -> None:
        """`will_move` says whether a Ctrl-Z has been put off for a moment. Stopped programs then stay so."""
        self._jobs, self._terminal, self._system, self._will_move = jobs, terminal, jobs.system, will_move
        self.programs = Job(self._system, "", [])
        self.is_idle = False
        """Whether the shell is reading a line, so that a handler may do anything."""
        self._at_terminal: set[int] = set()
        self._is_attending = self._has_news = False
        self._woken, self._waker = self._system.files.pipe()
        for end in self._woken, self._waker:
            self._system.files.set_blocking(end, False)
        handlers.install(self._on_child, signal.SIGCHLD)
        handlers.install(lambda *_: self._take_terminal(), signal.SIGTTIN)

    @property
    def group(self) -> int:
        """It is 0 if there is none to join, as when the last program has left it."""
        with suppress(ProcessLookupError):
            if self.programs.living and self.programs.group:
                with suppress(PermissionError):
                    self._system.processes.kill(-self.programs.group, 0)
                return self.programs.group
        return 0

    def start(self, start: Callable[[Launch], int], launch: Launch, *, with_terminal: bool) -> Job:
        """Start a program in the group, and return the record that has it."""
        with handlers.uninterrupted():
            group = self.group
            try:
                process = start(replace(launch, group=group, terminal=STDIN if with_terminal else None))
            except BaseException:
                self._take_terminal()
                raise
            self.programs.group, self.programs.changes[process] = group or process, None
            if with_terminal:
                self._at_terminal.add(process)
        return self.programs

    def stop(self) -> None:
        """Stop the programs, and put the terminal in order."""
        if group := self.group:
            self._send(signal.SIGTSTP)
            let_programs_stop(self._system, group)
        self.programs.reap()
        for process in self.programs.running:
            with suppress(OSError):
                self._system.processes.kill(process, signal.SIGSTOP)
        self._at_terminal.clear()

    def resume(self) -> None:
        self._at_terminal.update(self.programs.living)
        if group := self.group:
            self._terminal.give_to(group, None)
        self._send(signal.SIGCONT)

    def pause(self) -> None:
        """Wait until a child may have changed."""
        if self._jobs.waiter.wait([(self._woken, READABLE)], time.monotonic() + _LOOK_SECONDS):
            with suppress(BlockingIOError):  # If Ctrl-Z came in this wait, the shell and its copy share the pipe.
                self._system.files.read(self._woken, 1 << 16)

    def _on_child(self, *_: object) -> None:
        if self.programs.is_ours:
            with suppress(BlockingIOError):
                self._system.files.write(self._waker, b".")
            self.attend()
            if self.is_idle:
                self._jobs.endings.gather()

    def attend(self) -> None:
        """Note what has become of the children, and act on it. A signal may call this while it runs."""
        self._has_news = True
        if not self._is_attending:
            try:
                self._is_attending = True
                while self._has_news and self._jobs.foreground is self:
                    self._has_news = False
                    self._react()
            finally:
                self._is_attending = False

    def _react(self) -> None:
        programs, had_terminal = self.programs, bool(self._at_terminal)
        self._jobs.reap()
        programs.reap()
        stops = {change.signal for change in programs.changes.values() if isinstance(change, Stopped)}
        if stops:
            if not stops.issubset(TERMINAL_STOPS):
                signal.raise_signal(signal.SIGTSTP)
            if self._will_move():
                self._take_terminal()
            elif self._jobs.foreground is self:  # The line has not become a job.
                self.resume()
        elif any(programs.changes.get(process) == -signal.SIGINT for process in self._at_terminal):
            self._take_terminal()
            signal.raise_signal(signal.SIGINT)
        elif had_terminal and self._at_terminal.isdisjoint(programs.living):
            self._take_terminal()

    def _take_terminal(self) -> None:
        self._at_terminal.clear()
        if self._jobs.starting is None:
            self._terminal.give_to(self._terminal.group, None)

    def _send(self, number: int) -> None:
        with suppress(OSError):
            self.programs.send(number)
