"""The ways to start the shell. Each returns an exit status."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from esther.effects.context import Context
from esther.session.outcome import attempt, run_each, to_end
from esther.session.output.display import Display
from esther.session.session import Session
from esther.session.workspace import Workspace
from esther.system import files
from esther.system.interface import STDERR, STDOUT, System
from esther.system.real.system import RealSystem
from store.names.home import default_home

_START = rb"(?m)(?:^|[;\r])[ \t\x80-\xff]*Start\b"
"""The definition of `Start`, which may follow a byte order mark."""


def open_session(format_: str = "value", system: System | None = None, host: str | None = None) -> Session:
    workspace = Workspace(default_home(), system or RealSystem())
    if system is None:
        show_progress(workspace)
    is_on_screen = format_ == "value" and os.isatty(STDOUT)
    if host is not None:
        from esther.shell.host.client import HostSession

        return HostSession(workspace, Display(workspace.system, format_), host, is_on_screen=is_on_screen)
    return Session(workspace, display_for(format_, workspace.context, is_on_screen=is_on_screen))


def display_for(format_: str, context: Context, *, is_on_screen: bool = False) -> Display:
    """Choose the display for `--out` and the terminal. Each is imported only if it is chosen."""
    if is_on_screen:
        from esther.shell.screen.results import ScreenDisplay

        return ScreenDisplay(context)
    if format_ in ("value", "raw"):
        return Display(context.system, format_)
    if format_ == "dyn":
        from esther.session.output.typed import TypedDisplay

        return TypedDisplay(context)
    from esther.session.output.data import DataDisplay

    return DataDisplay(context, format_)


def show_progress(workspace: Workspace) -> None:
    """Progress needs all output to be the terminal's: whoever reads a pipe, such as a pager, may be drawing on it."""
    if os.isatty(STDOUT) and os.isatty(STDERR):
        from esther.shell.screen.progress_line import Meter
        from esther.system.guarded.recording import RecordedSystem
        from esther.system.real.metered import MeteredSystem

        system, metered = workspace.system, MeteredSystem()
        if isinstance(system, RecordedSystem):
            workspace.use(system.around(metered))
        elif type(system) is RealSystem:
            workspace.use(metered)
        else:
            return
        workspace.context.waiter.system = metered
        Meter(metered, workspace.context)


def is_script(path: str) -> bool:
    """Whether a file may be a script of Esther's. Many a project has a `run` or a `test` that is not."""
    with suppress(OSError):
        return os.path.isfile(path) and bool(re.search(_START, files.read_file(RealSystem(), path).replace(b"\0", b"")))
    return False


def run_script(session: Session, path: str, arguments: Sequence[str], *, is_checked_only: bool = False) -> int:
    from esther.session.scripts import read_script

    session.workspace.context.shell.arguments = tuple(arguments)

    def run() -> None:
        session.run_script(read_script(session.workspace.system, path), is_checked_only=is_checked_only)

    return to_end(session, partial(attempt, session, run))


def run_function(session: Session, name: str, words: Sequence[str]) -> int:
    return to_end(session, partial(attempt, session, partial(session.run_function, name, words)))


def run_lines(session: Session, lines: Sequence[str], *, keeps_going: bool = False) -> int:
    tasks = [partial(session.enter, line, is_last=at == len(lines)) for at, line in enumerate(lines, 1)]
    return to_end(session, partial(run_each, session, tasks, keeps_going=keeps_going))
