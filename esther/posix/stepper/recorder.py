"""The tracer that records each step of a shell and of its subshells.

A variable is recorded once the script has changed it, or has run a command that names it. So the environment, with its
secrets, stays out of a trace, except for what the script uses.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from msgspec import json

from esther.posix.state import Shell
from esther.posix.stepper.terms import Terms
from esther.posix.stepper.trace import Step, printable
from esther.posix.syntax import tree
from esther.system.real.supervisor import Journal

_MOST_ARGUMENTS = 100


class Recorder:
    """A real subshell has a copy of this, and a simulated one shares it."""

    def __init__(self, journal: Journal) -> None:
        self.journal, self.terms, self.has_room = journal, Terms(), True
        self.processes: dict[int, _Process] = {}
        self.latest: _Process | None = None

    def step(self, shell: Shell, phase: str, rule: str, detail: str) -> None:
        if not self.has_room:
            if shell.tracer is self:
                shell.tracer = None
            return
        number, place = shell.system.processes.process_id(), (printable(shell.source), shell.line)
        step = Step(number, *place, phase, rule, printable(detail), self.terms.of(shell), shell.status)
        if number not in self.processes:
            parent = self.processes.get(shell.system.processes.parent_process_id(), self.latest)
            self.processes[number], step.parent = _Process(number, shell, parent), parent.number if parent else None
        self.latest = process = self.processes[number]
        step.variables, step.read = process.changes(shell), process.newly_read(shell)
        if (arguments := shell.arguments[: _MOST_ARGUMENTS + 1]) != process.arguments:
            process.arguments = arguments
            step.arguments = [*map(printable, arguments[:_MOST_ARGUMENTS]), *["…"] * (len(arguments) > _MOST_ARGUMENTS)]
        self.has_room = self.journal.note(json.encode(step) + b"\n")


class _Process:
    """What has been recorded of one process. A subshell's first step repeats the variables recorded for its parent."""

    def __init__(self, number: int, shell: Shell, parent: _Process | None) -> None:
        self.number = number
        self.inherited: dict[str, str] = parent.inherited if parent else dict(shell.variables)
        self.variables = self.inherited
        self.noted: set[str] = set()
        self.to_note: set[str] = set(parent.noted) if parent else set()
        self.arguments: list[str] = []

    def changes(self, shell: Shell) -> dict[str, str | None]:
        old, new = self.variables, shell.variables
        if old == new:
            return {}
        names = sorted({name for name, _ in old.items() ^ new.items()})
        self.variables = dict(new)
        self.noted.update(names)
        return {printable(name): printable(new[name]) if name in new else None for name in names}

    def newly_read(self, shell: Shell) -> dict[str, str]:
        names = self.to_note.union(_named_by(shell.focus)).difference(self.noted).intersection(self.variables)
        self.noted |= names
        self.to_note.clear()
        return {printable(name): printable(self.variables[name]) for name in sorted(names)}


def _named_by(command: tree.Command | None) -> Iterator[str]:
    """Yield the variables that a command's own words are sure to expand."""
    words: list[tree.Word] = []
    match command:
        case tree.Simple(assignments, plain):
            words += [*plain, *[each.value for each in assignments]]
        case tree.For(_, plain):
            words += plain
        case tree.Case(subject):
            words.append(subject)
    if isinstance(command, tree.Simple | tree.Redirected):
        words += [each.body if isinstance(each, tree.HereDocument) else each.target for each in command.redirections]
    while words:
        for part in words.pop():
            if isinstance(part, tree.Parameter | tree.Length):
                yield part.name
            elif isinstance(part, tree.DoubleQuoted | tree.Arithmetic):
                words.append(part.parts)
            if isinstance(part, tree.Arithmetic):
                texts = [each.text for each in part.parts if isinstance(each, tree.Literal)]
                yield from re.findall(r"\b[A-Za-z_]\w*", " ".join(texts))
