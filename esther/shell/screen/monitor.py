"""What a display needs to know of the terminal, which may be that of a shell on another host."""

from __future__ import annotations

from collections.abc import Sequence

from esther.session.output.colours import Palette
from esther.system.interface import STDOUT, System

_COLOUR, _PLAIN = "colour", "plain"


class Monitor:
    """It is this process's own terminal, until it is told of another."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.told: Sequence[str] = ()
        """The `description` of that other."""

    def width(self) -> int:
        return int(self.told[0]) if self.told else self._system.terminal.size(STDOUT)[0]

    def palette(self) -> Palette:
        return Palette(self.told[1] == _COLOUR) if self.told else Palette.of(self._system.processes.environment())

    def description(self) -> list[str]:
        return [str(self.width()), _COLOUR if self.palette().has_colour else _PLAIN]
