"""The line editor of an interactive shell. It is built on prompt_toolkit, and imported only at a terminal."""

from __future__ import annotations

import signal

from prompt_toolkit import PromptSession
from prompt_toolkit.completion import CompleteEvent, Completer, Completion
from prompt_toolkit.document import Document
from prompt_toolkit.history import InMemoryHistory
from prompt_toolkit.shortcuts import CompleteStyle

from esther.posix import completion
from esther.posix.state import Shell
from esther.system.real import line_editing


class _Completer(Completer):
    def __init__(self, shell: Shell) -> None:
        self._shell = shell

    def get_completions(self, document: Document, complete_event: CompleteEvent) -> list[Completion]:
        endings = completion.endings(self._shell, document.text_before_cursor)
        return [Completion(ending, display=name) for name, ending in sorted(endings.items())]


def edit(shell: Shell, prompt: str) -> str:
    """Return what is typed, or raise KeyboardInterrupt or EOFError, as `input` does. A paste may have many lines."""
    system, screen = shell.system, line_editing.screen()
    session: PromptSession[str] = PromptSession(
        line_editing.formatted(prompt), vi_mode="vi" in shell.options,
        history=InMemoryHistory(shell.history), completer=_Completer(shell), complete_while_typing=False,
        complete_style=CompleteStyle.READLINE_LIKE, input=line_editing.keyboard(), output=screen,
    )  # fmt: skip
    session.app.ttimeoutlen = 0.05
    line_editing.start_line(screen)
    on_resize = system.processes.disposition(signal.SIGWINCH)
    try:
        return session.prompt(handle_sigint=False, set_exception_handler=False)
    finally:
        system.processes.set_disposition(signal.SIGWINCH, on_resize)
