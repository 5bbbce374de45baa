"""`--host`: a shell on another host, with that host's store and directory. server.py is the far end."""

from __future__ import annotations

import json
import os
import signal
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING

from msgspec import convert

from esther.compiler.diagnostics.render import visible
from esther.compiler.diagnostics.source import Source
from esther.remote.hosts import calls, replies
from esther.remote.hosts.messages import Kind
from esther.remote.hosts.network import PeerLink
from esther.runtime.failures import Exit, as_error
from esther.session.outcome import INTERRUPTED
from esther.session.output.display import Display
from esther.session.scripts import read_script
from esther.session.session import Session
from esther.session.state import CommandFailed
from esther.session.workspace import Workspace
from esther.shell.host import server as orders
from esther.shell.host import stdin
from esther.shell.screen.terminal_info import TerminalInfo
from esther.system import files
from esther.system.interface import STDERR
from famke.signals import handlers
from store.model import values
from store.model.types import Scheme
from store.model.values import Raised, Value

if TYPE_CHECKING:
    from esther.shell.completion import Completion
    from esther.shell.editor.checker import Analysis

_SECONDS_TO_READ_WARNING = 1.0
_ANSWERS = orders.OUTCOME, orders.OFFERS, orders.ANALYSIS, orders.WHEREABOUTS


class HostSession(Session):
    """If the shell there is lost, the next line gets a new one, in the same directory."""

    has_names_here = False

    def __init__(self, workspace: Workspace, display: Display, host: str, *, is_on_screen: bool = False) -> None:
        super().__init__(workspace, display)
        self.host, self._directory = host, ""
        self._terminal_info = TerminalInfo(workspace.system) if is_on_screen else None
        self._link: PeerLink | None = None
        self._is_at_prompt, self._process, self._asked = False, 0, ""
        self._input = stdin.Sender(workspace.context, host)

    def open_prompt(self) -> None:
        self._is_at_prompt = True
        with self._linked():
            pass

    def place(self) -> str:
        return f"{self.host}:{self._directory}"

    def run_line(self, text: str, *, is_last: bool = False) -> None:
        terminal = self._terminal_info.description() if self._terminal_info else ()
        self._run(orders.LAST_LINE if is_last else orders.LINE, "", text, *terminal)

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
        with suppress(Raised) if self._is_at_prompt else nullcontext():  # The host may have been lost long since.
            if self._link is not None:
                self._run(orders.FINISH, "", "")

    def typed_ahead(self) -> str:
        typed, self._input.unread = self._input.unread, b""
        return files.decode(typed).removesuffix("\n")

    def _run(self, *words: str) -> None:
        has_input = (
            words[0] in (orders.LINE, orders.LAST_LINE, orders.RUN, orders.FUNCTION) and not self.is_reading_pipe
        )
        answer = self._request(words, orders.OUTCOME, has_input=has_input and stdin.has_input())
        status, self._directory, has_ended = _parts(answer)
        if has_ended and self._link is not None:
            with closing(self._link) as link:
                self._link = None
                link.await_end()
        if has_ended and words[0] != orders.FINISH:
            raise Exit(status)
        if status:
            raise CommandFailed(status, "")

    # For the editor. These orders have an empty text, so a host that does not know the verb has nothing to run.

    def completions(self, text: str, position: int) -> list[Completion]:
        from esther.shell.completion import Completion

        offers = self._request((orders.COMPLETE, "", "", text[:position], text[position:]), orders.OFFERS)
        return [Completion(*_parts(offer)) for offer in values.items_of(offers)]

    def ask(self, text: str) -> None:
        self._asked = text
        with suppress(Raised):  # `answer` meets the same failure.
            if self._link is not None:
                _send(self._link, (orders.ANALYSE, "", "", text))

    def answer(self) -> Analysis | None:
        """A link that has failed is kept, so that the next line is not run in a new shell unawares."""
        from esther.shell.editor.checker import Analysis

        try:
            while self._link is not None and orders.has_message(self._link):
                analysis = convert(json.loads(_answer(self._link, orders.ANALYSIS)), Analysis)
                if analysis.text == self._asked:
                    return analysis
        except Raised as error:
            return Analysis.with_hint(self._asked, "error", as_error(error.dynamic).message.replace("\n", "; "))
        except ValueError:
            return Analysis.with_hint(self._asked)
        return Analysis.with_hint(self._asked) if self._link is None else None

    def reset(self) -> None:
        """The far end does that at its next order."""

    # The link

    def _start_shell(self) -> PeerLink:
        self.workspace.store.create()
        setup = values.make_list([self.display.format, self._directory])
        return calls.request(self.workspace.context, self.host, calls.SHELL, orders.ORDER.body, setup)

    @contextmanager
    def _linked(self) -> Iterator[PeerLink]:
        """Whatever is raised in the block ends the shell there."""
        is_new = self._link is None
        link, self._link = self._link or self._start_shell(), None
        try:
            if is_new and self._is_at_prompt:
                self._settle(link)
            yield link
        except BaseException:
            link.close()
            raise
        self._link = link

    def _request(self, words: Sequence[str], reply: Scheme, *, has_input: bool = False) -> Value:
        def ask(socket: str = "") -> Value:
            if socket:
                _send(link, (orders.INPUT, "", socket))
            _send(link, words)
            return _answer(link, reply)

        with self._linked() as link, self._counting_ctrl_c() if self._is_at_prompt else nullcontext():
            try:
                return self._input.beside(ask) if has_input else ask()
            except KeyboardInterrupt:
                if not self._is_at_prompt:
                    raise
                self._interrupt(link)
        raise KeyboardInterrupt

    def _settle(self, link: PeerLink) -> None:
        _send(link, (orders.SETTLE, "", ""))
        self._process, self._directory = _parts(_answer(link, orders.WHEREABOUTS))

    def _interrupt(self, link: PeerLink) -> None:
        """Have a second process there signal the shell, and wait until that has come to rest."""
        with closing(self._start_shell()) as second:
            _send(second, (orders.INTERRUPT, "", "", str(self._process)))
            _answer(second, orders.WHEREABOUTS)
        self._settle(link)

    @contextmanager
    def _counting_ctrl_c(self) -> Iterator[None]:
        """The second press only warns: people press it several times over, and that must not cost them their names."""
        presses, host = list[float](), visible(self.host)

        def on_ctrl_c(*_: object) -> None:
            presses.append(time.monotonic())
            if len(presses) == 2:
                warning = f"\nWaiting for {host}. Ctrl-C again ends the shell there, with its `let` and `<-` names.\n"
                files.write_text(self.workspace.system, STDERR, warning)
            elif len(presses) == 1 or presses[-1] > presses[1] + _SECONDS_TO_READ_WARNING:
                raise KeyboardInterrupt

        try:
            with handlers.handling(on_ctrl_c, signal.SIGINT):
                yield
        except KeyboardInterrupt:
            raise CommandFailed(INTERRUPTED, f"Ended the shell on {host}\nthe next line starts a new one") from None


def _send(link: PeerLink, words: Sequence[str]) -> None:
    link.send(Kind.VALUE, orders.ORDER, values.make_list(words))


def _answer(link: PeerLink, reply: Scheme) -> Value:
    """Answers of the other kinds are to orders that were given up."""
    message = link.receive()
    while message.kind is Kind.VALUE and message.scheme != reply and message.scheme in _ANSWERS:
        message = link.receive()
    return replies.expected(link, message, reply.body, Kind.VALUE).value


def _parts(answer: Value) -> list[Value]:
    return [values.evaluated(part) for part in answer[1:]]
