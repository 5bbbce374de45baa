"""The far end of `--host`: a shell that takes orders. client.py gives them.

An order is a list of strings: a verb, a name, a text, and arguments. Each kind of answer has a type of its own.

  to run        a script's arguments or, for a line, a description of the terminal if there is one    `OUTCOME`
  `COMPLETE`    the line on either side of the cursor                                                 `OFFERS`
  `ANALYSE`     a line that is being typed. It gets no answer if the next order comes first           `ANALYSIS`
  `SETTLE`      none. It opens a conversation at a prompt, and closes each interruption               `WHEREABOUTS`
  `INPUT`       the socket from which the next order to run gets its standard input; see stdin.py
  `FINISH`      none. The user is leaving                                                             `OUTCOME`
  `INTERRUPT`   the process of another such shell, which reads no orders while it runs a line         `WHEREABOUTS`
"""

from __future__ import annotations

import json
import os
import signal
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import TYPE_CHECKING

from msgspec import to_builtins
from msgspec.structs import astuple

from esther.compiler.diagnostics.source import Source
from esther.remote.hosts.messages import Kind
from esther.remote.hosts.network import PeerLink
from esther.runtime.failures import Exit
from esther.session.outcome import INTERRUPTED, SUCCESS, attempt, report_hidden
from esther.session.output.display import Display
from esther.session.session import Session
from esther.session.state import CommandFailed
from esther.session.workspace import Workspace
from esther.shell.host import stdin
from esther.shell.screen.results import ScreenDisplay
from esther.shell.start import display_for
from famke.signals import handlers
from store.model import types, values
from store.model.types import Scheme
from store.model.values import Raised, Value

if TYPE_CHECKING:
    from esther.shell.editor.checker import Checker

LINE, LAST_LINE, TYPE, RUN, CHECK, INSTALL = "line", "last line", "type", "run", "check", "install"
COMPLETE, ANALYSE, SETTLE, INTERRUPT = "complete", "analyse", "settle", "interrupt"
INPUT, FINISH, FUNCTION = "input", "finish", "function"

ORDER = Scheme(0, types.applied(types.LIST, types.STRING))
OUTCOME = Scheme(0, types.tuple_of([types.INT, types.STRING, types.BOOL]))
"""The status, the working directory, and whether the shell has ended."""
_OFFER = types.tuple_of([types.STRING, types.INT, types.STRING, types.STRING, types.BOOL])
OFFERS = Scheme(0, types.applied(types.LIST, _OFFER))
ANALYSIS = Scheme(0, types.STRING)
"""It is JSON, since nothing that a host sends may be unpickled."""
WHEREABOUTS = Scheme(0, types.tuple_of([types.INT, types.STRING]))
"""The shell's process and its working directory."""


def has_message(link: PeerLink, seconds: float = 0) -> bool:
    return bool(link.network.call(link.network.client.ready, [link.peer], seconds))


def serve(workspace: Workspace, link: PeerLink, setup: Value) -> None:
    format_, directory = values.items_of(setup)
    with suppress(OSError):
        workspace.system.files.change_directory(directory or ".")
    _Service(workspace, link, format_).serve()


