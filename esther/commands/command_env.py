"""Where a command runs: in the shell's own directory and environment, or in a copy that it may change freely."""

from __future__ import annotations

import errno
import os
import stat
import sys
from collections.abc import Iterator, MutableMapping
from contextlib import suppress

from msgspec import Struct
from msgspec.structs import replace

from esther.effects.context import Context
from esther.system import files
from esther.system.interface import System
from store.model.values import Secret

_DEFAULT_PATH = "/usr/local/bin:/usr/bin:/bin"
OWN_PROGRAMS = ("esther", "famke")
RUNNING_LINK = "ESTHER_LINK"
"""The variable that names the link to a saved function by which this process was started."""


class CommandEnv(Struct):
    """Only a copy has a `directory` or `umask` of its own, and only once it has changed them."""

    system: System
    environment: MutableMapping[str, str]
    variables: dict[str, str]
    functions: dict[str, str]
    aliases: dict[str, str]
    secrets: dict[str, Secret] = {}
    """Variables that programs get, and that no word can expand."""
    is_copy: bool = False
    directory: str | None = None
    umask: int | None = None
    allowed: frozenset[int] = frozenset()
    is_read_only: bool = False

    @staticmethod
    def of(context: Context) -> CommandEnv:
        system, shell = context.system, context.shell
        environment, secrets = system.processes.environment(), context.secret_variables
        return CommandEnv(system, environment, shell.variables, shell.functions, shell.aliases, secrets)

    def copy(self) -> CommandEnv:
        return replace(
            self, environment=dict(self.environment), variables=dict(self.variables), functions=dict(self.functions),
            aliases=dict(self.aliases), secrets=dict(self.secrets), is_copy=True,
        )  # fmt: skip

    def get(self, name: str) -> str | None:
        return self.environment.get(name, self.variables.get(name))

    def resolved(self, path: str) -> str:
        return os.path.join(self.directory, path) if self.directory and path else path

    def working_directory(self) -> str:
        """Return the directory by the name that it was reached by, links and all, as sh does."""
        if self.directory:
            return self.directory
        named = self.environment.get("PWD", "")
        if named == os.path.abspath(named or "/") and files.is_same_file(self.system, named, "."):
            return named
        return self.system.files.working_directory()

    def change_directory(self, path: str) -> None:
        try:
            old: str | None = self.working_directory()
        except OSError:  # It has been removed, but `cd ..` can still go by its name.
            old = self.environment.get("PWD")
        self.system.files.stat(self.resolved(path) if path != ".." else "/")
        new = os.path.normpath(os.path.join(old or ".", path))
        if not self.is_copy:
            self.system.files.change_directory(new)
        elif not stat.S_ISDIR(self.system.files.stat(new).st_mode):
            raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
        elif not self.system.files.access(new, os.X_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        else:
            self.directory = new
        self.environment.update({"PWD": new} | ({"OLDPWD": old} if old else {}))

    def set_umask(self, mask: int) -> None:
        if self.is_copy:
            self.umask = mask
        else:
            self.system.files.umask(mask)

    def search_path(self) -> list[str]:
        return [folder or "." for folder in (self.get("PATH") or _DEFAULT_PATH).split(":")]

    def programs(self, name: str, search_path: str | None = None) -> Iterator[str]:
        """Yield the executable files that a name could mean, in order."""
        folders = self.search_path() if search_path is None else search_path.split(":")
        if name in OWN_PROGRAMS:  # A shell that `bin/esther` started need not have them on its path.
            folders.append(os.path.dirname(sys.executable))
        for path in [name] if "/" in name else [os.path.join(folder or ".", name) for folder in folders]:
            with suppress(OSError, ValueError):
                if not files.is_allowed(self.system, "run", where := self.resolved(path)):
                    continue
                is_file = self.system.files.access(where, os.X_OK) and stat.S_ISREG(
                    self.system.files.stat(where).st_mode
                )
                if is_file and ("/" in name or not self._is_running_link(where)):
                    yield path

    def _is_running_link(self, path: str) -> bool:
        """A link may have the name of the program that it wraps, and must not start itself without end."""
        link = self.environment.get(RUNNING_LINK)
        return link is not None and files.is_same_file(self.system, link, path)
