"""Making a shell, and giving it commands to read."""

from __future__ import annotations

import errno
import os
import signal
import stat
from collections.abc import Callable, Mapping

from esther.posix import control, frames, redirections, simple, stack
from esther.posix.errors import MISUSED, NOT_EXECUTABLE, NOT_FOUND, Exit, Interrupt, ShellError, reason
from esther.posix.parser import Parser
from esther.posix.state import DEFAULT_IFS, DEFAULT_PATH, Shell, decode
from esther.system.interface import STDIN, System

_IGNORED_ENDS = 50
_NOT_SCRIPTS = (
    (("\udcff\udcfe", "\udcfe\udcff"), "UTF-16 text: save it as UTF-8"),
    ("\x7fELF", "a compiled program, not a script"),
)


def new_shell(system: System, name: str = "sh", environment: Mapping[str, str] | None = None) -> Shell:
    """Return a shell with the variables that POSIX gives every one. Signals are left as they are."""
    if system.is_simulated:
        from esther.posix.dry.control import DryShell

        shell: Shell = DryShell(system, name, environment)
    else:
        shell = Shell(system, name, environment)
    variables = shell.variables
    variables.pop("LINENO", None)
    variables |= {"IFS": DEFAULT_IFS, "OPTIND": "1", "PPID": str(system.parent_process_id())}
    prompt = "# " if system.identity()[0] == 0 else "$ "
    for variable, default in ("PATH", DEFAULT_PATH), ("PS1", prompt), ("PS2", "> "), ("PS4", "+ "):
        variables.setdefault(variable, default)
    if not _is_working_directory(system, variables.get("PWD", "")):
        try:
            variables["PWD"] = system.working_directory()
        except OSError:
            variables.pop("PWD", None)
    shell.export("PWD")
    return shell


def take_signals(shell: Shell) -> None:
    """Undo what Python does with signals, for a shell that owns its process."""
    system = shell.system
    for number in signal.SIGINT, signal.SIGPIPE, signal.SIGXFSZ:
        system.set_disposition(number, system.disposition(number))
    system.set_disposition(signal.SIGCHLD, "default")


def read_file(system: System, path: str) -> str:
    descriptor, chunks = system.open(path, os.O_RDONLY), []
    try:
        while chunk := system.read(descriptor, 1 << 20):
            chunks.append(chunk)
    finally:
        system.close(descriptor)
    return decode(b"".join(chunks))


def read_source(system: System, path: str) -> str:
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
        if stat.S_IFMT(system.stat(path).st_mode) in (stat.S_IFREG, stat.S_IFDIR):
            stack.read(shell, read_source(system, path), "script")
        else:
            descriptor = system.open(path, os.O_RDONLY)
            key = redirections.keep(shell, descriptor)
            system.close(descriptor)
            _read_lines(shell, lambda _: _line(shell, shell.private[key]))
    except OSError as error:
        status = NOT_FOUND if isinstance(error, FileNotFoundError) else NOT_EXECUTABLE
        raise ShellError(f"cannot open {path}: {reason(error)}", status) from None
    shell.name = shell.source = path


def read_input(shell: Shell) -> None:
    """Take commands from standard input, never reading past the one that is to run."""

    def prompted(is_continuation: bool) -> str:
        for _ in range(_IGNORED_ENDS):
            if not is_continuation:
                control.notify(shell)
            shell.tell(simple.expand_prompt(shell, "PS2" if is_continuation else "PS1", ""))
            if not shell.system.pause_for_input(STDIN) and not is_continuation:
                raise Interrupt
            if signal.SIGINT in shell.system.caught_signals:
                raise Interrupt
            if (line := _line(shell, STDIN)) or is_continuation:
                return line
            if "ignoreeof" in shell.options:
                shell.tell('\nUse "exit" to leave the shell.\n')
            elif not control.objects_to_leaving(shell):
                break
        return ""

    _read_lines(shell, prompted if "interactive" in shell.options else lambda _: _line(shell, STDIN))


def _read_lines(shell: Shell, read_line: Callable[[bool], str]) -> None:
    stack.enter(shell, frames.Reading(Parser(read_line, shell.aliases), "script", shell.source))


def _line(shell: Shell, descriptor: int) -> str:
    system, line = shell.system, bytearray()
    try:
        system.unread(descriptor, 0)
        size = 512
    except OSError:
        size = 1
    try:
        while not line.endswith(b"\n") and (chunk := system.read(descriptor, size)):
            start, newline, rest = chunk.partition(b"\n")
            line += start + newline
            if rest:
                system.unread(descriptor, len(rest))
    except OSError as error:
        shell.warn(f"cannot read commands: {reason(error)}")
        raise Exit(MISUSED) from None
    return decode(bytes(line).replace(b"\0", b""))


def _is_working_directory(system: System, path: str) -> bool:
    if not path.startswith("/") or {".", ".."} & set(path.split("/")):
        return False
    try:
        return os.path.samestat(system.stat(path), system.stat("."))
    except OSError:
        return False
