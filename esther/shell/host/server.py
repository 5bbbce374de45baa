"""The far end of `--host`: a shell that takes orders. client.py gives them.

An order is a list of strings: a verb, a name, a text, and arguments. Each is answered with an `OUTCOME`, except
`INPUT` and `TERMINAL`. Those name the socket from which the next order gets its standard input (see stdin.py), or its
terminal (see pseudo_terminal.py).
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import partial

from esther.compiler.diagnostics.source import Source
from esther.remote.hosts import pseudo_terminal
from esther.remote.hosts.messages import Kind
from esther.remote.hosts.network import PeerLink
from esther.runtime.failures import Exit
from esther.session.outcome import INTERRUPTED, SUCCESS, attempt, report_hidden
from esther.session.session import Session
from esther.session.workspace import Workspace
from esther.shell import start
from esther.shell.host import stdin
from esther.shell.screen.results import ScreenDisplay
from esther.system.interface import STDOUT
from famke.caller.peer import Parent
from famke.errors import FamkeError
from famke.wire import events
from store.model import types, values
from store.model.types import Scheme
from store.model.values import Raised, Value, failure

LINE, TYPE, CHECK, INSTALL = "line", "type", "check", "install"
LINES, PROMPT, RUN, FUNCTION, FINISH = LAST = "lines", "prompt", "run", "function", "finish"
"""The shell ends after any of these."""
INPUT, TERMINAL, KEEP_GOING = "input", "terminal", "keep going"

ORDER = Scheme(0, types.applied(types.LIST, types.STRING))
OUTCOME = Scheme(0, types.tuple_of([types.INT, types.STRING, types.BOOL]))
"""The status, the working directory, and whether the shell has ended."""


def serve(workspace: Workspace, link: PeerLink, setup: Value) -> None:
    """`screen` describes the terminal that the output goes to, if there is one and this shell is not lent it."""
    format_, directory, *screen = values.items_of(setup)
    with suppress(OSError):
        workspace.system.files.change_directory(directory or ".")
    if isinstance(link.peer, Parent) and link.peer.is_recorded:
        workspace.context.shell.record = partial(_record, link.peer)
    session, has_ended = None, False
    while not has_ended:
        try:
            verb, name, text, *arguments = values.items_of(link.receive().value)
            is_lent = verb == TERMINAL
            source = {INPUT: stdin.receiving, TERMINAL: pseudo_terminal.attached}.get(verb)
            if source is not None:
                socket, (verb, name, text, *arguments) = name, values.items_of(link.receive().value)
        except Raised:  # The user has left.
            return
        status, has_ended = INTERRUPTED, verb in LAST
        with suppress(KeyboardInterrupt), ExitStack() as stack:
            if source is not None:
                stack.enter_context(source(workspace.context, socket))
            session = session or _session(workspace, format_, () if is_lent else screen)
            try:
                status = _status(session, verb, Source(text, name), arguments)
            except Exit as leaving:
                status, has_ended = leaving.status, True
            status = report_hidden(workspace.context, status, is_final=has_ended)
        link.send(Kind.VALUE, OUTCOME, values.make_tuple(status, session.place() if session else "", has_ended))


def _record(parent: Parent, kind: events.Kind, text: str) -> None:
    try:
        parent.record(kind, text)
    except FamkeError as error:
        raise failure("rights", str(error)) from None


def _session(workspace: Workspace, format_: str, screen: Sequence[str]) -> Session:
    start.show_progress(workspace)
    is_on_screen = format_ == "value" and (bool(screen) or os.isatty(STDOUT))
    display = start.display_for(format_, workspace.context, is_on_screen=is_on_screen)
    if isinstance(display, ScreenDisplay):
        display.terminal_info.remote = screen
    return Session(workspace, display)


def _status(session: Session, verb: str, source: Source, arguments: Sequence[str]) -> int:
    if verb == PROMPT:
        from esther.shell.loop import run_loop

        return run_loop(session)
    if verb == LINES:
        return start.run_lines(session, arguments, keeps_going=source.name == KEEP_GOING)
    return SUCCESS if verb == FINISH else attempt(session, partial(_run, session, verb, source, arguments))


def _run(session: Session, verb: str, source: Source, arguments: Sequence[str]) -> None:
    shell = session.workspace.context.shell
    if verb in (RUN, CHECK, INSTALL):
        shell.record("code", hashlib.sha256(source.text.encode(errors="surrogatepass")).hexdigest())
    if verb == LINE:
        session.run_line(source.text)
    elif verb == TYPE:
        shell.begin_line(f":type {source.text}")
        session.show_type(source.text)
    elif verb == FUNCTION:
        session.run_function(source.name, arguments)
    elif verb == INSTALL:
        from esther.library.text.install import install_sent

        shell.begin_line(f"install {source.name}")
        install_sent(session, source, "".join(arguments[:1]), is_forced="--force" in arguments[1:])
    else:
        shell.arguments = tuple(arguments)
        session.run_script(source, is_checked_only=verb == CHECK)
