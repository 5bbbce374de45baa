"""A prompt in a pseudo-terminal, with a view of the processes of its session."""

import os
import re
import signal
import termios
from contextlib import suppress
from pathlib import Path

from support.terminal import Terminal, ctrl


def processes():
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            name, _, rest = stat.read_text().partition("(")[2].rpartition(")")
            state, _, group, session = rest.split()[:4]
            if state != "Z":
                yield {
                    "pid": int(stat.parent.name),
                    "name": name,
                    "state": state,
                    "group": int(group),
                    "session": int(session),
                }


def state(pid):
    return next((each["state"] for each in processes() if each["pid"] == pid), None)


class Prompt(Terminal):
    def __exit__(self, *_):
        for each in self.family():
            with suppress(ProcessLookupError):
                os.kill(each["pid"], signal.SIGKILL)
        super().__exit__()

    def family(self):
        return [each for each in processes() if each["session"] == self.child.pid]

    def named(self, name):
        (found,) = [each["pid"] for each in self.family() if each["name"].startswith(name)]
        return found

    def foreground(self):
        return os.tcgetpgrp(self.child.child_fd)

    def is_cooked(self):
        return bool(termios.tcgetattr(self.child.child_fd)[3] & termios.ICANON)

    def start(self, line, sign="ready"):
        seen = len(self.received)
        self.send(line + "\r")
        self.wait_until(lambda: re.search(f"[\r\n].*{sign}".encode(), self.received[seen:]), sign)

    def press(self, keys, sign):
        seen = len(self.received)
        self.send(keys)
        self.wait_until(lambda: sign.encode() in self.received[seen:], sign)
        self.wait_for_prompt()

    def resume(self):
        self.send("fg\r")
        self.wait_until(lambda: self.foreground() != self.child.pid, "a job in the foreground")
        self.wait_until(
            lambda: all(each["state"] != "T" for each in self.family() if each["group"] == self.foreground())
        )

    def enter(self, line=""):
        self.answer(line)

    def answer(self, line):
        """Run a line, and return what it printed."""
        self.send(ctrl("l"))
        self.wait_until(lambda: self.screen.cursor.y == 0, "a clear screen")
        self.send(line + "\r")
        self.wait_until(lambda: self.screen.cursor.y > 0 and re.fullmatch(r"\d+:.*> ", self.before_cursor()), line)
        return self.lines()[1 : self.screen.cursor.y]

    def assert_sound(self):
        assert self.foreground() == self.child.pid
        settings = " ".join(self.answer("stty -a")).split()
        assert {"icanon", "echo", "isig", "opost"} <= set(settings)
        assert self.answer("6 * 7") == ["42 :: Int"]
        assert b"Traceback" not in self.received and b"Internal error" not in self.received
