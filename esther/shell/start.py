"""The ways to start the shell. Each returns an exit status."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from esther.shell.display import Display
from esther.shell.formats import display_for
from esther.shell.outcome import SUCCESS, attempt
from esther.shell.scripts import read_script
from esther.shell.session import Session
from esther.shell.workspace import Workspace
from esther.system.interface import System
from esther.system.real import RealSystem
from store.home import default_home


def open_session(format_: str = "value", system: System | None = None, host: str | None = None) -> Session:
    workspace = Workspace(default_home(), system or RealSystem())
    if host is not None:
        from esther.shell.distant import DistantSession

        return DistantSession(workspace, Display(workspace.system, format_), host)
    return Session(workspace, display_for(format_, workspace.context))


def run_script(session: Session, path: str, arguments: Sequence[str], *, is_checked_only: bool = False) -> int:
    session.workspace.context.shell.arguments = tuple(arguments)
    system = session.workspace.system
    return attempt(session, lambda: session.run_script(read_script(system, path), is_checked_only=is_checked_only))


def run_lines(session: Session, lines: Sequence[str]) -> int:
    for position, line in enumerate(lines, 1):
        if status := attempt(session, partial(session.run_line, line, is_last=position == len(lines))):
            return status
    return SUCCESS
