"""Turns words into arguments, when and where the command runs.

Only literal text is ever a pattern, and only the output of an unquoted `$( )` is ever split. What comes
from a variable or a splice stays exactly as it is.
"""

from __future__ import annotations

import re
from collections.abc import Callable

from esther.commands.command_env import CommandEnv
from esther.runtime.command_tree import Command, Home, Nested, Part, Script, Text, Values, Variable, Word
from esther.system import globbing
from store.model.values import failure

_Pieces = tuple[Text | None, ...]
"""None ends one argument and starts the next."""
_GAP = r"(?:^|/)\0+\*?(?:/|$)"
"""Finds a part of a path that is only empty expansions, which null characters stand for, and perhaps a `*`."""


class Expander:
    def __init__(self, env: CommandEnv, status: int, output_of: Callable[[Command], str]) -> None:
        self.env, self.status, self.output_of = env, status, output_of
        self.matched: list[str] = []
        """What wildcards have given so far."""
        self.with_gaps: list[str] = []
        """The words so far in which a part of a path came out empty, as in `{folder}/{name}` or `{prefix}*`."""

    def arguments(self, word: Word) -> list[str]:
        if len(word) == 1 and isinstance(word[0], Values):
            return list(word[0].texts)
        variants: list[_Pieces] = [()]
        shapes = [""]
        for part in word:
            choices = self.choices(part)
            variants = [(*variant, *choice) for variant in variants for choice in choices]
            texts = [_joined(choice) or ("" if isinstance(part, Text) else "\0") for choice in choices]
            shapes = [shape + text for shape in shapes for text in texts]
        self.with_gaps += [text for shape in shapes if re.search(_GAP, shape) and (text := shape.replace("\0", ""))]
        return [argument for variant in variants for field in _fields(variant) for argument in self.matches(field)]

    def text(self, word: Word) -> str:
        """Expand a word that is a variable's value. A list there is joined with spaces."""
        texts = [[_joined(choice) for choice in self.choices(part)] for part in word]
        return "".join([" ".join(choices) for choices in texts])

    def choices(self, part: Part) -> list[_Pieces]:
        match part:
            case Text():
                return [(part,)]
            case Values(texts):
                return [(Text(text, True),) for text in texts]
            case Script(text):
                return [(Text(text, True),)]
            case Variable():
                return [(Text(self.variable(part), True),)]
            case Home(user):
                return [(Text(self.home(user), True),)]
            case Nested(command, is_quoted):
                output = self.output_of(command).rstrip("\n")
                fields = [output] if is_quoted else re.split(r"([ \t\n]+)", output)
                return [
                    tuple(
                        [None if at % 2 else Text(field, True) for at, field in enumerate(fields) if field or is_quoted]
                    )
                ]
        raise AssertionError(f"decoding leaves no {type(part).__name__}")

    def variable(self, variable: Variable) -> str:
        if (name := variable.name) in self.env.secrets:
            hint = f"any user can see a program's arguments; let the program read ${name}, or its standard input"
            raise failure("command", f"The variable ${name} holds a secret, which cannot be part of a word\n{hint}")
        value = (
            str(self.status)
            if name == "?"
            else str(self.env.system.processes.process_id())
            if name == "$"
            else self.env.get(name)
        )
        if variable.operator and (value is None or (variable.operator == ":-" and not value)):
            return self.text(variable.default)
        if value is None:
            hint = f"${{{name}:-default}} allows that; a name of Esther's is spliced as {{{name}}}"
            raise failure("command", f"The variable ${name} is not set\n{hint}")
        return value

    def home(self, user: str) -> str:
        if user:
            home = self.env.system.processes.home_directory(user)
            return f"~{user}" if home is None else home
        return self.env.get("HOME") or self.variable(Variable("HOME"))

    def matches(self, field: list[Text]) -> list[str]:
        text = "".join([piece.text for piece in field])
        if "://" in text or not any(re.search(r"[*?[]", piece.text) for piece in field if not piece.is_quoted):
            return [text]
        pattern = "".join([globbing.escape(piece.text) if piece.is_quoted else piece.text for piece in field])
        if not globbing.has_wildcards(pattern):
            return [text]
        if found := globbing.expand(self.env.system, pattern, self.env.directory):
            self.matched += found
            is_option = text.startswith("-")  # Else a file called -rf would be taken for one.
            return [f"./{path}" if path.startswith("-") and not is_option else path for path in found]
        raise failure("command", f"No file matches {text}\nto pass it on as it is, put it in quotes")


def _joined(pieces: _Pieces) -> str:
    return "".join([piece.text for piece in pieces if piece])


def _fields(pieces: _Pieces) -> list[list[Text]]:
    fields: list[list[Text]] = [[]]
    for piece in pieces:
        if piece is None:
            fields.append([])
        else:
            fields[-1].append(piece)
    return [field for field in fields if field]
