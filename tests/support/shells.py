"""Ways to run Esther in a test: in this process for speed, or as the real command."""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from typing import NamedTuple
from unittest import mock

from esther.session.outcome import attempt
from esther.shell import start
from esther.system import limits
from store.model.notation import show_scheme

BIN = os.path.dirname(sys.executable)
ESTHER = os.path.join(BIN, "esther")


class Outcome(NamedTuple):
    out: str
    err: str
    status: int


class Shell:
    """One shell in this process, on the store that ESTHER_HOME names."""

    def __init__(self, out="value", optimise=True):
        self.session = start.open_session(out)
        self.session.linker.is_optimising = optimise

    def run(self, line):
        return self.attempt(lambda: self.session.enter(line))

    def type_of(self, line):
        return self.attempt(lambda: self.session.display.line(show_scheme(self.session.type_of(line))))

    def __call__(self, line):
        """Run a line that must succeed, and return what it printed."""
        outcome = self.run(line)
        assert outcome.status == 0, f"{line}\n{outcome.err}"
        return outcome.out.removesuffix("\n")

    def attempt(self, task):
        """No timer flushes the output, or what a failing line has printed would depend on the machine's speed."""
        room, shell = limits.room, os.getpid()

        def room_without_timer(*on_tick):
            """A worker that the shell forks keeps its own, which sends the results before an endless item."""
            return room() if os.getpid() == shell else room(*on_tick)

        with ExitStack() as stack:
            stack.enter_context(mock.patch.object(limits, "room", room_without_timer))
            files = [stack.enter_context(tempfile.TemporaryFile()) for _ in range(2)]
            for descriptor, file in enumerate(files, 1):
                saved = os.dup(descriptor)
                stack.callback(os.close, saved)
                stack.callback(os.dup2, saved, descriptor)
                os.dup2(file.fileno(), descriptor)
            status = attempt(self.session, task)
            out, err = [os.pread(file.fileno(), 1 << 28, 0).decode(errors="surrogateescape") for file in files]
        return Outcome(out, err, status)


def command(arguments, stdin="", timeout=120, **options):
    """Run a program with this environment's `esther`, `famke` and `python` first on its path."""
    environment = {**os.environ, **options.pop("env", {})}
    environment["PATH"] = BIN + os.pathsep + environment["PATH"]
    done = subprocess.run(
        arguments,
        input=stdin.encode(errors="surrogateescape"),
        capture_output=True,
        env=environment,
        timeout=timeout,
        **options,
    )
    return Outcome(*[data.decode(errors="surrogateescape") for data in (done.stdout, done.stderr)], done.returncode)


def esther(*arguments, **options):
    return command([ESTHER, *map(str, arguments)], **options)
