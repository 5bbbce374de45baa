"""`--host`: a shell on another host, with that host's store and directory. server.py is the far end."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import closing, suppress
from functools import partial

from esther.compiler.diagnostics.source import Source
from esther.remote.hosts import calls, local_terminal, replies
from esther.remote.hosts.messages import Kind
from esther.remote.hosts.network import PeerLink
from esther.runtime.failures import Exit
from esther.session.outcome import attempt
from esther.session.output.display import Display
from esther.session.scripts import read_script
from esther.session.session import Session
from esther.session.state import CommandFailed
from esther.session.workspace import Workspace
from esther.shell.host import server as orders
from esther.shell.host import stdin
from esther.shell.screen.terminal_info import TerminalInfo
from famke.wire.protocol import LOCALHOST
from store.model import values
from store.model.values import Value


class HostSession(Session):
    """If the shell there is lost, the next line gets a new one, in the same directory."""

    def __init__(self, workspace: Workspace, display: Display, host: str, *, is_on_screen: bool = False) -> None:
        super().__init__(workspace, display)
        self.host, self._directory = host, ""
        self._screen = TerminalInfo(workspace.system).description() if is_on_screen else []
        self._link: PeerLink | None = None

    def run_prompt(self) -> int:
        """The prompt runs there. The start-up file here may set variables that go with the terminal."""
        from esther.shell.settings import run_startup_file

        if self.host != LOCALHOST:
            with suppress(KeyboardInterrupt):
                run_startup_file(Session(self.workspace, self.display))
        return attempt(self, partial(self._run, orders.PROMPT, "", ""))

    def run_lines(self, lines: Sequence[str], *, keeps_going: bool) -> int:
        """They go together, so that they share one terminal or standard input."""
        return attempt(self, partial(self._run, orders.LINES, orders.KEEP_GOING * keeps_going, "", *lines))

    def run_line(self, text: str, *, is_last: bool = False) -> None:
        self._run(orders.LINE, "", text)

    def show_type(self, text: str) -> None:
        self._run(orders.TYPE, "", text)

    def run_script(self, source: Source, *, is_checked_only: bool = False) -> None:
        arguments = self.workspace.context.shell.arguments
        self._run(orders.CHECK if is_checked_only else orders.RUN, source.name, source.text, *arguments)

    def run_function(self, name: str, words: Sequence[str]) -> None:
        self._run(orders.FUNCTION, name, "", *words)

    def install(self, path: str, *, is_forced: bool) -> None:
        source = read_script(system := self.workspace.system, path)
        origin = f"{os.uname().nodename}:{system.files.real_path(path)}"
        self._run(orders.INSTALL, source.name, source.text, origin, *["--force"] * is_forced)

    def finish(self) -> None:
        """Let the shell there end by itself, so that it tells of its processes' failures and its jobs go on."""
        if self._link is not None:
            self._run(orders.FINISH, "", "")

    def _run(self, *words: str) -> None:
        """Whatever is raised meanwhile ends the shell there."""
        link, self._link = self._link or self._start_shell(), None
        try:
            status, self._directory, has_ended = map(values.evaluated, self._outcome(link, words)[1:])
        except BaseException:
            link.close()
            raise
        if has_ended:
            with closing(link):
                link.await_end()
        else:
            self._link = link
        if has_ended and words[0] not in orders.LAST:
            raise Exit(status)
        if status:
            raise CommandFailed(status, "")

    def _start_shell(self) -> PeerLink:
        self.workspace.store.create()
        setup = values.make_list([self.display.format, self._directory, *self._screen])
        return calls.request(self.workspace.context, self.host, calls.SHELL, orders.ORDER.body, setup)

    def _outcome(self, link: PeerLink, words: Sequence[str]) -> Value:
        def ask(source: str = "", socket: str = "") -> Value:
            for order in [(source, socket, ""), words] if source else [words]:
                link.send(Kind.VALUE, orders.ORDER, values.make_list(order))
            return replies.expected(link, link.receive(), orders.OUTCOME.body, Kind.VALUE).value

        context, may_read = self.workspace.context, words[0] in (orders.LINES, orders.RUN, orders.FUNCTION)
        if words[0] == orders.PROMPT or (may_read and not local_terminal.obstacle(context.system)):
            return local_terminal.lend(context, self.host, partial(ask, orders.TERMINAL))
        if may_read and stdin.has_input():
            return stdin.send_beside(context, self.host, partial(ask, orders.INPUT))
        return ask()
