"""A real terminal's foreground and modes. Both can be set from the background, where a shell is after a job."""

from __future__ import annotations

import os
import signal
import termios
from collections.abc import Iterator
from contextlib import contextmanager

from esther.system.interface import Modes
from famke.signals import handlers


@contextmanager
def _from_anywhere() -> Iterator[None]:
    try:
        with handlers.blocked(signal.SIGTTOU):
            yield
    except termios.error as error:
        raise OSError(*error.args) from None


def set_foreground_group(descriptor: int, group: int) -> None:
    with _from_anywhere():
        os.tcsetpgrp(descriptor, group)


def modes(descriptor: int) -> Modes:
    with _from_anywhere():
        return termios.tcgetattr(descriptor)


def set_modes(descriptor: int, new: Modes) -> None:
    with _from_anywhere():
        termios.tcsetattr(descriptor, termios.TCSADRAIN, new)
