"""The first stage of expansion: tildes, parameters, command substitution and arithmetic, one of them a step.

The state is the pieces made so far and a stack of the parts that remain. A part that needs the value of the word
inside it, as `${x%word}` does, pushes a `Waiting` under that word.
"""

from __future__ import annotations

from typing import assert_never

from msgspec import Struct

from esther.posix import arithmetic, patterns
from esther.posix.errors import ShellError
from esther.posix.expansion.pieces import Kind, Piece, as_pattern, unquoted
from esther.posix.state import Shell
from esther.posix.syntax import tree

ALL = ("@", "*")
TRIMS = ("#", "##", "%", "%%")


class Waiting(Struct, frozen=True):
    """An expansion whose inner word becomes the pieces from `start` on. `values` are for a pattern to trim."""

    node: tree.Parameter | tree.Arithmetic
    start: int
    values: tuple[str, ...] = ()


class Expansion:
    """One word in the first stage. Each pending part is paired with the `Kind` that its literal text gets."""

    def __init__(self, shell: Shell, word: tree.Word, kind: Kind) -> None:
        self._shell = shell
        self.pieces: list[Piece] = []
        self.pending: list[tuple[tree.Part | Waiting, Kind]] = []
        self._push(word, kind)

    def step(self) -> str | None:
        """Take the next part, and return the name of the rule, or None if it was only text."""
        part, kind = self.pending.pop()
        match part:
            case tree.Literal(text):
                self.pieces.append(Piece(kind, text))
            case tree.Quoted(text):
                self.pieces.append(Piece(Kind.QUOTED, text))
            case tree.DoubleQuoted(parts):
                if not (parts and all(map(_may_give_no_field, parts))):
                    self.pieces.append(Piece(Kind.QUOTED, ""))
                self._push(parts, Kind.QUOTED)
            case tree.Parameter():
                return self._parameter(part, kind)
            case tree.Substitution(body):
                self._emit(self._shell.substitute(body), kind)
                return "command substitution"
            case tree.Arithmetic(parts):
                self._wait(part, kind, parts, Kind.QUOTED)
            case Waiting():
                return self._resume(part, kind)
            case tree.Tilde(user):
                home = self._shell.system.processes.home_directory(user) if user else self._shell.get("HOME")
                self.pieces.append(Piece(kind, f"~{user}") if home is None else Piece(Kind.QUOTED, home))
                return "tilde"
            case tree.Length(name):
                values = self._required(name)
                self._emit(str(len(values if name in ALL else values[0])), kind)
                return "length"
            case tree.BadSubstitution(text):
                raise ShellError(f"{text}: bad substitution")
            case _:
                assert_never(part)
        return None

    def _parameter(self, node: tree.Parameter, kind: Kind) -> str | None:
        name, operator = node.name, node.operator
        values = self._values(name)
        if not operator or (operator in TRIMS and values is None):
            self._emit_values(name, self._required(name), kind)
            return "parameter"
        if operator in TRIMS:
            self._wait(node, kind, node.word, Kind.WRITTEN, self._required(name))
            return None
        is_missing = values is None or (operator[0] == ":" and not self._joiner(name, kind).join(values))
        inner = Kind.QUOTED if kind is Kind.QUOTED else Kind.EXPANDED
        if operator[-1] == "+":
            self._push(() if is_missing else node.word, inner)
            return "alternative value"
        if not is_missing:
            self._emit_values(name, values or (), kind)
            return "parameter"
        if operator[-1] == "-":
            self._push(node.word, inner)
            return "default value"
        self._wait(node, kind, node.word, inner)
        return None

    def _resume(self, waiting: Waiting, kind: Kind) -> str:
        node, word = waiting.node, self.pieces[waiting.start :]
        del self.pieces[waiting.start :]
        if isinstance(node, tree.Arithmetic):
            self._emit(str(arithmetic.evaluate(self._shell, unquoted(word))), kind)
            return "arithmetic"
        if node.operator in TRIMS:
            pattern = as_pattern(word)
            trimmed = tuple(patterns.trim(value, node.operator, pattern) for value in waiting.values)
            self._emit_values(node.name, trimmed, kind)
            return "remove prefix" if node.operator[0] == "#" else "remove suffix"
        if node.operator[-1] == "?":
            standard = "parameter not set or null" if node.operator[0] == ":" else "parameter not set"
            raise ShellError(f"{node.name}: {unquoted(word) or standard}")
        if not node.name.isidentifier():
            raise ShellError(f"{node.name}: only a variable can be assigned")
        self._shell.assign(node.name, unquoted(word))
        self._emit(unquoted(word), kind)
        return "assign default"

    def _values(self, name: str) -> tuple[str, ...] | None:
        if name in ALL:
            return tuple(self._shell.arguments)
        value = self._shell.get(name)
        return None if value is None else (value,)

    def _required(self, name: str) -> tuple[str, ...]:
        values = self._values(name)
        if values is None and "nounset" in self._shell.options:
            raise ShellError(f"{name}: parameter not set")
        return ("",) if values is None else values

    def _joiner(self, name: str, kind: Kind) -> str:
        """Return the separator for testing whether `$@` or `$*` is null. Only `"$*"` can have an empty one."""
        first = self._shell.variables.get("IFS", " ")[:1]
        return first if name == "*" and kind is Kind.QUOTED else first or " "

    def _emit_values(self, name: str, values: tuple[str, ...], kind: Kind) -> None:
        between = self._shell.variables.get("IFS", " ")[:1]
        if name == "*" and kind is Kind.QUOTED:
            values = (between.join(values),)
        for index, value in enumerate(values):
            if index:
                self.pieces.append(Piece(Kind.BREAK, between))
            self._emit(value, kind)

    def _emit(self, text: str, kind: Kind) -> None:
        self.pieces.append(Piece(Kind.QUOTED if kind is Kind.QUOTED else Kind.EXPANDED, text))

    def _push(self, word: tree.Word, kind: Kind) -> None:
        self.pending += [(part, kind) for part in reversed(word)]

    def _wait(
        self,
        node: tree.Parameter | tree.Arithmetic,
        kind: Kind,
        word: tree.Word,
        inner: Kind,
        values: tuple[str, ...] = (),
    ) -> None:
        self.pending.append((Waiting(node, len(self.pieces), values), kind))
        self._push(word, inner)


def _may_give_no_field(part: tree.Part) -> bool:
    """Whether this makes no field in double quotes when there are no positional parameters."""
    return type(part) is tree.Parameter and part.name == "@" and (not part.operator or part.operator in TRIMS)
