"""The real system, with a line of progress that it keeps apart from all other output.

The line is drawn only where the cursor is at the start of an empty line that nobody else can write to: the shell is
in the foreground, and no program that this line started is running. It is erased before every write and every spawn.
"""

from __future__ import annotations

import os
from collections.abc import Callable

from esther.system.interface import STDERR, Launch
from esther.system.real.files import RealFiles
from esther.system.real.system import RealProcesses, RealSystem

_ERASE = "\r\x1b[K"


class MeteredSystem(RealSystem):
    def __init__(self) -> None:
        super().__init__()
        self._is_shown = self._is_busy = self._is_mid_line = False
        self._has_spawned = False
        """Whether a program has run, and so may have left the cursor anywhere."""
        self._children: list[int] = []
        self.files, self.processes = _MeteredFiles(self), _MeteredProcesses(self)

    def metered_write(self, descriptor: int, data: bytes | memoryview) -> int:
        if not os.isatty(descriptor):
            return os.write(descriptor, data)
        self._is_busy = True  # A timer may want to draw at any moment.
        try:
            self.erase()
            if count := os.write(descriptor, data):
                self._is_mid_line = data[count - 1] != ord("\n")
            return count
        finally:
            self._is_busy = False

    def metered_spawn(self, spawn: Callable[[Launch], int], launch: Launch) -> int:
        self._is_busy = self._has_spawned = True
        try:
            self.erase()
            self._children.append(process := spawn(launch))
            return process
        finally:
            self._is_busy = False

    def show(self, text: str, width: int) -> None:
        if self._is_busy or self._is_mid_line or not self.terminal.is_foreground(STDERR):
            return
        self._children = [child for child in self._children if _is_running(child)]
        if not self._children:
            # A full row of spaces wraps unless the cursor is in column 0, so an unfinished line is kept.
            fresh_line = " " * width if self._has_spawned else ""
            self._is_shown, self._has_spawned = True, False
            os.write(STDERR, (fresh_line + _ERASE + text).encode())

    def erase(self) -> None:
        if self._is_shown:
            self._is_shown = False
            os.write(STDERR, _ERASE.encode())

    def reset(self) -> None:
        """A prompt comes next, and the programs that are left are in the background."""
        self.erase()
        self._children, self._is_mid_line, self._has_spawned = [], False, False


class _MeteredFiles(RealFiles):
    def __init__(self, system: MeteredSystem) -> None:
        self._system = system

    def write(self, descriptor: int, data: bytes | memoryview) -> int:
        return self._system.metered_write(descriptor, data)


class _MeteredProcesses(RealProcesses):
    _system: MeteredSystem

    def spawn(self, launch: Launch) -> int:
        return self._system.metered_spawn(super().spawn, launch)


def _is_running(child: int) -> bool:
    try:
        os.kill(child, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True
