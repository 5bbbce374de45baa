"""Prints the machine's term: the command in focus, wrapped in the text of each frame on the stack."""

from __future__ import annotations

from itertools import islice

from esther.posix import frames
from esther.posix.state import Shell
from esther.posix.stepper.trace import LONGEST, Term, printable
from esther.posix.syntax import tree
from esther.posix.syntax.printer import quote, show_line

_MOST_COMMANDS, _MOST_VALUES, _MOST_FRAMES = 12, 50, 40


class Terms:
    def __init__(self) -> None:
        self._texts: dict[int, tuple[tree.Command, str]] = {}
        """By the command's `id`. The command is kept too, so that the `id` is not reused."""

    def of(self, shell: Shell) -> Term:
        """Between two commands the focus is the status of the last. Outer frames that do not fit are left out."""
        before, after = "", ""
        for depth, frame in enumerate(reversed(shell.stack)):
            opening, closing = self.around(frame)
            if depth == _MOST_FRAMES or max(len(opening + before), len(after)) > LONGEST:
                before, after = "…\n" + before, after + "\n…"
                break
            before, after = opening + before, after + closing
        focus = f"⟨status {shell.status}⟩" if shell.focus is None else self.text(shell.focus)
        return Term(printable(before), printable(focus), printable(after))

    def text(self, command: tree.Command) -> str:
        if id(command) not in self._texts:
            self._texts[id(command)] = command, show_line(command)[: LONGEST + 1]
        return self._texts[id(command)][1]

    def around(self, frame: frames.Frame) -> tuple[str, str]:
        match frame:
            case frames.Rest(commands, index):
                rest = [self.text(each) for each in islice(commands, index, index + _MOST_COMMANDS)]
                return "", "".join([f"\n{each}" for each in rest + ["…"] * (len(commands) > index + _MOST_COMMANDS)])
            case frames.AndOr(tree.AndOr(_, operator, right)):
                return "", f" {operator} {self.text(right)}"
            case frames.Negate():
                return "! ", ""
            case frames.Branch(command):
                otherwise = "" if command.otherwise is None else f"\nelse {self.text(command.otherwise)}"
                return "if ", f"\nthen {self.text(command.then)}{otherwise}\nfi"
            case frames.Condition(loop):
                return "until " if loop.is_until else "while ", f"\ndo {self.text(loop.body)}\ndone"
            case frames.LoopBody(loop):
                return "", f"\n{self.text(loop)}"
            case frames.Iteration(loop, values, index) if index < len(values):
                words = [quote(each) for each in values[index : index + _MOST_VALUES]]
                words += ["…"] * (len(values) > index + _MOST_VALUES)
                return "", f"\nfor {loop.name} in {' '.join(words)}; do {self.text(loop.body)}; done"
            case frames.Call(name):
                return f"⟨call {name}⟩\n", f"\n⟨return from {name}⟩"
            case frames.Restore(saved) if saved:
                return "", f"\n⟨restore descriptor {', '.join(map(str, saved))}⟩"
            case frames.Unassign(saved) if saved:
                return "", f"\n⟨restore {', '.join(saved)}⟩"
            case frames.Reading(kind=kind):
                return ("", "\n⟨the rest⟩") if kind in ("script", "string") else (f"⟨{kind}⟩\n", f"\n⟨rest of {kind}⟩")
            case frames.Trap(focus=interrupted) if interrupted is not None:
                return "", f"\n{self.text(interrupted)}"
        return "", ""
