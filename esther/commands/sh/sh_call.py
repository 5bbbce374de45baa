"""One run of the POSIX shell on behalf of the typed one, and what it leaves behind.

The run has a process of its own, real or simulated, so `exit`, `exec`, traps and redirections end with it. What it has
changed comes back as a difference, which leaves alone both the shell's defaults and a command's own `NAME=value`.
"""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from esther.commands.command_env import CommandEnv
from esther.commands.outcomes import Refusal
from esther.posix import stack, startup
from esther.posix.machine import Machine
from esther.posix.state import Shell
from esther.posix.syntax import parser, printer, tree
from esther.system import files
from esther.system.interface import System
from store.model.notation import quote

APART, EXPORTS, SHARED = "apart", "exports", "shared"
_OF_THE_DIRECTORY = ("PWD", "OLDPWD")


class Changes(NamedTuple):
    """A variable has its value and whether it is exported. What is gone is None, and so is what is as it was."""

    variables: dict[str, tuple[str, bool] | None]
    functions: dict[str, str | None]
    aliases: dict[str, str | None]
    directory: str | None
    umask: int | None


class ShCall:
    def __init__(self, env: CommandEnv, text: str, arguments: Sequence[str], scope: str, status: int) -> None:
        self.env, self.text, self.arguments, self.scope = env, text, list(arguments), scope
        self.status, self.process = status, env.system.processes.process_id()
        self.collect: Callable[[], Changes | None] = lambda: None
        """Set by whoever starts it, to give what `perform` sent back."""

    def perform(self, shell: Machine, send_back: Callable[[Changes], object]) -> int:
        """Run it in a new shell, which has a process to itself."""
        system = startup.set_up(shell).system
        shell.arguments, shell.may_exec = self.arguments, self.scope == APART
        startup.take_signals(shell)
        if self.scope == SHARED:
            self._share_with(shell)
        variables, functions, before = _variables(shell), dict(shell.functions), _directory_and_umask(system)
        inherited = dict(shell.aliases)
        stack.read(shell, self.text, "string")
        status = shell.run_to_exit()
        if self.scope != APART:
            now = _variables(shell)
            changed = {name: now.get(name) for name, _ in now.items() ^ variables.items()}
            shell.on_hand_over(sorted(changed))
            defined = {
                name: printer.show(tree.FunctionDefinition(name, body)) if (body := shell.functions.get(name)) else None
                for name in {*functions, *shell.functions}
                if shell.functions.get(name) is not functions.get(name)
            }
            aliases = {name: shell.aliases.get(name) for name, _ in shell.aliases.items() ^ inherited.items()}
            (directory, umask), (old_directory, old_umask) = _directory_and_umask(system), before
            moved = shell.variables.get("PWD", directory) if directory != old_directory else None
            send_back(Changes(changed, defined, aliases, moved, None if umask == old_umask else umask))
        return status

    def _share_with(self, shell: Shell) -> None:
        shell.status, shell.process = self.status, self.process
        shell.aliases.update(self.env.aliases)
        for name, value in self.env.variables.items():
            if name == "!":
                shell.last_background = int(value)
            elif name not in shell.exported:
                shell.assign(name, value)
        for name, text in self.env.functions.items():
            definition = parser.parse(text)
            assert isinstance(definition, tree.FunctionDefinition)
            shell.functions[name] = definition.body

    def apply_changes(self) -> None:
        """Make the changes here, once it has ended. One that was killed, or became a program, has left none."""
        if (changes := self.collect()) is None:
            return
        env, is_shared = self.env, self.scope == SHARED
        if is_shared and changes.directory is not None:
            with suppress(OSError):
                env.change_directory(changes.directory)
        if is_shared and changes.umask is not None:
            env.set_umask(changes.umask)
        for name, state in changes.variables.items():
            if is_shared or (name not in _OF_THE_DIRECTORY and (name in env.environment or (state and state[1]))):
                env.environment.pop(name, None)
                env.variables.pop(name, None)
                if state is not None and (state[1] or is_shared):
                    (env.environment if state[1] else env.variables)[name] = state[0].replace("\0", "")
        if is_shared:
            _update(env.functions, changes.functions)
            _update(env.aliases, changes.aliases)


def sourcing(env: CommandEnv, arguments: Sequence[str], scope: str, status: int) -> ShCall:
    """`source FILE ARGUMENT...` looks in the working directory, and then, as sh does, on the search path."""
    if not arguments:
        raise Refusal("`source` needs a file")
    name, causes = arguments[0], list[str]()
    folders = [""] if "/" in name else [".", *env.search_path()] if scope == SHARED else ["."]
    for path in [f"{folder}/{name}" if folder else name for folder in folders]:
        try:
            _require_readable(env.system, env.resolved(path))
        except OSError as error:
            causes.append(error.strerror or "")
        else:
            return ShCall(env, f". {printer.quote('./' * path.startswith('-') + path)}", arguments[1:], scope, status)
    raise Refusal(f"Cannot read {quote(name)}: {causes[0]}")


def _update(definitions: dict[str, str], changed: Mapping[str, str | None]) -> None:
    for name, text in changed.items():
        if text is None:
            definitions.pop(name, None)
        else:
            definitions[name] = text


def _require_readable(system: System, path: str) -> None:
    if stat.S_ISDIR(system.files.stat(path).st_mode):
        raise files.refusal(errno.EISDIR)
    if not system.files.access(path, os.R_OK):
        raise files.refusal(errno.EACCES)


def _variables(shell: Shell) -> dict[str, tuple[str, bool]]:
    return {name: (value, name in shell.exported) for name, value in shell.variables.items()}


def _directory_and_umask(system: System) -> tuple[str | None, int]:
    with suppress(OSError):
        return system.files.working_directory(), system.files.umask()
    return None, system.files.umask()
