"""The terminal of an interactive shell. One process group has it at a time, and the shell restores its modes."""

from __future__ import annotations

import os
import signal
import termios
import time
from contextlib import suppress

from esther.posix.errors import SIGNALLED
from esther.posix.jobs import Job
from esther.system import files
from esther.system.interface import STDIN, STDOUT, Modes, System
from famke.signals import handlers

_OUTPUT_FLAGS, _LOCAL_FLAGS = 1, 3
_COOKED = termios.ICANON | termios.ECHO | termios.ISIG
LEAVE_FULL_SCREEN = b"\x1b7\x1b[?1049l\x1b[?25h\x1b[?1l\x1b>\x1b[?1000;1002;1003;1004;1006l\x1b[>4m\x1b[m"
"""The main screen, a visible cursor, plain keys, no mouse reports and no colour."""
_SETTLING_SECONDS, _PAUSE_SECONDS = 1.0, 0.005


class Terminal:
    """`modes` are the shell's own, with which every job starts."""

    def __init__(self, system: System) -> None:
        """Wait to be in the foreground, and take a group of our own. Fails if standard input is not our terminal."""
        self.system = system
        while system.terminal.foreground_group(STDIN) != system.processes.process_group():
            system.files.read(STDIN, 0)  # In the background this stops us until `fg`, or fails if nobody could do that.
            system.files.poll([], _PAUSE_SECONDS)
        self._first_group, self.group = system.processes.process_group(), system.processes.process_id()
        if self._first_group != self.group:
            system.processes.set_process_group(0, 0)
            system.terminal.set_foreground_group(STDIN, self.group)
        self.modes = system.terminal.modes(STDIN)

    @property
    def is_lost(self) -> bool:
        return self._current_modes() is None

    def give_to(self, group: int, modes: Modes | None) -> None:
        with suppress(OSError):
            if modes is not None:
                self.system.terminal.set_modes(STDIN, modes)
            self.system.terminal.set_foreground_group(STDIN, group)

    def lend_to(self, job: Job) -> None:
        self.give_to(job.group or 0, job.modes)

    def take_from(self, job: Job) -> None:
        """A stopped job is to go on with the modes that it has now."""
        if job.living:
            job.modes = self._current_modes()
            self.give_to(self.group, self.modes)
        else:
            self.restore(was_killed=any(not 0 <= code < SIGNALLED for code in job.codes))

    def restore(self, *, was_killed: bool) -> None:
        """Take the terminal from programs that have ended. What `stty` set stays, unless one cannot type with it."""
        self.give_to(self.group, None)
        if (left := self._current_modes()) is None:
            return
        if not was_killed and left[_LOCAL_FLAGS] & _COOKED == _COOKED and left[_OUTPUT_FLAGS] & termios.OPOST:
            self.modes = left
        with suppress(OSError):
            self.system.files.set_blocking(STDIN, True)
            if left != self.modes:
                self.system.terminal.set_modes(STDIN, self.modes)
            if was_killed and is_capable(self.system) and not left[_LOCAL_FLAGS] & termios.ICANON:
                files.write_all(self.system, STDOUT, LEAVE_FULL_SCREEN)

    def release(self) -> None:
        self.give_to(self._first_group, None)

    def _current_modes(self) -> Modes | None:
        try:
            return self.system.terminal.modes(STDIN)
        except OSError:
            return None


def is_capable(system: System) -> bool:
    """Whether standard output is a terminal that takes control codes."""
    return os.isatty(STDOUT) and system.processes.environment().get("TERM", "dumb") != "dumb"


def let_programs_stop(system: System, group: int) -> list[int]:
    """After Ctrl-Z, give the programs that we run in a group a moment to put the screen in order and stop.

    Return those that still run.
    """
    ours, deadline = system.processes.descendants(system.processes.process_id()), time.monotonic() + _SETTLING_SECONDS
    with handlers.handling(handlers.IGNORE, signal.SIGTSTP):  # An editor stops by sending it to the whole group.
        while True:
            members = system.processes.members(group)
            running = [process for process in ours if not members.get(process, True)]
            if not running or time.monotonic() > deadline:
                return running
            system.files.poll([], _PAUSE_SECONDS)
