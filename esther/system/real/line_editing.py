"""The terminal as a line editor uses it. It asks the terminal no questions, and reads no key beyond the line's end."""

from __future__ import annotations

import os
import re
import select
import signal
import sys
import termios
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from prompt_toolkit.data_structures import Size
from prompt_toolkit.formatted_text import ANSI
from prompt_toolkit.input.posix_utils import PosixStdinReader
from prompt_toolkit.input.vt100 import Vt100Input
from prompt_toolkit.output.vt100 import Vt100_Output

from esther.system.interface import STDIN, STDOUT
from esther.system.real.terminals import RealTerminal
from famke.signals import handlers

_LOCAL_MODES = 3


class _ThriftyReader(PosixStdinReader):
    """What is typed ahead of a line's end may be meant for the program that the line starts."""

    def read(self, count: int = 1024) -> str:
        data = b""
        while len(data) < count and not self.closed and select.select([STDIN], [], [], 0)[0]:
            try:
                byte = os.read(STDIN, 1)
            except (BlockingIOError, InterruptedError):
                break
            except OSError:
                byte = b""
            data, self.closed = data + byte, not byte
            if byte in b"\r\n":
                break
        return self._stdin_decoder.decode(data)


def keyboard() -> Vt100Input:
    keys = Vt100Input(sys.stdin)
    keys.stdin_reader = _ThriftyReader(STDIN)
    return keys


def screen() -> Vt100_Output:
    return Vt100_Output(sys.stdout, _size, os.environ.get("TERM"), enable_cpr=False)


def _size() -> Size:
    columns, rows = RealTerminal().size(STDOUT)
    return Size(rows, columns)


def formatted(prompt: str) -> ANSI:
    """OSC sequences, which may set the title, go between \\x01 and \\x02, so that they reach the terminal unchanged."""
    return ANSI(re.sub(r"\x1b\].*?(?:\a|\x1b\\)", "\x01\\g<0>\x02", prompt))


def start_line(output: Vt100_Output) -> None:
    """Get to the start of an empty row. A row's worth of blanks wraps only if the last output left text in this one."""
    os.set_blocking(STDOUT, True)  # A program may have left it otherwise.
    output.write_raw(" " * output.get_size().columns + "\r")
    output.flush()


@contextmanager
def interruptible() -> Iterator[None]:
    """Let Ctrl-C abandon work that a key has started. While editing it is only a key, which nobody would read."""
    modes = termios.tcgetattr(STDIN)
    signalling = termios.tcgetattr(STDIN)
    signalling[_LOCAL_MODES] |= termios.ISIG
    signalling[-1][termios.VSUSP] = b"\0"
    wakeup = handlers.set_wakeup(-1)
    try:
        with handlers.handling(signal.default_int_handler, signal.SIGINT), suppress(KeyboardInterrupt):
            try:
                termios.tcsetattr(STDIN, termios.TCSANOW, signalling)
                yield
            finally:
                termios.tcsetattr(STDIN, termios.TCSANOW, modes)
    finally:
        handlers.set_wakeup(wakeup)
