"""The state of one shell: all that a subshell gets a copy of.

`variables` holds exactly those that are set, and may be read directly. It is changed only by `assign` and `unset`,
which keep the attributes and the caches up to date. bash's arrays are in `arrays` instead.

Command substitutions and subshells make the rules call back into the machine. To avoid an import cycle they use the
abstract methods here, which `machine.Machine` implements.
"""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from copy import copy
from typing import TYPE_CHECKING, Any, Literal, NoReturn, Protocol, Self

from esther.posix.arrays import Array, Key
from esther.posix.data import Data, refuse_assignment
from esther.posix.errors import Refusal, ShellError, WordError
from esther.posix.frames import Frame, Saved
from esther.posix.jobs import Jobs
from esther.posix.syntax import tree
from esther.posix.syntax.word_parser import is_name
from esther.system import files, paths
from esther.system.interface import STDERR, STDOUT, PosixSystem

if TYPE_CHECKING:
    from store.model.values import Secret

LETTERS = {
    "e": "errexit", "f": "noglob", "I": "ignoreeof", "i": "interactive", "m": "monitor", "n": "noexec", "s": "stdin",
    "x": "xtrace", "v": "verbose", "V": "vi", "E": "emacs", "C": "noclobber", "a": "allexport", "b": "notify",
    "u": "nounset", "h": "hashall",
}  # fmt: skip
OPTIONS = (*LETTERS.values(), "nolog", "pipefail", "nonlexicalctrl")
EDITING_MODES = ("emacs", "vi")
ALLOWS_UNSET, BELOW_ONLY = "allows unset", "below only"
"""Options that have no name in `set`: `set +u` in Esther's dialect, and that `d/**` does not match `d/` itself."""
DEFAULT_IFS = " \t\n"
CRLF_HINT = " (a carriage return is part of a word: lines must end in LF, not in Windows' CRLF)"
_WATCHED = frozenset({"PATH", "OPTIND", "RANDOM", "SECONDS"})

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
    is_previewing = False
    """Whether it only shows what words would give, and so must have no effect."""

    def __init__(self, system: PosixSystem, name: str = "sh", environment: Mapping[str, str] | None = None) -> None:
        self.system = system
        self.name = name  # $0
        self.arguments: list[str] = []  # $1 and on; replaced, never changed in place
        self.status = 0  # $?
        self.process = system.processes.process_id()  # $$
        self.last_background: int | None = None  # $!
        self.line = 0  # $LINENO
        self.dialect = tree.POSIX  # Of the command that is running.
        self.source = name  # The file that messages name.
        self.options: set[str] = set()
        given = dict(system.processes.environment() if environment is None else environment)
        self.variables = {name: value for name, value in given.items() if is_name(name)}
        self._not_variables = {name: value for name, value in given.items() if name and name not in self.variables}
        self.exported = set(self.variables)
        self.readonly: set[str] = set()
        self.arrays: dict[str, Array] = {}
        self.attributes: dict[str, str] = {}  # The letters `aAilu` of `declare`. Every array has one of the first two.
        self.secrets: dict[str, Secret] = {}  # Variables that programs get, and that no word can expand.
        self.matched: list[str] = []  # What the patterns of this command gave, in Esther's dialect.
        self.with_gaps: dict[str, str] = {}  # Its arguments from a path with an empty part, each with that path.
        self.kept_gaps: dict[str, str] = {}  # The same of earlier words that went to a `for`, an array or a function.
        self.last_argument = ""  # $_
        self.pipe_statuses: tuple[int, ...] = (0,)  # $PIPESTATUS
        self.random: tuple[int, int, int] | None = None  # Once RANDOM is assigned: the seed, last value and depth.
        self.started = time.monotonic()  # When SECONDS was 0.
        self.outer_stack: list[Frame] = []  # In a subshell, the stacks of the shells above.
        self.function_sources: dict[str, str] = {}  # The file that defined each function.
        self.functions: dict[str, tree.Command] = {}
        self.exported_functions: set[str] = set()
        self.directories: list[str] = []  # What `pushd` has put aside, the latest first.
        self.aliases: dict[str, str] = {}
        self.hashed: dict[str, str] = {}
        self.history: list[str] = []
        self.pasted: list[str] = []  # Lines from the editor that the parser has not read yet.
        self.option_offset = 0  # How far `getopts` is into a word. Assigning OPTIND resets it.
        self.traps: dict[int, str] = {}  # By signal, with 0 for EXIT. An empty action ignores the signal.
        self.trap_dialects: dict[int, tree.Dialect] = {}  # Of the commands that set them.
        self.inherited_traps: dict[int, str] | None = None  # What `trap` lists in a subshell that has set none.
        self.jobs: Jobs[Any] = Jobs()
        self.substitution_status: int | None = None  # Of the last command substitution in this command.
        self.private: dict[int, int] = {}  # The shell's own descriptors, by a key that stays when one is moved.
        self.depth = 0  # Of subshells.
        self.focus: tree.Command | None = None  # None while a status is being handed to the top frame.
        self.stack: list[Frame] = []
        self.is_tested = False  # Whether the status of this subshell is tested, which turns errexit off.
        self.calls = 0  # Functions, `eval`s and dot scripts in progress, here and in the shells above.
        self.expressions = 0  # Arithmetic in progress within a variable's value or a subscript.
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
                return self.option_letters()
            case "LINENO":
                return str(self.line)
        if name in self.secrets:
            hint = f"any user can see a program's arguments; let the program read ${name}, or its standard input"
            raise WordError(f"The variable ${name} holds a secret, which cannot be part of a word\n{hint}")
        if (array := self.arrays.get(name)) is not None:
            return array.get(array.first_key)
        found = None if self.dialect is tree.POSIX else self.computed(name)
        return next(iter(found), None) if isinstance(found, list) else found

    def option_letters(self) -> str:
        return "".join(letter for letter, option in reversed(LETTERS.items()) if option in self.options)

    @property
    def requires_set(self) -> bool:
        """Whether the safe rule holds that a variable must be set."""
        return self.dialect is tree.ESTHER and ALLOWS_UNSET not in self.options

    def check_unset(self, name: str) -> None:
        """Fail where it is an error to use this parameter, which is not set."""
        if self.requires_set:
            hint = f"${{{name}:-default}} allows that"
            hint += f"; a name of Esther's is spliced as {{{name}}}" if is_name(name) else ""
            raise WordError(f"The variable ${f'{{{name}}}' if '[' in name else name} is not set\n{hint}")
        if "nounset" in self.options:
            raise ShellError(f"{name}: parameter not set")

    def assign(self, name: str, value: str) -> None:
        if name in self.readonly:
            raise ShellError(f"{name}: is read only")
        if name in self.attributes:
            if name in self.arrays:
                self.assign_element(name, self.arrays[name].first_key, value)
                return
            value = self._converted(name, value)
        self.variables[name] = value if value.isascii() else normalised(value)
        if "allexport" in self.options:
            self.exported.add(name)
        if name in self.exported or name in _WATCHED:
            self._changed(name)

    def unset(self, name: str) -> None:
        if name in self.readonly:
            raise ShellError(f"{name}: is read only")
        self.discard(name)

    def discard(self, name: str) -> None:
        """Remove a variable with its attributes, even if it is read-only."""
        self.restore(name, (None, False, False, ""))

    def export(self, name: str) -> None:
        self.exported.add(name)
        self._environment = None

    def export_function(self, name: str, is_exported: bool) -> None:
        (self.exported_functions.add if is_exported else self.exported_functions.discard)(name)
        self._not_variables.pop(f"BASH_FUNC_{name}%%", None)
        self._environment = None

    def save(self, name: str) -> Saved:
        value = self.arrays[name].copy() if name in self.arrays else self.variables.get(name)
        return value, name in self.exported, name in self.readonly, self.attributes.get(name, "")

    def restore(self, name: str, saved: Saved) -> None:
        value, is_exported, is_readonly, attributes = saved
        self._changed(name)
        self.arrays.pop(name, None)
        self.attributes.pop(name, None)
        if isinstance(value, str):
            self.variables[name] = value
        else:
            self.variables.pop(name, None)
            if value is not None:
                self.arrays[name] = value
        if attributes:
            self.attributes[name] = attributes
        (self.exported.add if is_exported else self.exported.discard)(name)
        (self.readonly.add if is_readonly else self.readonly.discard)(name)
        self._changed(name)

    def _changed(self, name: str) -> None:
        if name in self.exported:
            self._environment = None
        if name not in _WATCHED:
            return
        if name == "PATH":
            self.hashed.clear()
        elif name == "OPTIND":
            self.option_offset = 0
        elif self.dialect is not tree.POSIX and name in self.variables:
            refuse_assignment(text := self.variables.pop(name), self.dialect)
            number = self.calculate(text)
            if name == "RANDOM":
                self.random = number % 2**32, 0, self.depth
            else:
                self.started = time.monotonic() - number

    def declare(self, name: str, letters: str) -> None:
        """Add attributes. A variable that becomes an array keeps its value as the first element."""
        had = self.attributes.get(name, "")
        if {"a", "A"} <= {*had, *letters}:
            raise ShellError(f"{name}: an array cannot be both indexed and associative")
        kept = set(had) - set("lu" if {"l", "u"} & set(letters) else "")
        if attributes := "".join(sorted(kept | set(letters))):
            self.attributes[name] = attributes
        if {"a", "A"} & set(letters) and name not in self.arrays:
            self.arrays[name] = array = Array(is_associative="A" in letters)
            if name in self.variables:
                array.put(array.first_key, self.variables.pop(name))
                self._changed(name)

    def undeclare(self, name: str, letters: str) -> None:
        """Take away any of the attributes `ilux`."""
        if kept := "".join(letter for letter in self.attributes.pop(name, "") if letter not in letters):
            self.attributes[name] = kept
        if "x" in letters:
            self.exported.discard(name)
            self._environment = None

    def array(self, name: str) -> Array | None:
        """Return any variable as an array to be read, or None if it is unset."""
        if name in self.arrays:
            return self.arrays[name]
        found = self.get(name) if name in self.variables or name in self.secrets else self.computed(name)
        return None if found is None else Array([found] if isinstance(found, str) else found)

    def own_array(self, name: str) -> Array:
        """Return a variable as an array to be changed."""
        if name in self.readonly:
            raise ShellError(f"{name}: is read only")
        if name not in self.arrays:
            self.declare(name, "a")
        return self.arrays[name]

    def key(self, name: str, subscript: str, *, must_exist: bool = True) -> Key:
        """Read an expanded subscript. An index is arithmetic, and a negative one counts from the end."""
        if "A" in self.attributes.get(name, ""):
            if must_exist and not subscript:
                raise ShellError(f"{name}: a key cannot be empty")
            return subscript
        if type(subscript) is Data:
            refuse_assignment(subscript, self.dialect)
        if (index := self.calculate(subscript)) >= 0:
            return index
        if (from_end := index + (self.array(name) or Array()).end) < 0 and must_exist:
            raise ShellError(f"{name}[{index}]: the array is not that long")
        return from_end if from_end >= 0 else index

    def element(self, name: str, key: Key) -> str | None:
        return None if (array := self.array(name)) is None else array.get(key)

    def assign_element(self, name: str, key: Key, value: str) -> None:
        self.own_array(name).put(key, normalised(self._converted(name, value)))

    def unset_element(self, name: str, key: Key) -> None:
        if name in self.arrays:
            self.own_array(name).remove(key)
        elif key == 0:
            self.unset(name)

    def assign_array(self, name: str, values: Iterable[str]) -> None:
        """Replace all the elements. An associative array can only be emptied."""
        converted = [normalised(self._converted(name, value)) for value in values]
        if (is_associative := self.own_array(name).is_associative) and converted:
            raise ShellError(f"{name}: is not an indexed array")
        self.arrays[name] = Array(converted, is_associative=is_associative)

    def _converted(self, name: str, value: str) -> str:
        letters = self.attributes.get(name, "")
        if "i" in letters:
            refuse_assignment(value, self.dialect)
            return str(self.calculate(value))
        return value.lower() if "l" in letters else value.upper() if "u" in letters else value

    @property
    def search_path(self) -> str:
        return self.variables.get("PATH", paths.DEFAULT_PATH)

    def environment(self) -> Mapping[str, str]:
        """Return what a program would be given."""
        if self._environment is None:
            self._environment = {name: value for name, value in self.variables.items() if name in self.exported}
            self._environment |= self._not_variables
            for name in self.exported_functions & self.functions.keys():
                from esther.posix.syntax import printer

                self._environment[f"BASH_FUNC_{name}%%"] = f"() {{ {printer.show(self.functions[name])}\n}}"
        return self._environment

    def write(self, text: str, descriptor: int = STDOUT) -> None:
        data = files.encode(text)
        if self.captured is not None and descriptor == STDOUT:
            self.captured += data
        else:
            files.write_all(self.system, descriptor, data)

    def tell(self, text: str, descriptor: int = STDERR) -> None:
        """Write to standard error, without secrets, ignoring any failure."""
        from store.model.scrubbing import SCRUBBER

        with suppress(OSError):
            self.write(SCRUBBER.scrub_text(text), descriptor)

    def warn(self, message: str) -> None:
        place = "" if "interactive" in self.options or not self.line else f" {self.line}:"
        if "\r" in message:  # It is invisible, and makes a terminal overwrite the line.
            message = message.replace("\r", "\\r") + ("" if message.endswith(CRLF_HINT) else CRLF_HINT)
        self.tell(f"{self.source}:{place} {message}\n")

    def refuse(self, refusal: Refusal) -> int:
        """Report it, and return the status of the built-in."""
        self.warn(refusal.message)
        return refusal.status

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

    @abstractmethod
    def run_program(self, command: tree.Simple, fields: list[str], path: str | None) -> int:
        """Run a program, which is looked for on `path` if that is given, and return its status."""

    @abstractmethod
    def exec_program(self, fields: list[str]) -> NoReturn:
        """End this shell by running a program."""

    def substitute_process(self, command: tree.Command, is_input: bool) -> str:
        """Start the command of `<( )` or `>( )`, and return the path of its pipe. Only the typed shell can."""
        raise ShellError("process substitution is not possible here")

    @abstractmethod
    def calculate(self, source: str) -> int:
        """Evaluate bash's arithmetic, in which nothing at all is 0."""

    @abstractmethod
    def computed(self, name: str) -> str | list[str] | None:
        """Return the value of a variable such as RANDOM, or None if there is no such."""

    def executables(self, name: str, path: str | None = None) -> Iterator[str]:
        """Yield the programs that a name could mean, in order."""
        return paths.executables(self.system, name, self.search_path if path is None else path)

    def owner_of(self, name: str) -> Literal["user", "library"] | None:
        """Tell who has defined a name of Esther's, if the command that is running knows of such."""
        return None

    def watching(self, name: str, expand: Callable[[Shell], list[str]]) -> Callable[[Shell], list[str]]:
        """Return what is to expand the arguments in a compiled call of a built-in or function. It may do more."""
        return expand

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
        clone.arrays = {name: array.copy() for name, array in self.arrays.items()}
        clone.system, clone.jobs = system, self.jobs.seen_from_subshell()
        return clone


def normalised(text: str) -> str:
    """Decode again, as bytes that were invalid apart may be valid UTF-8 together. Equal bytes then give equal text."""
    return text if text.isascii() else files.decode(files.encode(text))
