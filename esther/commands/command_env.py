"""The variables, directory and programs that commands see, for Esther's own functions. This needs none of sh."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Mapping
from itertools import filterfalse

from msgspec import Struct

from esther.effects.context import Context
from esther.system import files, paths
from esther.system.interface import System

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
        return paths.working_directory(self.system, self.get("PWD") or "")

    def change_directory(self, path: str) -> None:
        self.system.files.stat(path if path != ".." else "/")
        changes = paths.change_directory(self.system, path, self.get("PWD") or "")
        self.system.processes.environment().update({name: text for name, text in changes.items() if text})

    def search_path(self) -> list[str]:
        return [folder or "." for folder in (self.get("PATH") or paths.DEFAULT_PATH).split(":")]

    def programs(self, name: str, search_path: str | None = None) -> Iterator[str]:
        """Yield the executable files that a name could mean, in order."""
        folders = self.search_path() if search_path is None else [search_path]
        if name in OWN_PROGRAMS:  # A shell that `bin/esther` started need not have them on its path.
            folders.append(os.path.dirname(sys.executable))
        found = paths.executables(self.system, name, ":".join(folders))
        return found if "/" in name else filterfalse(self._is_running_link, found)

    def _is_running_link(self, path: str) -> bool:
        """A link may have the name of the program that it wraps, and must not start itself without end."""
        link = self.get(RUNNING_LINK)
        return link is not None and files.is_same_file(self.system, link, path)
