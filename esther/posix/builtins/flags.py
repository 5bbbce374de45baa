"""The options of built-ins, by POSIX's guidelines for utilities."""

from __future__ import annotations

from esther.posix.errors import UsageError, unsupported
from esther.posix.syntax.tree import POSIX, Dialect

LETTERS = {
    "alias": ("", "p"), "unalias": ("a", ""), "cd": ("LPe", ""), "pwd": ("LP", ""), "umask": ("S", "p"),
    "command": ("pvV", ""), "type": ("", "afpPt"), "hash": ("r", "dt"), "history": ("c", "d:"), "printf": ("", "v:"),
    "read": ("rd:p:", "a:n:N:st:u:"), "mapfile": ("", "d:n:O:s:tu:"), "readarray": ("", "d:n:O:s:tu:"),
    "exec": ("", ""), "trap": ("p", ""), "shopt": ("", "opqsu"), "unset": ("fv", ""),
    "ulimit": ("HSatfdscmlnvr", "ueiq"),
}  # fmt: skip
"""The options that each built-in has in every dialect, and those that it has only outside POSIX."""


class _UnknownOption(UsageError):
    def __init__(self, letter: str) -> None:
        super().__init__(f"-{letter}: unknown option")
        self.letter = letter


def options_of(name: str, arguments: list[str], dialect: Dialect) -> tuple[dict[str, str], list[str]]:
    """Split the arguments of a built-in that is in `LETTERS`."""
    standard, more = LETTERS[name]
    if dialect is POSIX:
        return split_flags(arguments, standard)
    try:
        return split_flags(arguments, standard + more)
    except _UnknownOption as error:
        raise unsupported(f"{name} -{error.letter}") from None


def split_flags(arguments: list[str], letters: str) -> tuple[dict[str, str], list[str]]:
    """Return the options, in the order of their last use, and the operands. `letters` is as for getopt(3)."""
    flags: dict[str, str] = {}
    index = 0
    while index < len(arguments) and arguments[index].startswith("-") and arguments[index] != "-":
        rest = arguments[index][1:]
        index += 1
        if rest == "-":
            break
        while rest:
            letter, rest, value = rest[0], rest[1:], ""
            if letter == ":" or letter not in letters:
                raise _UnknownOption(letter + rest if letter == "-" else letter)
            if letter + ":" in letters:
                if not rest:
                    if index == len(arguments):
                        raise UsageError(f"-{letter}: needs a value")
                    rest, index = arguments[index], index + 1
                value, rest = rest, ""
            flags.pop(letter, None)
            flags[letter] = value
    return flags, arguments[index:]


def operands_of(arguments: list[str]) -> list[str]:
    """For a built-in without options, which still skips a first `--`."""
    return arguments[1:] if arguments[:1] == ["--"] else arguments


def last_of(flags: dict[str, str], letters: str) -> str | None:
    """Return which of some options that override each other came last."""
    return next((letter for letter in reversed(flags) if letter in letters), None)


def at_most_one(operands: list[str]) -> str | None:
    if len(operands) > 1:
        raise UsageError("too many arguments")
    return operands[0] if operands else None


def natural(text: str) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) < 19):
        raise UsageError(f"{text}: not a natural number")
    return int(text)
