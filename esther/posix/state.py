"""The state of one shell: all that a subshell gets a copy of.

`variables` holds exactly those that are set, and may be read directly. It is changed only by `assign` and `unset`,
which keep the attributes and the caches up to date.

Command substitutions and subshells make the rules call back into the machine. To avoid an import cycle they use the
abstract methods here, which `machine.Machine` implements.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import copy
from typing import Protocol, Self

from esther.posix.errors import ShellError
from esther.posix.frames import Frame, Saved
from esther.posix.jobs import Jobs
from esther.posix.syntax import tree
from esther.posix.syntax.word_parser import is_name
from esther.system import files
from esther.system.interface import STDERR, STDOUT, PosixSystem

LETTERS = {
    "e": "errexit", "f": "noglob", "I": "ignoreeof", "i": "interactive", "m": "monitor", "n": "noexec", "s": "stdin",
    "x": "xtrace", "v": "verbose", "V": "vi", "E": "emacs", "C": "noclobber", "a": "allexport", "b": "notify",
    "u": "nounset", "h": "hashall",
}  # fmt: skip
OPTIONS = (*LETTERS.values(), "nolog", "pipefail", "nonlexicalctrl")
EDITING_MODES = ("emacs", "vi")
DEFAULT_IFS = " \t\n"
DEFAULT_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
CRLF_HINT = " (a carriage return is part of a word: lines must end in LF, not in Windows' CRLF)"

Builtin = Callable[["Shell", list[str]], int]
"""Takes the arguments after its name and returns a status. It may raise `ShellError` or `OSError`."""


class Tracer(Protocol):
    """Is told of each step of a run."""

    def step(self, shell: Shell, phase: str, rule: str, detail: str) -> None:
        """A step was taken. `phase` is "eval" or "expand", and `detail` is the text that the rule gave.

        `shell.focus` and `shell.stack` are the term as it now stands. An exception from here ends the run.
        """


class Shell(ABC):
    may_skip_forks = True
    """Whether a plain command may run without the subshell that POSIX gives it."""

    def __init__(self, system: PosixSystem, name: str = "sh", environment: Mapping[str, str] | None = None) -> None:
        self.system = system
        self.name = name  # $0
        self.arguments: list[str] = []  # $1 and on; replaced, never changed in place
        self.status = 0  # $?
        self.process = system.processes.process_id()  # $$
        self.last_background: int | None = None  # $!
        self.line = 0  # $LINENO
        self.source = name  # The file that messages name.
        self.options: set[str] = set()
        given = dict(system.processes.environment() if environment is None else environment)
        self.variables = {name: value for name, value in given.items() if is_name(name)}
        self._not_variables = {name: value for name, value in given.items() if name and name not in self.variables}
        self.exported = set(self.variables)
        self.readonly: set[str] = set()
        self.functions: dict[str, tree.Command] = {}
        self.aliases: dict[str, str] = {}
        self.hashed: dict[str, str] = {}
        self.history: list[str] = []
        self.pasted: list[str] = []  # Lines from the editor that the parser has not read yet.
        self.option_offset = 0  # How far `getopts` is into a word. Assigning OPTIND resets it.
        self.traps: dict[int, str] = {}  # By signal, with 0 for EXIT. An empty action ignores the signal.
        self.inherited_traps: dict[int, str] | None = None  # What `trap` lists in a subshell that has set none.
        self.jobs = Jobs()
        self.substitution_status: int | None = None  # Of the last command substitution in this command.
        self.private: dict[int, int] = {}  # The shell's own descriptors, by a key that stays when one is moved.
        self.depth = 0  # Of subshells.
        self.focus: tree.Command | None = None  # None while a status is being handed to the top frame.
        self.stack: list[Frame] = []
        self.is_tested = False  # Whether the status of this subshell is tested, which turns errexit off.
        self.calls = 0  # Functions, `eval`s and dot scripts in progress, here and in the shells above.
        self.may_exec = False  # Whether exec may replace this process.
        self.ignored_on_entry: dict[int, bool] = {}  # By signal, as each is first looked at.
        self.tracer: Tracer | None = None
        self.captured: bytearray | None = None  # Takes the output of a substitution that needs no process.
        self._environment: dict[str, str] | None = None

    def get(self, name: str) -> str | None:
        """Return any parameter but `@` and `*`, or None if it is unset."""
        value = self.variables.get(name)
        if value is not None:
            return value
        if name.isdecimal():
            index = int(name) if len(name) < 19 else len(self.arguments) + 1
            return self.name if index == 0 else self.arguments[index - 1] if index <= len(self.arguments) else None
        match name:
            case "?":
                return str(self.status)
            case "#":
                return str(len(self.arguments))
            case "$":
                return str(self.process)
            case "!":
                return None if self.last_background is None else str(self.last_background)
            case "-":
                return "".join(letter for letter, option in reversed(LETTERS.items()) if option in self.options)
            case "LINENO":
                return str(self.line)
        return None

    def assign(self, name: str, value: str) -> None:
        if name in self.readonly:
            raise ShellError(f"{name}: is read only")
        self.variables[name] = value if value.isascii() else normalised(value)
        if "allexport" in self.options:
            self.exported.add(name)
        self._changed(name)

    def unset(self, name: str) -> None:
        if name in self.readonly:
            raise ShellError(f"{name}: is read only")
        self.restore(name, (None, False, False))

    def export(self, name: str) -> None:
        self.exported.add(name)
        self._environment = None

    def save(self, name: str) -> Saved:
        return self.variables.get(name), name in self.exported, name in self.readonly

    def restore(self, name: str, saved: Saved) -> None:
        value, is_exported, is_readonly = saved
        self._changed(name)
        if value is None:
            self.variables.pop(name, None)
        else:
            self.variables[name] = value
        (self.exported.add if is_exported else self.exported.discard)(name)
        (self.readonly.add if is_readonly else self.readonly.discard)(name)
        self._changed(name)

    def _changed(self, name: str) -> None:
        if name in self.exported:
            self._environment = None
        if name == "PATH":
            self.hashed.clear()
        elif name == "OPTIND":
            self.option_offset = 0

    def environment(self) -> Mapping[str, str]:
        """Return what a program would be given."""
        if self._environment is None:
            self._environment = {name: value for name, value in self.variables.items() if name in self.exported}
            self._environment |= self._not_variables
        return self._environment

    def write(self, text: str, descriptor: int = STDOUT) -> None:
        data = files.encode(text)
        if self.captured is not None and descriptor == STDOUT:
            self.captured += data
        else:
            files.write_all(self.system, descriptor, data)

    def tell(self, text: str, descriptor: int = STDERR) -> None:
        """Write to standard error, ignoring any failure."""
        with suppress(OSError):
            self.write(text, descriptor)

    def warn(self, message: str) -> None:
        place = "" if "interactive" in self.options or not self.line else f" {self.line}:"
        if "\r" in message:  # It is invisible, and makes a terminal overwrite the line.
            message = message.replace("\r", "\\r") + ("" if message.endswith(CRLF_HINT) else CRLF_HINT)
        self.tell(f"{self.source}:{place} {message}\n")

    def was_ignored(self, signal: int) -> bool:
        """Whether a signal was ignored when the shell began. Ask before changing it."""
        return self.ignored_on_entry.setdefault(signal, self.system.processes.disposition(signal) == "ignore")

    @abstractmethod
    def run(self) -> int:
        """Step until nothing is left to do, and return the status. `Exit` passes through."""

    @abstractmethod
    def run_to_exit(self) -> int:
        """Run, then run the EXIT trap, and return the status with which the shell ends."""

    @abstractmethod
    def substitute(self, command: tree.Command) -> str:
        """Run a command substitution, and return all its output less any null bytes and the final newlines."""

    def replacement_for(self, program: str, fields: list[str]) -> Callable[[Shell], int] | None:
        """Return a function for a child to run instead of a program. A dry run uses this to simulate sh scripts."""
        return None

    def on_hand_over(self, names: list[str]) -> None:  # noqa: B027
        """Called with the variables that go back to the typed shell. A dry run reports the tainted ones."""

    def copy_for(self, system: PosixSystem) -> Self:
        """Return a copy that shares no mutable state with this shell, except the tracer."""
        clone = copy(self)
        for name, value in vars(self).items():
            if isinstance(value, dict | set | list):
                setattr(clone, name, value.copy())
        clone.system, clone.jobs = system, self.jobs.seen_from_subshell()
        return clone


def normalised(text: str) -> str:
    """Decode again, as bytes that were invalid apart may be valid UTF-8 together. Equal bytes then give equal text."""
    return text if text.isascii() else files.decode(files.encode(text))


def quote(text: str) -> str:
    """Return a word that the shell reads back as this text."""
    return "'" + text.replace("'", "'\"'\"'") + "'"