class _Service:
    def __init__(self, workspace: Workspace, link: PeerLink, format_: str) -> None:
        self._workspace, self._link, self._format = workspace, link, format_
        self._session = Session(workspace, Display(workspace.system, format_))
        self._has_display = self._has_ended = self._is_working = self._is_interrupted = False
        self._checker: Checker | None = None
        self._input, self._is_at_prompt = "", False

    def serve(self) -> None:
        while not self._has_ended:
            try:
                verb, name, text, *arguments = values.items_of(self._link.receive().value)
            except Raised:  # The user has left.
                return
            if verb == ANALYSE:
                self._analyse(*arguments)
                continue
            if self._checker is not None:
                self._checker.reset()
            if verb == INPUT:
                self._input = text
            elif verb == COMPLETE:
                self._link.send(Kind.VALUE, OFFERS, self._offers(*arguments))
            elif verb in (SETTLE, INTERRUPT):
                self._link.send(Kind.VALUE, WHEREABOUTS, self._settle(arguments))
            else:
                self._link.send(Kind.VALUE, OUTCOME, self._outcome(verb, Source(text, name), arguments))

    # Ctrl-C

    def _settle(self, others: Sequence[str]) -> Value:
        for process in map(int, others):
            with suppress(ProcessLookupError):
                os.kill(process, signal.SIGINT)
        handlers.install(self._on_interrupt, signal.SIGINT)
        self._is_interrupted, self._is_at_prompt = False, True
        return values.make_tuple(os.getpid(), self._session.place())

    def _on_interrupt(self, *_: object) -> None:
        """The signal takes another way than its order, so it may come before the work, or after it."""
        was_working, self._is_working, self._is_interrupted = self._is_working, False, True
        if was_working:
            raise KeyboardInterrupt

    def _interruptibly(self, task: Callable[[], None]) -> None:
        """It is the other end that tells the user of an interruption."""
        try:
            try:
                self._is_working = True
                if self._is_interrupted:
                    raise KeyboardInterrupt
                task()
            finally:
                self._is_working = False
        except KeyboardInterrupt:
            self._session.linker.forget()
            raise CommandFailed(INTERRUPTED, "") from None

    # Running

    def _outcome(self, verb: str, source: Source, arguments: Sequence[str]) -> Value:
        self._show_on(arguments if verb in (LINE, LAST_LINE) else [])
        status, self._has_ended = SUCCESS, verb == FINISH
        with ExitStack() as stack:
            task = partial(self._interruptibly, partial(self._run, stack, verb, source, arguments))
            try:
                status = status if self._has_ended else attempt(self._session, task)
            except Exit as leaving:
                status, self._has_ended = leaving.status, True
        self._input = ""
        status = report_hidden(self._workspace.context, status, is_final=self._has_ended or self._is_at_prompt)
        return values.make_tuple(status, self._session.place(), self._has_ended)

    def _show_on(self, terminal: Sequence[str]) -> None:
        """The first order to run settles the kind of display. The terminal's width may change with each."""
        if not self._has_display:
            display = display_for(self._format, self._workspace.context, is_on_screen=bool(terminal))
            self._session, self._checker, self._has_display = Session(self._workspace, display), None, True
        if isinstance(self._session.display, ScreenDisplay):
            self._session.display.terminal_info.remote = terminal

    def _run(self, stack: ExitStack, verb: str, source: Source, arguments: Sequence[str]) -> None:
        if name := self._input:
            stack.enter_context(stdin.receiving(self._workspace.context, name))
        if verb in (LINE, LAST_LINE):
            self._session.run_line(source.text, is_last=verb == LAST_LINE)
        elif verb == TYPE:
            self._session.show_type(source.text)
        elif verb == FUNCTION:
            self._session.run_function(source.name, arguments)
        elif verb == INSTALL:
            from esther.library.text.install import install_sent

            install_sent(self._session, source, "".join(arguments[:1]), is_forced="--force" in arguments[1:])
        else:
            self._workspace.context.shell.arguments = tuple(arguments)
            self._session.run_script(source, is_checked_only=verb == CHECK)

    # Editing

    def _offers(self, before: str, after: str) -> Value:
        from esther.shell.completion import Completion, complete

        found: list[Completion] = []
        with suppress(Exception):  # The shell's names are worth more than the completion.
            self._interruptibly(lambda: found.extend(complete(self._session, before + after, len(before))))
        return values.make_list([values.make_tuple(*astuple(each)) for each in found])

    def _analyse(self, text: str) -> None:
        from esther.shell.editor.checker import POLL_SECONDS, ForkChecker

        self._checker = self._checker or ForkChecker(self._session)
        self._checker.ask(text)
        while (analysis := self._checker.answer()) is None:
            if has_message(self._link, POLL_SECONDS):
                return
        self._link.send(Kind.VALUE, ANALYSIS, json.dumps(to_builtins(analysis)))
