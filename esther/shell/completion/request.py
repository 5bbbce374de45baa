"""A line, a place in it, and the shell in which it would run."""

from __future__ import annotations

import os
from contextlib import AbstractContextManager

from msgspec import Struct

from esther.lib.commands.places import Place
from esther.resolve.environment import Environment
from esther.shell.prompt import PromptNames
from esther.shell.session import Session


class Request(Struct, frozen=True):
    session: Session
    before: str
    after: str

    @property
    def place(self) -> Place:
        return Place.of(self.session.workspace.context)

    @property
    def prompt(self) -> PromptNames:
        return PromptNames(self.session.workspace, self.session.layers())

    def reading(self) -> AbstractContextManager[Environment]:
        return self.session.workspace.reading(self.session.layers())

    def expand(self, written: str) -> str | None:
        """Return the value of `$NAME`, `~` or `~user`."""
        if written.startswith("$"):
            return self.place.get(written[1:])
        return (written == "~" and self.place.get("HOME")) or os.path.expanduser(written)

    def variables(self, prefix: str) -> list[str]:
        """A menu never shows their values, which may be secrets."""
        return sorted(name for name in {*self.place.environment, *self.place.variables} if name.startswith(prefix))
