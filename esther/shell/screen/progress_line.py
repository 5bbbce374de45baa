"""The line that shows progress."""

from __future__ import annotations

import time

from esther.compiler.diagnostics.render import visible
from esther.effects.context import Context, Service
from esther.effects.progress import BYTES, Task
from esther.session.output.colours import Palette, Style, is_dumb
from esther.shell.screen.units import show_size
from esther.system.interface import STDERR
from esther.system.real.metered import MeteredSystem

_DELAY_SECONDS, _FRAME_SECONDS = 0.5, 0.1
_BAR, _SHORTEST_LABEL = 24, 12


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
    """Return `label ━━━───  3/8 hosts  2s  web4, web5 +3`, with as much of each part as there is room for."""
    counts = [task.done, *([task.total] if task.total else [])]
    amount = "/".join(map(show_size, counts)) if task.unit == BYTES else "/".join(map(str, counts)) + " " + task.unit
    figures = f"{amount}  {int(seconds)}s"[:width]
    room = width - len(figures) - 2
    running = _first_of(task.running, max(room - _SHORTEST_LABEL - _BAR - 4, room // 2 - 2))
    room -= _cells(running) + 2 if running else 0
    length = min(_BAR, room - _SHORTEST_LABEL - 2) if task.total else 0
    bar = ""
    if task.total and length > 0:
        full = length * min(task.done, task.total) // task.total
        bar = palette.paint("━" * full, Style.NUMBER) + palette.paint("─" * (length - full), Style.FAINT)
        room -= length + 2
    return "  ".join(filter(None, [_end_of(visible(task.label), room), bar, figures, running]))


def _first_of(names: list[str], room: int) -> str:
    """Return as many of the names as fit, and how many are left out."""
    texts = (
        ", ".join(map(visible, names[:count])) + f" +{len(names) - count}" * (count < len(names))
        for count in range(min(len(names), room // 3), 0, -1)
    )
    return next((text for text in texts if _cells(text) <= room), "")


def _end_of(label: str, room: int) -> str:
    for start in range(len(label)):
        if bool(start) + _cells(label[start:]) <= room:
            return "…" * bool(start) + label[start:]
    return ""


def _cells(text: str) -> int:
    """This runs in a signal's handler, which must import nothing. So it counts all but ASCII as two cells wide."""
    return sum([1 if char.isascii() else 2 for char in text])
