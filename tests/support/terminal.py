"""Drives a shell in a pseudo-terminal, and reads its screen as a user would see it.

with Terminal() as terminal:
    terminal.enter("40 + 2")  # types it, presses Enter, and waits for the next prompt
    assert "42 :: Int" in terminal.lines()
    terminal.send("ma\t")
    terminal.wait_for("map")
"""

import os
import re
import time

import pexpect
import pyte

from support.shells import ESTHER

UP, DOWN, RIGHT, LEFT = "\x1b[A", "\x1b[B", "\x1b[C", "\x1b[D"
ENTER, TAB, ESCAPE, BACKSPACE = "\r", "\t", "\x1b", "\x7f"
PATIENCE_SECONDS = 60


def ctrl(letter):
    return chr(ord(letter.upper()) ^ 0x40)


class Terminal:
    def __init__(self, *arguments, program=ESTHER, columns=100, rows=40, cwd=None, env=None, prompt=r"\d+:.*>"):
        """Start the program, and wait for its first prompt unless `prompt` is None."""
        environment = {name: value for name, value in os.environ.items() if name != "NO_COLOR"}
        environment |= {"TERM": "xterm-256color", **(env or {})}
        self.child = pexpect.spawn(program, list(arguments), env=environment, cwd=cwd, dimensions=(rows, columns))
        self.child.delaybeforesend = None
        self.screen = pyte.Screen(columns, rows)
        self.screen.write_process_input = self.send  # A terminal answers questions, such as where its cursor is.
        self.received = b""
        self._stream = pyte.ByteStream(self.screen)
        self._prompt = prompt
        if prompt is not None:
            self.wait_for_prompt()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.child.close(force=True)

    def send(self, keys):
        self.child.send(keys.encode() if isinstance(keys, str) else keys)

    def paste(self, text):
        self.send(f"\x1b[200~{text}\x1b[201~")

    def enter(self, line=""):
        """Type a line, run it, and wait for the next prompt."""
        seen = len(self.received)
        self.send(line + ENTER)
        self.wait_until(lambda: b"\n" in self.received[seen:], "a new line")
        self.wait_for_prompt()

    def lines(self):
        return [line.rstrip() for line in self.screen.display]

    def text(self):
        return "\n".join(self.lines()).rstrip()

    def before_cursor(self):
        return self.screen.display[self.screen.cursor.y][: self.screen.cursor.x]

    def cell(self, text):
        """Return the first character of the text's last appearance, with its `fg`, `bg`, `bold` and so on."""
        row = max(row for row, line in enumerate(self.lines()) if text in line)
        return self.screen.buffer[row][self.lines()[row].rindex(text)]

    def wait_for(self, text):
        self.wait_until(lambda: text in self.text(), repr(text))

    def wait_for_prompt(self):
        self.wait_until(lambda: re.fullmatch(f"{self._prompt} ", self.before_cursor()), "a prompt")

    def wait_until(self, holds, what="the condition"):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while self._read(0) or not holds():
            assert time.monotonic() < deadline, f"waited in vain for {what}; the screen:\n{self.text()}"
            if self.child.flag_eof:
                assert holds(), f"the program ended before {what}; the screen:\n{self.text()}"
                return
            self._read(0.02)

    def wait_for_exit(self):
        self.wait_until(lambda: self.child.flag_eof, "the end")
        return self.child.wait()

    def _read(self, seconds):
        try:
            data = self.child.read_nonblocking(1 << 16, seconds)
        except (pexpect.TIMEOUT, pexpect.EOF):
            return False
        self.received += data
        self._stream.feed(data)
        return True
