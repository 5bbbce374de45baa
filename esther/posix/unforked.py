"""Subshells that need no fork, which costs Python milliseconds.

A simple command whose words only read parameters changes nothing in its shell. So a program can be spawned from this
one, and `echo` or `printf` can write into memory. For any other command, each function does nothing.
"""

from __future__ import annotations

from collections.abc import Mapping

from esther.posix import builtins, expansion, programs
from esther.posix.errors import ShellError
from esther.posix.state import Shell
from esther.posix.syntax import tree
from esther.system.interface import Launch

_ONLY_WRITE = frozenset({"echo", "printf", "pwd"})
_READING = (tree.Literal, tree.Quoted, tree.DoubleQuoted, tree.Parameter, tree.Length, tree.Tilde)
_USUAL = ("echo", "test", "cd", "read", "set", "exit", "command")


def output(shell: Shell, command: tree.Command) -> bytes | None:
    """Run a command substitution of a built-in that only writes."""
    fields = _fields(shell, command)
    if not fields or fields[0] not in _ONLY_WRITE:
        return None
    shell.captured = captured = bytearray()
    try:
        shell.substitution_status = builtins.run_regular(shell, fields[0], fields[1:])
    finally:
        shell.captured = None
    return bytes(captured)


def spawn(shell: Shell, command: tree.Command, mapping: Mapping[int, int | None]) -> int | None:
    """Start a program in the foreground. One that does not start is left to a real subshell, which reports it."""
    fields = _fields(shell, command)
    if not fields or builtins.exists(fields[0], shell.dialect):
        return None
    program = shell.hashed.get(fields[0]) or programs.find(shell, fields[0], shell.search_path)
    if program is None:
        return None
    descriptors = {target: ours for ours, target in mapping.items() if target is not None}
    try:
        return shell.system.processes.spawn(Launch(program, fields, shell.environment(), descriptors))
    except OSError:
        return None


def load_usual_builtins() -> None:
    """Before a fork, as each child would otherwise import them for itself."""
    for name in _USUAL:
        builtins.load(name)


def _fields(shell: Shell, command: tree.Command) -> list[str] | None:
    if type(command) is not tree.Simple or command.assignments or command.redirections:
        return None
    if shell.tracer or not shell.may_skip_forks or "xtrace" in shell.options or "monitor" in shell.options:
        return None
    if command.dialect is not tree.POSIX or shell.dialect is not tree.POSIX:
        return None
    for node in tree.walk(command.words):
        if type(node) not in _READING or (type(node) is tree.Parameter and node.operator.endswith("=")):
            return None
    line, shell.line = shell.line, command.line
    try:
        fields = expansion.command(shell, command.words)
    except ShellError:  # It ends only the subshell, which reports it.
        return None
    finally:
        shell.line = line
    return fields if fields and fields[0] not in shell.functions else None
