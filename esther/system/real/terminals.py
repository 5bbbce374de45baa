"""A real terminal. Its foreground and modes can be set from the background, where a shell is after a job."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import ModuleType

from esther.system.interface import Modes
from famke.signals import handlers


class RealTerminal:
    is_terminal = staticmethod(os.isatty)
    foreground_group = staticmethod(os.tcgetpgrp)

    def is_foreground(self, descriptor: int) -> bool:
        try:
            return os.tcgetpgrp(descriptor) == os.getpgrp()
        except OSError:
            return False

    def size(self, descriptor: int) -> tuple[int, int]:
        columns = rows = 0
        with suppress(OSError):
            columns, rows = os.get_terminal_size(descriptor)
        return columns or 80, rows or 24

    def open_controlling(self) -> int:
        return os.open("/dev/tty", os.O_RDWR)

    def set_foreground_group(self, descriptor: int, group: int) -> None:
        from signal import SIGTTOU

        with handlers.blocked(SIGTTOU):
            os.tcsetpgrp(descriptor, group)

    def modes(self, descriptor: int) -> Modes:
        with _termios() as termios:
            return list(termios.tcgetattr(descriptor))

    def set_modes(self, descriptor: int, modes: Modes) -> None:
        with _termios() as termios:
            termios.tcsetattr(descriptor, termios.TCSADRAIN, modes)


@contextmanager
def _termios() -> Iterator[ModuleType]:
    """Most starts do not need the module, so it is imported late. Its errors become `OSError`s."""
    import termios
    from signal import SIGCHLD, SIGTTOU

    try:
        with handlers.blocked(SIGTTOU, SIGCHLD):  # Python does not try these calls again.
            yield termios
    except termios.error as error:
        raise OSError(*error.args) from None
