"""What lasts from one line to the next in a shell. Plans are run in it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from esther.compiler.resolve.environment import Layer
from esther.compiler.syntax import tree
from esther.session.check import Scope
from esther.session.names import ShellNames
from esther.session.output.display import Display
from esther.session.workspace import Workspace
from store.encoding.entries import ValueName
from store.encoding.objects import Ref
from store.model.values import Value

if TYPE_CHECKING:
    from esther.compiler.resolve.imports import Import


class CommandFailed(Exception):
    def __init__(self, status: int, message: str) -> None:
        self.status, self.message = status, message


class SessionState:
    def __init__(self, workspace: Workspace, display: Display) -> None:
        self.workspace, self.display, self.linker = workspace, display, workspace.linker
        self.names = ShellNames(self.linker)
        workspace.context.waiter.flushers.append(display.flush)
        workspace.context.shell.layers, workspace.context.shell.format = self.layers, display.format
        self.imported: list[Import] = []
        self.signatures: Sequence[tree.Signature] = ()
        """Signatures that were typed alone, and wait for their definitions."""
        self.evaluating = ""
        """The text of the statement that is being run, while a copy of this shell could finish it."""
        self.last_code: Ref | None = None
        """The code that was run last, by which a failure is traced to saved definitions."""

    def layers(self) -> list[Layer]:
        return [self.names, *self.imported, *self.workspace.search_path()]

    def scope(self, *, will_run: bool = True) -> Scope:
        return Scope(self.workspace, self.layers(), self.signatures, will_run=will_run)

    def link(self, code: ValueName) -> Value:
        """Return a new evaluation of checked code, which nothing else holds on to."""
        self.last_code = code.ref
        return self.linker.unshared(self.workspace.to_run(code))

    @contextmanager
    def suspendable(self, statement: str) -> Iterator[None]:
        """Ctrl-Z may move this block to a copy of the shell."""
        try:
            self.evaluating = statement
            self.workspace.context.waiter.flush()  # A Ctrl-Z may have been waiting for this.
            yield
        finally:
            self.evaluating = ""
