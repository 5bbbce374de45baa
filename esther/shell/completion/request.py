"""A completion request: a line split at the cursor, and the session in which it would run."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from msgspec import Struct

from esther.commands.command_env import CommandEnv
from esther.compiler.resolve.data_files import FileProblem
from esther.compiler.resolve.environment import Environment, Layer
from esther.compiler.typecheck.type_search import Goal
from esther.session.discovery import Names
from esther.session.session import Session
from esther.session.vocabulary import Vocabulary
from esther.shell.completion.expected_type import expected_at
from store.model.types import Scheme
from store.names.folders import Folder


def cached_folders(session: Session) -> list[Folder]:
    """Return the shell's folders of names. Completion only ranks by their types, so it may start from the cache."""
    folders = [layer for layer in session.layers() if isinstance(layer, Folder)]
    for folder in folders:
        session.workspace.catalogue.load(folder)
    return folders


class Request(Struct, frozen=True):
    session: Session
    before: str
    after: str

    @property
    def place(self) -> CommandEnv:
        return CommandEnv.of(self.session.workspace.context)

    @property
    def vocabulary(self) -> Vocabulary:
        return self.session.vocabulary()

    def names(self, prefix: str = "") -> Names:
        cached_folders(self.session)
        return Names(self.session.workspace.catalogue, self.layers(), prefix)

    def layers(self) -> Sequence[Layer]:
        return self.session.layers()

    def goal(self, before: str, after: str, closers: str) -> Goal | None:
        """Return what is expected of the hole that ends `before`."""
        with self.reading() as environment:
            return expected_at(self.session, environment, before, after, closers)

    @contextmanager
    def reading(self) -> Iterator[Environment]:
        """Only a regular file is opened for its type. A pipe could keep Tab waiting, and would lose its data."""
        workspace = self.session.workspace
        with workspace.reading(self.session.layers()) as environment:
            type_of_file = environment.type_of_file

            def if_regular(path: str, options: Sequence[tuple[str, object]]) -> Scheme:
                with suppress(OSError, ValueError):
                    if stat.S_ISREG(workspace.system.files.stat(path).st_mode):
                        return type_of_file(path, options)
                raise FileProblem(f"{path} is not a regular file")

            environment.type_of_file = if_regular
            yield environment

    def expand(self, written: str) -> str | None:
        """Return the value of `$NAME`, `~` or `~user`."""
        if written.startswith("$"):
            return self.place.get(written[1:])
        return (written == "~" and self.place.get("HOME")) or os.path.expanduser(written)

    def variables(self, prefix: str) -> list[str]:
        """A menu never shows their values, which may be secrets."""
        return sorted(name for name in {*self.place.environment, *self.place.variables} if name.startswith(prefix))
