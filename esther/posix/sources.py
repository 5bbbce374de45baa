"""Reads a shell's commands from a file, or from a descriptor, which is never read past the next command."""

from __future__ import annotations

import errno
import os
import stat

from esther.posix import frames, redirections, stack
from esther.posix.errors import MISUSED, NOT_EXECUTABLE, NOT_FOUND, SIGNALLED, Exit, ShellError, reason
from esther.posix.state import Shell
from esther.posix.syntax.parser import Parser
from esther.posix.syntax.reader import ReadLine
from esther.system import files
from esther.system.interface import PosixSystem

_NOT_SCRIPTS = (
    (("\udcff\udcfe", "\udcfe\udcff"), "UTF-16 text: save it as UTF-8"),
    ("\x7fELF", "a compiled program, not a script"),
)


def read_source(system: PosixSystem, path: str) -> str:
    """Return the commands in a file, without the byte order mark that some editors put first."""
    text = files.decode(files.read_file(system, path))
    for start, kind in _NOT_SCRIPTS:
        if text.startswith(start):
            raise OSError(errno.ENOEXEC, f"it is {kind}")
    return text.removeprefix("\ufeff")


def read_script(shell: Shell, path: str) -> None:
    """A regular file is read at once, so editing it does not disturb the run. A pipe is read as it is needed."""
    system = shell.system
    try:
        if stat.S_IFMT(system.files.stat(path).st_mode) in (stat.S_IFREG, stat.S_IFDIR):
            stack.read(shell, read_source(system, path), "script")
        else:
            descriptor = system.files.open(path, os.O_RDONLY)
            key = redirections.keep(shell, descriptor)
            system.files.close(descriptor)
            read_lines(shell, lambda _: next_line(shell, shell.private[key]))
    except OSError as error:
        status = NOT_FOUND if isinstance(error, FileNotFoundError) else NOT_EXECUTABLE
        raise ShellError(f"cannot open {path}: {reason(error)}", status) from None
    shell.name = shell.source = path


def read_lines(shell: Shell, read_line: ReadLine) -> None:
    stack.enter(shell, frames.Reading(Parser(read_line, shell.aliases), "script", shell.source))


def next_line(shell: Shell, descriptor: int) -> str:
    line = bytearray()
    try:
        status = read_until(shell.system, descriptor, b"\n", line, checks_signals=False)
    except OSError as error:
        shell.warn(f"cannot read commands: {reason(error)}")
        raise Exit(MISUSED) from None
    return files.decode(bytes(line).replace(b"\0", b"")) + ("" if status else "\n")


def read_until(system: PosixSystem, descriptor: int, delimiter: bytes, line: bytearray, *, checks_signals: bool) -> int:
    """Add to `line` what comes before a delimiter, consume nothing after it, and return the status of `read`."""
    try:
        system.files.unread(descriptor, 0)
        size = 512
    except OSError:
        size = 1
    while True:
        if checks_signals and size == 1 and not system.processes.pause_for_input(descriptor):
            return SIGNALLED + system.processes.caught_signals[0]
        if not (data := system.files.read(descriptor, size)):
            return 1
        before, found, after = data.partition(delimiter)
        line += before
        if found:
            if after:
                system.files.unread(descriptor, len(after))
            return 0
