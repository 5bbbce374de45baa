"""Where a shell's commands come from: a file, or a descriptor that is never read past the command that is to run."""

from __future__ import annotations

import errno
import os
import stat

from esther.posix import frames, redirections, stack
from esther.posix.errors import MISUSED, NOT_EXECUTABLE, NOT_FOUND, Exit, ShellError, reason
from esther.posix.parser import Parser
from esther.posix.reader import ReadLine
from esther.posix.state import Shell, decode
from esther.system.interface import PosixSystem

_NOT_SCRIPTS = (
    (("\udcff\udcfe", "\udcfe\udcff"), "UTF-16 text: save it as UTF-8"),
    ("\x7fELF", "a compiled program, not a script"),
)


def read_file(system: PosixSystem, path: str) -> str:
    descriptor, chunks = system.files.open(path, os.O_RDONLY), []
    try:
        while chunk := system.files.read(descriptor, 1 << 20):
            chunks.append(chunk)
    finally:
        system.files.close(descriptor)
    return decode(b"".join(chunks))


def read_source(system: PosixSystem, path: str) -> str:
    """Return the commands in a file, without the byte order mark that some editors put first."""
    text = read_file(system, path)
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
    system, line = shell.system, bytearray()
    try:
        system.files.unread(descriptor, 0)
        size = 512
    except OSError:
        size = 1
    try:
        while not line.endswith(b"\n") and (chunk := system.files.read(descriptor, size)):
            start, newline, rest = chunk.partition(b"\n")
            line += start + newline
            if rest:
                system.files.unread(descriptor, len(rest))
    except OSError as error:
        shell.warn(f"cannot read commands: {reason(error)}")
        raise Exit(MISUSED) from None
    return decode(bytes(line).replace(b"\0", b""))
