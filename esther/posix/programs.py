"""Finding and starting programs. A file that the system cannot execute is a script for a fresh copy of this shell."""

from __future__ import annotations

import errno
import os
import re
import stat
from contextlib import suppress
from typing import NoReturn

from esther.posix import children, job_control, sources, stack, startup
from esther.posix.errors import NOT_EXECUTABLE, NOT_FOUND, Exit, ShellError, reason
from esther.posix.jobs import Job
from esther.posix.state import Shell
from esther.posix.syntax import tree
from esther.system import files, paths
from esther.system.interface import Launch, PosixSystem


def find(shell: Shell, name: str, path: str | None = None) -> str | None:
    """Return the executable file that a command name stands for, and put it in the hash table."""
    if path is None and (known := shell.hashed.get(name)) and shell.system.files.access(known, os.X_OK):
        return known
    found = next(shell.executables(name, path), None)
    if found and path is None and found.startswith("/") and "/" not in name:
        shell.hashed[name] = found
    return found


def run(shell: Shell, command: tree.Simple, fields: list[str], path: str | None) -> int:
    try:
        if stack.is_last(shell):
            exec_program(shell, fields, path)
        job = Job(shell.system, command)
        _start(shell, job, fields, _locate(shell, fields[0], path))
    except ShellError as error:
        shell.warn(error.message)
        return error.status
    return job_control.await_foreground(shell, job)


def exec_program(shell: Shell, fields: list[str], path: str | None = None) -> NoReturn:
    """Exec a program. If this process may not be replaced, run the program as a child and exit with its status."""
    program = _locate(shell, fields[0], path)
    if shell.may_exec and not shell.replacement_for(program, fields):
        job_control.release_terminal(shell)
        try:
            shell.system.processes.execute(program, fields, shell.environment())
        except OSError as error:
            _check_script(shell, fields[0], program, error)
    job = Job(shell.system, "")
    _start(shell, job, fields, program)
    shell.traps.clear()
    raise Exit(job_control.await_foreground(shell, job))


def _locate(shell: Shell, name: str, path: str | None) -> str:
    any_file = paths.candidates(shell.system, name, shell.search_path if path is None else path, "run", os.F_OK)
    program = name if "/" in name else find(shell, name, path) or next(any_file, None)
    files.require_program(shell.system, program or name)
    if program is None:
        raise ShellError(f"{name}: not found", NOT_FOUND)
    return program


def _start(shell: Shell, job: Job, fields: list[str], program: str) -> None:
    if work := shell.replacement_for(program, fields):
        children.start(shell, job, work)
        return
    if "monitor" in shell.options:
        children.start(shell, job, lambda child: _exec_in_child(child, fields, program))
        return
    try:
        job.changes[shell.system.processes.spawn(Launch(program, fields, shell.environment(), {}))] = None
    except OSError as error:
        _check_script(shell, fields[0], program, error)
        children.start(shell, job, lambda child: _run_script(child, program, fields[1:]))


def _exec_in_child(shell: Shell, fields: list[str], program: str) -> int:
    try:
        shell.system.processes.execute(program, fields, shell.environment())
    except OSError as error:
        _check_script(shell, fields[0], program, error)
    return _run_script(shell, program, fields[1:])


def _check_script(shell: Shell, name: str, program: str, error: OSError) -> None:
    """Raise the error for a program that did not start, unless it is text without `#!`."""
    system = shell.system
    if error.errno in (errno.ENOENT, errno.ENOTDIR):
        cause = _missing_interpreter(system, program) if stat.S_ISREG(files.mode_of(system, program)) else "not found"
        raise ShellError(f"{name}: {cause}", NOT_FOUND)
    if error.errno == errno.ENOEXEC:
        try:
            if "\0" not in first_line(system, program):
                return
        except OSError as unreadable:
            error = unreadable
    raise ShellError(f"{name}: {reason(error)}", NOT_EXECUTABLE)


def first_line(system: PosixSystem, path: str) -> str:
    """Return as much of a file's first line as the kernel reads for `#!`."""
    with files.opened(system, path, os.O_RDONLY) as descriptor:
        return files.decode(system.files.read(descriptor, 256).partition(b"\n")[0])


def _missing_interpreter(system: PosixSystem, program: str) -> str:
    with suppress(OSError):
        if named := re.match(r"#![ \t]*([^ \t]+)", first_line(system, program)):
            return f"its interpreter was not found: {named[1]}"
    return "its interpreter was not found"


def _run_script(parent: Shell, program: str, arguments: list[str]) -> int:
    shell = startup.after_exec(parent, program)
    shell.arguments, shell.may_exec = arguments, True
    sources.read_script(shell, program)
    return shell.run_to_exit()
