"""The history of an interactive shell, with `history` and `fc`.

A command's number is its position in `Shell.history`, from 1, and only the last HISTSIZE can be used. A command is
recorded before it runs. In HISTFILE, as in listings, each line of a command after its first starts with a tab.
"""

from __future__ import annotations

import os
import re
import stat
from contextlib import suppress

from esther.posix import builtins
from esther.posix.builtins.flags import at_most_one, natural, options_of, split_flags
from esther.posix.errors import ShellError, UsageError
from esther.posix.state import Shell
from esther.posix.syntax import quoting
from esther.posix.syntax.parser import parse
from esther.posix.syntax.tree import POSIX
from esther.system import files
from esther.system.interface import PosixSystem

_DEFAULT_SIZE = 1000


def load(shell: Shell) -> None:
    """Start with the commands in HISTFILE, if that is set and can be read."""
    if path := shell.variables.get("HISTFILE"):
        with suppress(OSError):
            entries = re.split(r"\n(?!\t)", files.decode(files.read_file(shell.system, path)))
            shell.history[:0] = [entry.replace("\n\t", "\n") for entry in entries if entry]
            _trim(shell, path)


def _trim(shell: Shell, path: str) -> None:
    """Shorten the file only if HISTSIZE is set: it may be shared with a shell that keeps more."""
    system, size = shell.system, _histsize(shell)
    if size and len(shell.history) > size and stat.S_ISREG(system.files.stat(path).st_mode):
        del shell.history[:-size]
        files.write_file(system, path, [files.encode("".join(map(_indented, shell.history)))])


def remember(shell: Shell, text: str) -> None:
    text = text.lstrip().rstrip("\n")
    if not text or "nolog" in shell.options:
        return
    shell.history.append(text)
    if path := shell.variables.get("HISTFILE"):
        with suppress(OSError):
            _write(shell.system, path, os.O_APPEND, _indented(text))


def history(shell: Shell, arguments: list[str]) -> int:
    flags, operands = options_of("history", arguments, shell.dialect)
    count, numbers = at_most_one(operands), _usable(shell, len(shell.history))
    if count is not None and not re.fullmatch("[0-9]{1,18}", count):
        raise UsageError(f"{count}: not a number of commands")
    if "c" in flags:
        shell.history.clear()
    elif "d" in flags:
        number = len(shell.history) + 1 - natural(flags["d"][1:]) if flags["d"][:1] == "-" else natural(flags["d"])
        if number not in numbers:
            raise ShellError(f"{flags['d']}: no command has that number")
        del shell.history[number - 1]
    else:
        numbers = numbers if count is None else numbers[max(len(numbers) - int(count), 0) :]
        if shell.dialect is POSIX:
            _list(shell, numbers, is_numbered=True)
        else:
            shell.write("".join(f"{number:5}  {shell.history[number - 1]}\n" for number in numbers))
    return 0


def fc(shell: Shell, arguments: list[str]) -> int:
    relative = next((index for index, word in enumerate(arguments) if re.fullmatch("-[0-9]+", word)), len(arguments))
    flags, operands = split_flags(arguments[:relative], "e:lnrs")
    operands += arguments[relative:]
    is_remembered = "interactive" in shell.options and "nolog" not in shell.options and bool(shell.history)
    earlier = _usable(shell, len(shell.history) - is_remembered)
    is_repeat = "s" in flags or flags.get("e") == "-"
    old, _, new = operands.pop(0).partition("=") if is_repeat and operands and "=" in operands[0] else ("", "", "")
    if len(operands) > (1 if is_repeat else 2):
        raise UsageError("too many arguments")
    if not earlier:
        if "l" in flags:
            return 0
        raise ShellError("the history is empty")
    first = _find(shell, earlier, operands[0] if operands else "-16" if "l" in flags else "-1")
    last = _find(shell, earlier, operands[1]) if operands[1:] else earlier[-1] if "l" in flags else first
    numbers = range(min(first, last), max(first, last) + 1)[:: -1 if ("r" in flags) != (first > last) else 1]
    if "l" in flags:
        _list(shell, numbers, is_numbered="n" not in flags)
        return 0
    text = "".join(shell.history[number - 1] + "\n" for number in numbers)
    if is_repeat:
        text = text.replace(old, new, 1)
    else:
        text = _edit(shell, flags.get("e") or shell.variables.get("FCEDIT") or "ed", text)
    if is_remembered:
        shell.history.pop()  # The commands that run replace the `fc` in the history.
        remember(shell, text)
    shell.tell(text)
    return builtins.load("eval")(shell, [text])


def _histsize(shell: Shell) -> int | None:
    written = shell.variables.get("HISTSIZE", "")
    return int(written) if re.fullmatch("[0-9]{1,18}", written) else None


def _usable(shell: Shell, last: int) -> range:
    size = _histsize(shell)
    return range(max(last - (_DEFAULT_SIZE if size is None else size), 0) + 1, last + 1)


def _find(shell: Shell, numbers: range, wanted: str) -> int:
    """Find a command by its number, a negative offset or a prefix. A number out of range is clamped."""
    if re.fullmatch("[-+]?[0-9]{1,18}", wanted):
        number = int(wanted) + (numbers.stop if wanted.startswith("-") else 0)
        return min(max(number, numbers[0]), numbers[-1])
    for number in reversed(numbers):
        if shell.history[number - 1].startswith(wanted):
            return number
    raise ShellError(f"no command in the history starts with {wanted}")


def _list(shell: Shell, numbers: range, *, is_numbered: bool) -> None:
    shell.write("".join(f"{each if is_numbered else ''}\t{_indented(shell.history[each - 1])}" for each in numbers))


def _indented(command: str) -> str:
    return command.replace("\n", "\n\t") + "\n"


def _edit(shell: Shell, editor: str, text: str) -> str:
    system = shell.system
    path = f"{shell.variables.get('TMPDIR') or '/tmp'}/fc-{system.processes.process_id()}-{system.processes.now()}.sh"
    _write(system, path, os.O_EXCL, text)
    try:
        shell.substitute(parse(f"{' '.join(map(quoting.single, editor.split()))} {quoting.single(path)} >&2"))
        if shell.substitution_status:
            raise ShellError(f"{editor} failed, so nothing is run", shell.substitution_status)
        return files.decode(files.read_file(system, path))
    finally:
        with suppress(FileNotFoundError):
            system.files.unlink(path)


def _write(system: PosixSystem, path: str, flags: int, text: str) -> None:
    with files.opened(system, path, os.O_WRONLY | os.O_CREAT | flags, 0o600) as descriptor:
        files.write_text(system, descriptor, text)
