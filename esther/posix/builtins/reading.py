"""`read` and `getopts`. `read` consumes nothing past its line, since other commands share the input."""

from __future__ import annotations

import re

from esther.posix.builtins.flags import operands_of, split_flags
from esther.posix.errors import ShellError, UsageError, reason
from esther.posix.expansion.splitting import split_line
from esther.posix.sources import read_until
from esther.posix.state import DEFAULT_IFS, Shell
from esther.posix.syntax.word_parser import is_name
from esther.system import files
from esther.system.interface import STDIN


def read(shell: Shell, arguments: list[str]) -> int:
    flags, names = split_flags(arguments, "rd:p:")
    if not names:
        raise UsageError("needs the name of a variable")
    for name in names:
        _check_name(name)
    if "p" in flags and shell.system.terminal.is_terminal(STDIN):
        shell.tell(flags["p"])
    delimiter = files.encode(flags.get("d", "\n"))[:1] or b"\0"
    try:
        line, status = _logical_line(shell, delimiter, is_raw="r" in flags)
    except OSError as error:
        shell.warn(f"read: {reason(error)}")
        line, status = "", 1  # As at the end of the input, so that no variable keeps a stale value.
    runs = [line] if "r" in flags or "\\" not in line else re.split(r"(?s)\\(?:\n|(.)|$)", line)
    pieces = [(text, index % 2 == 1) for index, text in enumerate(runs) if text]
    values = split_line(pieces, shell.variables.get("IFS", DEFAULT_IFS), len(names))
    for name, value in zip(names, values, strict=True):
        _assign(shell, name, value)
    return status


def _logical_line(shell: Shell, delimiter: bytes, *, is_raw: bool) -> tuple[str, int]:
    """Read up to a delimiter that no backslash escapes, and give the status of `read`."""
    line = bytearray()
    checks_signals, start = bool(shell.traps) or "interactive" in shell.options, 0
    while True:
        try:
            status = read_until(shell.system, STDIN, delimiter, line, checks_signals=checks_signals)
        except BlockingIOError:
            checks_signals = True  # That also waits for input.
            continue
        piece = line[start:]
        if status or is_raw or (len(piece) - len(piece.rstrip(b"\\"))) % 2 == 0:
            return files.decode(bytes(line).replace(b"\0", b"")), status
        line += delimiter
        start = len(line)
        if "interactive" in shell.options and shell.system.terminal.is_terminal(STDIN):
            shell.tell(shell.variables.get("PS2", "> "))


def getopts(shell: Shell, arguments: list[str]) -> int:
    """OPTIND moves past a word once its first letter is read. `Shell.option_offset` then points at its next letter."""
    if len(arguments := operands_of(arguments)) < 2:
        raise UsageError("needs the option letters and the name of a variable")
    letters, name, words = arguments[0], arguments[1], arguments[2:] or shell.arguments
    _check_name(name)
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
    _assign(shell, name, letter)
    _assign(shell, "OPTARG", value)
    _assign(shell, "OPTIND", str(passed + 1))


def _check_name(name: str) -> None:
    if not is_name(name):
        raise UsageError(f"{name}: not a variable's name")


def _assign(shell: Shell, name: str, value: str | None) -> None:
    """Status 1 means the end of the input, so a failed assignment gives 2."""
    try:
        if value is None:
            shell.unset(name)
        else:
            shell.assign(name, value)
    except ShellError as error:
        raise UsageError(error.message) from None
