"""The progress line, and a `System` that erases it before any other output.

The line is drawn only where the cursor is at the start of an empty line that nobody else can write to: the shell is
in the foreground, and no program that this line started is running. It is erased before every write and every spawn.
"""

from __future__ import annotations

import os
import time
from collections.abc import Callable

from esther.compiler.diagnostics.render import visible
from esther.effects.context import Context, Service
from esther.effects.progress import BYTES, Task
from esther.session.output.colours import Palette, Style, is_dumb
from esther.shell.screen.units import show_size
from esther.system.interface import STDERR, Launch
from esther.system.real.system import RealFiles, RealProcesses, RealSystem

_DELAY_SECONDS, _FRAME_SECONDS = 0.5, 0.1
_BAR, _SHORTEST_LABEL = 24, 12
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


class Meter(Service):
    """Draws the oldest task, once it has run for `_DELAY_SECONDS`."""

    def __init__(self, system: MeteredSystem, context: Context) -> None:
        self._system, self._waiter, self._tasks = system, context.waiter, context.progress.tasks
        self._drawn = 0.0
        context.progress.on_end = system.erase
        context.waiter.flushers.append(self._draw)
        context.services[Meter] = self

    def _draw(self) -> None:
        if not self._tasks or is_dumb(environment := self._system.processes.environment()):
            return
        self._waiter.flush_within(_FRAME_SECONDS)
        task, now = self._tasks[0], time.monotonic()
        if now - task.started >= _DELAY_SECONDS and now - self._drawn >= _FRAME_SECONDS:
            self._drawn, width = now, self._system.terminal.size(STDERR)[0]
            self._system.show(progress_line(task, now - task.started, width - 1, Palette.of(environment)), width)

    def end_line(self, *, was_interrupted: bool) -> None:
        self._system.reset()

    def close(self) -> None:
        self._system.erase()


def progress_line(task: Task, seconds: float, width: int, palette: Palette) -> str:
    """Return `label ━━━───  3/8 hosts  2s`, with as much of the label and the bar as there is room for."""
    counts = [task.done, *([task.total] if task.total else [])]
    amount = "/".join(map(show_size, counts)) if task.unit == BYTES else "/".join(map(str, counts)) + " " + task.unit
    figures = f"{amount}  {int(seconds)}s"[:width]
    room = width - len(figures) - 2
    length = min(_BAR, room - _SHORTEST_LABEL - 2) if task.total else 0
    bar = ""
    if task.total and length > 0:
        full = length * min(task.done, task.total) // task.total
        bar = palette.paint("━" * full, Style.NUMBER) + palette.paint("─" * (length - full), Style.FAINT)
        room -= length + 2
    return "  ".join(filter(None, [_end_of(visible(task.label), room), bar, figures]))


def _end_of(label: str, room: int) -> str:
    """This runs in a signal's handler, which must import nothing. So it counts all but ASCII as two cells wide."""
    for start in range(len(label)):
        if bool(start) + sum([1 if char.isascii() else 2 for char in label[start:]]) <= room:
            return "…" * bool(start) + label[start:]
    return ""
