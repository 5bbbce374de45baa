"""The variables whose values bash computes when they are read. One that has been assigned hides its rule here."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable, Mapping

from esther.posix import frames
from esther.posix.state import Shell
from esther.system.interface import STDERR


def computed(shell: Shell, name: str) -> str | list[str] | None:
    value = _RULES[name](shell) if name in _RULES else None
    return str(value) if isinstance(value, int) else value


def _random(shell: Shell) -> int:
    """Assigning a seed gives bash's own sequence: Park and Miller's generator, folded to 15 bits, with no repeats."""
    if shell.random is None or shell.random[2] != shell.depth:  # Else each subshell would repeat the same numbers.
        return int.from_bytes(os.urandom(2)) >> 1
    seed, last, depth = shell.random
    while True:
        seed = (seed or 123459876) * 16807 % (2**31 - 1) or 1
        if (value := ((seed >> 16) ^ seed) & 0x7FFF) != last:
            shell.random = seed, value, depth
            return value


def _calls(shell: Shell) -> list[tuple[str, str]]:
    """Return each function and sourced file in progress, innermost first, with the file that holds its text."""
    calls, source = [], shell.source
    for frame in reversed(shell.outer_stack + shell.stack):
        if type(frame) is frames.Call:
            calls.append((frame.name, shell.function_sources.get(frame.name, source)))
        elif type(frame) is frames.Reading:
            calls += [("source", source)] if frame.kind == "dot" else []
            source = frame.source
    return calls


def _function_names(shell: Shell) -> list[str]:
    names = [name for name, _ in _calls(shell)]
    return names if any(name != "source" for name in names) else []


def _terminal_size(shell: Shell, index: int) -> int | None:
    terminal = shell.system.terminal
    return terminal.size(STDERR)[index] if terminal.is_terminal(STDERR) else None


_RULES: Mapping[str, Callable[[Shell], int | str | list[str] | None]] = {
    "RANDOM": _random,
    "SRANDOM": lambda _: int.from_bytes(os.urandom(4)),
    "SECONDS": lambda shell: int(time.monotonic() - shell.started),
    "EPOCHSECONDS": lambda shell: shell.system.processes.now() // 10**9,
    "EPOCHREALTIME": lambda shell: "{}.{:06}".format(*divmod(shell.system.processes.now() // 1000, 10**6)),
    "DIRSTACK": lambda shell: [shell.variables.get("PWD", "."), *shell.directories],
    "PIPESTATUS": lambda shell: [*map(str, shell.pipe_statuses)],
    "BASH_SOURCE": lambda shell: [source for _, source in _calls(shell)],
    "FUNCNAME": _function_names,
    "BASH_SUBSHELL": lambda shell: shell.depth,
    "BASHPID": lambda shell: shell.system.processes.process_id(),
    "UID": lambda shell: shell.system.processes.identity()[0],
    "EUID": lambda shell: shell.system.processes.identity()[0],
    "HOSTNAME": lambda _: os.uname().nodename,
    "HOSTTYPE": lambda _: os.uname().machine,
    "OSTYPE": lambda _: "linux-gnu" if sys.platform == "linux" else sys.platform,
    "COLUMNS": lambda shell: _terminal_size(shell, 0),
    "LINES": lambda shell: _terminal_size(shell, 1),
}
