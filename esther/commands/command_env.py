"""The variables, directory and programs that commands see, for Esther's own functions. This needs none of sh."""

from __future__ import annotations

import os
import stat
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress

from msgspec import Struct

from esther.effects.context import Context
from esther.system import files
from esther.system.interface import System

_DEFAULT_PATH = "/usr/local/bin:/usr/bin:/bin"
OWN_PROGRAMS = ("esther", "famke")
RUNNING_LINK = "ESTHER_LINK"
"""The variable that names the link to a saved function by which this process was started."""


class CommandEnv(Struct):
    system: System
    environment: Mapping[str, str]
    variables: Mapping[str, str]
    """Those that are not exported."""

    @staticmethod
    def of(context: Context) -> CommandEnv:
        return CommandEnv(context.system, context.system.processes.environment(), context.shell.variables)

    def get(self, name: str) -> str | None:
        return self.environment.get(name, self.variables.get(name))

    def working_directory(self) -> str:
        """Return the directory by the name that it was reached by, links and all, as sh does."""
        named = self.environment.get("PWD", "")
        if named == os.path.abspath(named or "/") and files.is_same_file(self.system, named, "."):
            return named
        return self.system.files.working_directory()

    def change_directory(self, path: str) -> None:
        try:
            old: str | None = self.working_directory()
        except OSError:  # It has been removed, but `cd ..` can still go by its name.
            old = self.environment.get("PWD")
        self.system.files.stat(path if path != ".." else "/")
        self.system.files.change_directory(new := os.path.normpath(os.path.join(old or ".", path)))
        self.system.processes.environment().update({"PWD": new} | ({"OLDPWD": old} if old else {}))

    def search_path(self) -> list[str]:
        return [folder or "." for folder in (self.get("PATH") or _DEFAULT_PATH).split(":")]

    def programs(self, name: str, search_path: str | None = None) -> Iterator[str]:
        """Yield the executable files that a name could mean, in order."""
        folders = self.search_path() if search_path is None else search_path.split(":")
        if name in OWN_PROGRAMS:  # A shell that `bin/esther` started need not have them on its path.
            folders.append(os.path.dirname(sys.executable))
        for path in [name] if "/" in name else [os.path.join(folder or ".", name) for folder in folders]:
            with suppress(OSError, ValueError):
                if not files.is_allowed(self.system, "run", path):
                    continue
                is_file = self.system.files.access(path, os.X_OK) and stat.S_ISREG(self.system.files.stat(path).st_mode)
                if is_file and ("/" in name or not self._is_running_link(path)):
                    yield path

    def _is_running_link(self, path: str) -> bool:
        """A link may have the name of the program that it wraps, and must not start itself without end."""
        link = self.get(RUNNING_LINK)
        return link is not None and files.is_same_file(self.system, link, path)
