"""The width and colours of the user's terminal, which under `--host` is on another machine."""

from __future__ import annotations

from collections.abc import Sequence

from esther.session.output.colours import Palette
from esther.system.interface import STDOUT, System

_COLOUR, _PLAIN = "colour", "plain"


class TerminalInfo:
    """Describes this process's own terminal, unless `remote` is set."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.remote: Sequence[str] = ()
        """The `description` of a terminal on another machine."""

    def width(self) -> int:
        return int(self.remote[0]) if self.remote else self._system.terminal.size(STDOUT)[0]

    def palette(self) -> Palette:
        return Palette(self.remote[1] == _COLOUR) if self.remote else Palette.of(self._system.processes.environment())

    def description(self) -> list[str]:
        return [str(self.width()), _COLOUR if self.palette().has_colour else _PLAIN]
