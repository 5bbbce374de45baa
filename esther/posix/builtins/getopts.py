"""`getopts`."""

from __future__ import annotations

import re

from esther.posix.builtins.flags import operands_of
from esther.posix.builtins.reading import assign, check_name
from esther.posix.errors import UsageError
from esther.posix.state import Shell


def getopts(shell: Shell, arguments: list[str]) -> int:
    """OPTIND moves past a word once its first letter is read. `Shell.option_offset` then points at its next letter."""
    if len(arguments := operands_of(arguments)) < 2:
        raise UsageError("needs the option letters and the name of a variable")
    letters, name, words = arguments[0], arguments[1], arguments[2:] or shell.arguments
    check_name(name)
    written = shell.variables.get("OPTIND") or "1"
    if not re.fullmatch("[0-9]{1,18}", written):
        raise UsageError(f"OPTIND is {written}, which is not a position")
    passed, offset = min(max(int(written) - 1, 0), len(words)), shell.option_offset
    if not (passed and 0 < offset < len(words[passed - 1])):
        word = words[passed] if passed < len(words) else ""
        if word in ("-", "--") or not word.startswith("-"):
            _found(shell, name, "?", None, passed + (word == "--"))
            return 1
        passed, offset = passed + 1, 1
    letter, rest = words[passed - 1][offset], words[passed - 1][offset + 1 :]
    value = None
    if letter == ":" or letter not in letters:
        letter, value = _option_error(shell, letters, letter, "?", "unknown option")
    elif letter + ":" in letters:
        if rest:
            value, rest = rest, ""
        elif passed < len(words):
            value, passed = words[passed], passed + 1
        else:
            letter, value = _option_error(shell, letters, letter, ":", "needs a value")
    _found(shell, name, letter, value, passed)
    shell.option_offset = offset + 1 if rest else 0
    return 0


def _option_error(shell: Shell, letters: str, letter: str, code: str, cause: str) -> tuple[str, str | None]:
    """If the option string starts with a colon, the script reports such errors itself."""
    if letters.startswith(":"):
        return code, letter
    shell.tell(f"{shell.name}: -{letter}: {cause}\n")
    return "?", None


def _found(shell: Shell, name: str, letter: str, value: str | None, passed: int) -> None:
    assign(shell, name, letter)
    assign(shell, "OPTARG", value)
    assign(shell, "OPTIND", str(passed + 1))
