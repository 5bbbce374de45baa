"""`--host`: a shell on another host, with that host's store and directory. Both ends of it are here.

Each order is a list of strings: a verb, a name, a text, and a script's arguments or, for a line, a description
of the terminal if there is one. Its answer is the status, the working directory, and whether the shell has ended.
An order to complete has the line on either side of the cursor as its arguments, and the completions as its answer.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from msgspec.structs import astuple

from esther.diagnostics.source import Source
from esther.lib.hosts import calls, conversation
from esther.lib.hosts.messages import Kind
from esther.lib.hosts.network import PeerLink
from esther.runtime.failures import Exit
from esther.shell.outcome import attempt
from esther.shell.output import display_for
from esther.shell.output.display import Display
from esther.shell.screen.monitor import Monitor
from esther.shell.screen.results import ScreenDisplay
from esther.shell.session import CommandFailed, Session
from esther.shell.workspace import Workspace
from store import types, values
from store.types import Scheme
from store.values import Raised, Value

if TYPE_CHECKING:
    from esther.shell.completion import Completion

_LINE, _LAST_LINE, _TYPE, _RUN, _CHECK, _INSTALL = "line", "last line", "type", "run", "check", "install"
_COMPLETE = "complete"
_ORDER = Scheme(0, types.applied(types.LIST, types.STRING))
_ANSWER = Scheme(0, types.tuple_of([types.INT, types.STRING, types.BOOL]))
_OFFER = types.tuple_of([types.STRING, types.INT, types.STRING, types.STRING, types.BOOL])
_OFFERS = Scheme(0, types.applied(types.LIST, _OFFER))


class HostSession(Session):
    """If a line is interrupted or the host is lost, the next one gets a new shell there, in the same directory."""

    has_names_here = False

    def __init__(self, workspace: Workspace, display: Display, host: str, *, is_on_screen: bool = False) -> None:
        super().__init__(workspace, display)
        self.host, self._directory = host, ""
        self._monitor = Monitor(workspace.system) if is_on_screen else None
        self._link: PeerLink | None = None

    def place(self) -> str:
        return f"{self.host}:{self._directory}"

    def run_line(self, text: str, *, is_last: bool = False) -> None:
        self._order(_LAST_LINE if is_last else _LINE, "", text, *(self._monitor.description() if self._monitor else ()))

    def show_type(self, text: str) -> None:
        self._order(_TYPE, "", text)

    def run_script(self, source: Source, *, is_checked_only: bool = False) -> None:
        self._order(
            _CHECK if is_checked_only else _RUN, source.name, source.text, *self.workspace.context.shell.arguments
        )

    def install(self, source: Source) -> None:
        self._order(_INSTALL, source.name, source.text)

    def completions(self, text: str, position: int) -> list[Completion]:
        """The order's text is empty, so that a host which does not know the verb has nothing to run."""
        from esther.shell.completion import Completion

        offers = values.items_of(self._ask((_COMPLETE, "", "", text[:position], text[position:]), _OFFERS))
        return [Completion(*[values.evaluated(part) for part in offer[1:]]) for offer in offers]

    def _ask(self, words: Sequence[str], reply: Scheme) -> Value:
        self.workspace.store.create()
        if self._link is None:
            setup = values.make_list([self.display.format, self._directory])
            self._link = calls.request(self.workspace.context, self.host, calls.SHELL, _ORDER.body, setup)
        link, self._link = self._link, None
        try:
            link.send(Kind.VALUE, _ORDER, values.make_list(words))
            answer = conversation.expected(link, link.receive(), reply.body, Kind.VALUE).value
        except BaseException:
            link.close()
            raise
        self._link = link
        return answer

    def _order(self, *words: str) -> None:
        status, self._directory, has_ended = [values.evaluated(part) for part in self._ask(words, _ANSWER)[1:]]
        if has_ended:
            raise Exit(status)
        if status:
            raise CommandFailed(status, "")


def serve(workspace: Workspace, link: PeerLink, setup: Value) -> None:
    format_, directory = values.items_of(setup)
    session, has_ended = None, False
    with suppress(OSError):
        workspace.system.change_directory(directory or ".")
    while not has_ended:
        try:
            words = values.items_of(link.receive().value)
        except Raised:  # The user has left.
            return
        terminal = words[3:] if words[0] in (_LINE, _LAST_LINE) else []
        if words[0] == _COMPLETE:  # It may come before the first line, which settles the display.
            offers = _offers(session or Session(workspace, Display(workspace.system, format_)), *words[3:])
            link.send(Kind.VALUE, _OFFERS, offers)
            continue
        session = session or Session(workspace, display_for(format_, workspace.context, is_on_screen=bool(terminal)))
        if isinstance(session.display, ScreenDisplay):
            session.display.monitor.told = terminal
        try:
            status = attempt(session, _task(session, words))
        except Exit as leaving:
            status, has_ended = leaving.status, True
        link.send(Kind.VALUE, _ANSWER, values.make_tuple(status, session.place(), has_ended))


def _offers(session: Session, before: str, after: str) -> Value:
    from esther.shell.completion import complete

    found = []
    with suppress(Exception):  # The shell's names are worth more than the completion.
        found = complete(session, before + after, len(before))
    return values.make_list([values.make_tuple(*astuple(each)) for each in found])


def _task(session: Session, words: Sequence[str]) -> Callable[[], None]:
    verb, name, text, *arguments = words
    if verb in (_LINE, _LAST_LINE):
        return lambda: session.run_line(text, is_last=verb == _LAST_LINE)
    if verb == _TYPE:
        return lambda: session.show_type(text)
    if verb == _INSTALL:
        return lambda: session.install(Source(text, name))
    session.workspace.context.shell.arguments = tuple(arguments)
    return lambda: session.run_script(Source(text, name), is_checked_only=verb == _CHECK)
