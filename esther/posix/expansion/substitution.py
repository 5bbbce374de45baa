"""The first stage of expansion: tildes, parameters, command substitution and arithmetic, one of them a step.

The state is the pieces made so far and a stack of the parts that remain. A part that needs the value of the word
inside it, as `${x%word}` does, pushes a `Waiting` under that word.
"""

from __future__ import annotations

import re
import stat
from typing import assert_never

from msgspec import Struct

from esther.posix import arithmetic, patterns
from esther.posix.errors import FAILED, ShellError, WordError, reason
from esther.posix.expansion.pieces import EMPTY, EVERY_ELEMENT, NOTHING, Kind, Piece, Subject, for_matching, unquoted
from esther.posix.state import Shell
from esther.posix.syntax import tree
from esther.system import files

_DIRECTORIES = {"+": "PWD", "-": "OLDPWD"}
TRIMS = ("#", "##", "%", "%%")


class Waiting(Struct, frozen=True):
    """An expansion whose inner word becomes the pieces from `start` on. Arithmetic has no subject."""

    node: tree.Parameter | tree.Arithmetic
    start: int
    subject: Subject | None = None


class Expansion:
    """One word in the first stage. Each pending part is paired with the `Kind` that its literal text gets."""

    def __init__(self, shell: Shell, word: tree.Word, kind: Kind) -> None:
        self._shell, self._is_safe = shell, shell.dialect is tree.ESTHER
        self._spreads: set[bool] = set()  # For each `@`, whether it had values.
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
                self._double_quoted(parts)
            case tree.BashParameter():
                return self._bash_parameter(part, kind)
            case tree.Parameter(name):
                return self._parameter(part, Subject.named(self._shell, name), kind)
            case tree.Substitution(body):
                self._emit_output(self._shell.substitute(body), kind)
                return "command substitution"
            case tree.Arithmetic(parts):
                self._wait(part, kind, parts, Kind.QUOTED)
            case Waiting():
                return self._resume(part, kind)
            case tree.Tilde(user):
                self.pieces.append(self._home(user, kind))
                return "tilde"
            case tree.Length(name):
                return self._length(Subject.named(self._shell, name), kind)
            case tree.Values(texts):
                self._emit(" ".join(texts), Kind.QUOTED)
            case tree.FileContents(path):
                self._emit_output(self._contents(path), kind)
            case tree.ProcessSubstitution(operator, body):
                self._emit(self._shell.substitute_process(body, operator == "<"), Kind.QUOTED)
            case tree.Alternatives() | tree.Range() | tree.ArrayLiteral() | tree.Splice() | tree.Inserted():
                from esther.posix.syntax.printer import show_word

                raise ShellError(f"{show_word((part,))} cannot be part of this word")
            case tree.BadSubstitution(text):
                raise ShellError(f"{text}: bad substitution")
            case _:
                assert_never(part)
        return None

    def add(self, part: tree.Part, kind: Kind, text: str) -> None:
        """Take a part whose text has been found elsewhere."""
        if isinstance(part, tree.Literal | tree.Quoted):
            self.pieces.append(Piece(kind, text))
        else:
            (self._emit_output if isinstance(part, tree.Substitution) else self._emit)(text, kind)

    def _double_quoted(self, parts: tree.Word) -> None:
        """In bash, `"$empty$@"` is no field either if there are no arguments."""
        may_vanish = [*map(self._may_give_no_field, parts)]
        if self._shell.dialect is not tree.POSIX and len(parts) > 1 and any(may_vanish):
            inner = self._finished(parts, Kind.QUOTED)
            if inner._spreads != {False} or any(piece.text for piece in inner.pieces):
                self.pieces += Piece(Kind.QUOTED, ""), *inner.pieces
            else:
                self._emit_nothing()
            return
        if not (parts and all(may_vanish)):
            self.pieces.append(Piece(Kind.QUOTED, ""))
        self._push(parts, Kind.QUOTED)

    def _bash_parameter(self, node: tree.BashParameter, kind: Kind) -> str | None:
        from esther.posix.expansion import bash_parameters

        if node.prefix == "#" and node.subscript in EVERY_ELEMENT and node.name in self._shell.arrays:
            self._emit(str(len(self._shell.arrays[node.name])), kind)  # A loop may ask at each turn, so list nothing.
            return "length"
        subject, operator = bash_parameters.subject(self._shell, node, self._inner), node.operator
        if kind is Kind.QUOTED and (subject.spread != "@" or operator.endswith(("-", "+") if subject.values else "-")):
            self.pieces.append(Piece(Kind.QUOTED, ""))
        if node.prefix == "#":
            return self._length(subject, kind)
        if not operator or operator[-1] in "-=?+" or operator in TRIMS:
            return self._parameter(node, subject, kind)
        values = bash_parameters.transformed(self._shell, node, subject, self._required(subject), self._inner)
        self._emit_values(subject, values, kind)
        return "transform"

    def _length(self, subject: Subject, kind: Kind) -> str:
        values = self._required(subject)
        self._emit(str(len(values if subject.spread else values[0])), kind)
        return "length"

    def _parameter(self, node: tree.Parameter, subject: Subject, kind: Kind) -> str | None:
        operator, values = node.operator, subject.values
        if not operator or (operator in TRIMS and values is None):
            self._emit_values(subject, self._required(subject), kind)
            return "parameter"
        if operator in TRIMS:
            self._wait(node, kind, node.word, Kind.WRITTEN, subject)
            return None
        is_unset = values is None or (not values and self._shell.dialect is not tree.POSIX)
        is_missing = is_unset or (operator[0] == ":" and not self._joiner(subject, kind).join(values or ()))
        inner = kind if kind in (Kind.QUOTED, Kind.VALUE) else Kind.EXPANDED
        if operator[-1] == "+":
            if is_missing:
                self._emit_nothing()
            else:
                self._push(node.word, inner)
            return "alternative value"
        if not is_missing:
            self._emit_values(subject, values or (), kind)
            return "parameter"
        if operator[-1] != "-":
            self._wait(node, kind, node.word, inner, subject)
            return None
        if self._is_safe:  # A default is one argument, as a value is.
            self.pieces += [NOTHING if subject.spread and not node.word else EMPTY]
            inner = Kind.QUOTED if kind is Kind.QUOTED else Kind.VALUE
        self._push(node.word, inner)
        return "default value"

    def _resume(self, waiting: Waiting, kind: Kind) -> str:
        shell, node, subject, word = self._shell, waiting.node, waiting.subject, self.pieces[waiting.start :]
        del self.pieces[waiting.start :]
        if isinstance(node, tree.Arithmetic) or subject is None:
            self._emit(str(arithmetic.evaluate(shell, unquoted(word))), kind)
            return "arithmetic"
        if node.operator in TRIMS:
            pattern = for_matching(shell, word)
            trimmed = tuple(patterns.trim(value, node.operator, pattern) for value in subject.values or ())
            self._emit_values(subject, trimmed, kind)
            return "remove prefix" if node.operator[0] == "#" else "remove suffix"
        if node.operator[-1] == "?":
            standard = "parameter not set or null" if node.operator[0] == ":" else "parameter not set"
            raise ShellError(f"{subject.label}: {unquoted(word) or standard}")
        if subject.spread or not subject.name.isidentifier():
            raise ShellError(f"{subject.label}: only a variable can be assigned")
        if subject.key is None:
            shell.assign(subject.name, unquoted(word))
        else:
            shell.assign_element(subject.name, shell.key(subject.name, str(subject.key)), unquoted(word))
        self._emit(unquoted(word), kind)
        return "assign default"

    def _home(self, user: str, kind: Kind) -> Piece:
        shell = self._shell
        name = "HOME" if not user else None if shell.dialect is tree.POSIX else _DIRECTORIES.get(user)
        home = shell.get(name) if name else shell.system.processes.home_directory(user)
        if shell.dialect is not tree.POSIX and re.fullmatch("[-+]?[0-9]{1,9}", user):  # A place in `dirs`.
            stack, place = [shell.get("PWD"), *shell.directories][:: -1 if user[0] == "-" else 1], abs(int(user))
            if (home := stack[place] if place < len(stack) else None) is None and self._is_safe:
                raise WordError(f"~{user} is past the end of the stack of folders, which has {len(stack)}")
        if home is None and name and self._is_safe:
            shell.check_unset(name)
        return Piece(kind, f"~{user}") if home is None else EMPTY if not home else Piece(Kind.QUOTED, home)

    def _contents(self, word: tree.Word) -> str:
        shell, path = self._shell, unquoted(self._inner(word, Kind.WRITTEN))
        if shell.is_previewing and not stat.S_ISREG(files.mode_of(shell.system, path)):  # Reading would use it up.
            return ""
        try:
            data, shell.substitution_status = files.read_file(shell.system, path), 0
        except OSError as error:
            if self._is_safe:
                raise WordError(f"Cannot read {path}: {reason(error)}") from None
            shell.warn(f"cannot open {path}: {reason(error)}")
            data, shell.substitution_status = b"", FAILED
        return files.decode(data.replace(b"\0", b"").rstrip(b"\n"))

    def _inner(self, word: tree.Word, kind: Kind) -> list[Piece]:
        return self._finished(word, kind).pieces

    def _finished(self, word: tree.Word, kind: Kind) -> Expansion:
        """Expand a word within one of bash's forms, which the stepper never shows, all at once."""
        inner = Expansion(self._shell, word, kind)
        while inner.pending:
            inner.step()
        return inner

    def _required(self, subject: Subject) -> tuple[str, ...]:
        if subject.values is None:
            self._shell.check_unset(subject.label)
        return ("",) if subject.values is None else subject.values

    def _joiner(self, subject: Subject, kind: Kind) -> str:
        """Return the separator for testing whether `$@` or `$*` is null. Only `"$*"` can have an empty one."""
        first = self._shell.variables.get("IFS", " ")[:1]
        return first if subject.spread == "*" and kind is Kind.QUOTED else first or " "

    def _emit_values(self, subject: Subject, values: tuple[str, ...], kind: Kind) -> None:
        if not subject.spread:
            self._emit(values[0], kind)
            return
        if subject.spread == "@":
            self._spreads.add(bool(values))
        is_spaced = subject.spread == "@" and self._shell.dialect is not tree.POSIX
        between = " " if is_spaced else self._shell.variables.get("IFS", " ")[:1]
        if subject.spread == "*" and kind is Kind.QUOTED:
            values = (between.join(values),)
        if not values:
            self._emit_nothing()
        for index, value in enumerate(values):
            if index:
                self.pieces.append(Piece(Kind.BREAK, between))
            self._emit(value, kind)

    def _emit(self, text: str, kind: Kind) -> None:
        if kind is not Kind.QUOTED:
            kind = Kind.VALUE if self._is_safe else Kind.EXPANDED
        self.pieces.append(EMPTY if self._is_safe and not text else Piece(kind, text))

    def _emit_nothing(self) -> None:
        if self._is_safe:
            self.pieces.append(NOTHING)

    def _emit_output(self, text: str, kind: Kind) -> None:
        if self._is_safe and kind not in (Kind.QUOTED, Kind.VALUE):
            self.pieces.append(Piece(Kind.OUTPUT, text))
        else:
            self._emit(text, kind)

    def _push(self, word: tree.Word, kind: Kind) -> None:
        self.pending += [(part, kind) for part in reversed(word)]

    def _wait(
        self,
        node: tree.Parameter | tree.Arithmetic,
        kind: Kind,
        word: tree.Word,
        inner: Kind,
        subject: Subject | None = None,
    ) -> None:
        self.pending.append((Waiting(node, len(self.pieces), subject), kind))
        self._push(word, inner)

    def _may_give_no_field(self, part: tree.Part) -> bool:
        """Whether this makes no field in double quotes when there are no arguments. bash's forms decide later."""
        if type(part) is not tree.Parameter or part.name != "@":
            return type(part) is tree.BashParameter
        if part.operator.endswith("+"):
            return self._shell.dialect is not tree.POSIX and not self._shell.arguments
        return not part.operator or part.operator in TRIMS
