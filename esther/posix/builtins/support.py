"""Finds a use of what bash has and this shell lacks, without running anything. Each built-in's own parser decides."""

from __future__ import annotations

from esther.posix import builtins, options
from esther.posix.builtins import declarations, directory_stack, flags, shopt, trap
from esther.posix.errors import Refusal, ShellError, unsupported
from esther.posix.syntax.tree import Dialect


def refusal(name: str, arguments: list[str], dialect: Dialect) -> str | None:
    try:
        if name in builtins.MISSING:
            raise unsupported(name)
        if name == "set":
            options.parse(arguments, dialect=dialect)
        elif name == "shopt":
            shopt.parse(arguments, dialect)
        elif name == "trap":
            trap.parse(arguments, dialect)
        elif name in declarations.LETTERS:
            declarations.parse(name, arguments)
        elif name in directory_stack.LETTERS:
            directory_stack.parse(name, arguments)
        elif name in flags.LETTERS:
            flags.options_of(name, arguments, dialect)
    except ShellError as error:  # Any other may only be due to the words that are not known yet.
        return error.message if isinstance(error, Refusal) else None
    return None
