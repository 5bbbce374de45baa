"""Transcripts: input and expected output in one text, run on a fresh store in an empty folder.

    > LINE      a line at the prompt          | TEXT       goes on with the input above
    ? LINE      its type, as --type prints    ! TEXT       expected on standard error
    $ COMMAND   a bash command                [exit N]     the expected status, if it is not 0
    @ FILE      writes the lines after it     ## TEXT      a heading, which also starts a new shell

Any other line is expected on standard output. In output, `$ESTHER_HOME` and `$PWD` stand for those folders.
"""

import os
import re
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from support.shells import Outcome, Shell, command

_INPUT = re.compile(r"[>?$@] |## ")


@dataclass
class Step:
    given: list
    expected: list = field(default_factory=list)
    gap: int = 0

    @property
    def text(self):
        return "\n".join(line[2:] for line in self.given)


def parse(text):
    steps = []
    for line in text.split("\n")[: -1 if text.endswith("\n") else None]:
        if _INPUT.match(line):
            steps.append(Step([line]))
        elif not steps:
            raise ValueError(f"a transcript starts with input, not with {line!r}")
        elif not line:
            steps[-1].gap += 1
        elif line[:2].rstrip() == "|" and not steps[-1].expected:
            steps[-1].given.append(line)
        else:
            steps[-1].expected += [""] * steps[-1].gap + [line]
            steps[-1].gap = 0
    return steps


def described(outcome):
    """Return an outcome as the lines that a transcript expects."""
    lines = outcome.out.rstrip("\n").split("\n") if outcome.out.strip("\n") else []
    lines += [f"! {line}".rstrip() for line in outcome.err.splitlines()]
    lines += [f"[exit {outcome.status}]"] if outcome.status else []
    home, here = os.path.realpath(os.environ["ESTHER_HOME"]), os.environ["TRANSCRIPT_FOLDER"]
    return [line.replace(home, "$ESTHER_HOME").replace(here, "$PWD") for line in lines]


class Player:
    """Takes steps in one shell, which a heading replaces."""

    def __init__(self):
        self.shell = Shell()

    def close(self):
        self.shell.session.workspace.close()

    def perform(self, step):
        """Return the lines that a step really gives."""
        kind, outcome = step.given[0][0], Outcome("", "", 0)
        if kind == ">":
            outcome = self.shell.run(step.text)
        elif kind == "?":
            outcome = self.shell.type_of(step.text)
        elif kind == "$":
            outcome = command(["bash", "-c", step.text])
        elif kind == "@":
            name, _, contents = step.text.partition("\n")
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(contents + "\n")
        else:
            self.close()
            self.shell = Shell()
        return described(outcome)


def _status(lines):
    return lines[-1] if lines and re.fullmatch(r"\[exit -?\d+]", lines[-1]) else None


def check(text, update=None):
    """Run a transcript. `update` gets its text with the real output, but a status is never changed that way."""
    with closing(Player()) as player:
        play(player, text, update)


def play(player, text, update=None):
    """Like `check`, in a shell that may go on afterwards."""
    faults, rewritten = [], []
    for step in parse(text):
        actual = player.perform(step)
        # Which names hide a program depends on the machine, so that warning counts only where it is expected.
        actual = [line for line in actual if "` runs that, and `" not in line or line in step.expected]
        is_approved = update is not None and _status(actual) == _status(step.expected)
        rewritten += [*step.given, *(actual if is_approved else step.expected), *[""] * step.gap]
        if actual != step.expected and not is_approved:
            faults.append("\n".join([*step.given, "--- expected", *step.expected, "--- actual", *actual]))
    if update is not None:
        update("\n".join(rewritten) + "\n")
    assert not faults, "\n\n".join(faults)
