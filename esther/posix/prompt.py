"""Reads the lines of an interactive shell, with the line editor if the terminal allows."""

from __future__ import annotations

import signal

from esther.posix import expansion, job_control, sources
from esther.posix.errors import Interrupt
from esther.posix.state import EDITING_MODES, Shell
from esther.system.interface import STDERR, STDIN, STDOUT

_IGNORED_EOF_LIMIT = 50


def ask(shell: Shell, is_continuation: bool) -> str:
    if shell.pasted:
        return shell.pasted.pop(0)
    for _ in range(_IGNORED_EOF_LIMIT):
        if not is_continuation:
            shell.tell(shell.jobs.news())
        prompt = expansion.prompt(shell, "PS2" if is_continuation else "PS1")
        line = _edited(shell, prompt) if _can_edit(shell) else _plain(shell, prompt, is_continuation)
        if line or is_continuation:
            return line
        if "ignoreeof" in shell.options:
            shell.tell('\nUse "exit" to leave the shell.\n')
        elif not job_control.warn_of_stopped_jobs(shell):
            break
    return ""


def _can_edit(shell: Shell) -> bool:
    if shell.options.isdisjoint(EDITING_MODES) or shell.variables.get("TERM", "") in ("", "dumb", "unknown"):
        return False
    try:
        for descriptor in STDIN, STDOUT, STDERR:
            shell.system.terminal.modes(descriptor)  # The editor needs a terminal whose modes it can set.
    except OSError:
        return False
    return True


def _plain(shell: Shell, prompt: str, is_continuation: bool) -> str:
    shell.tell(prompt)
    if not shell.system.processes.pause_for_input(STDIN) and not is_continuation:
        raise Interrupt
    if signal.SIGINT in shell.system.processes.caught_signals:
        raise Interrupt
    return sources.next_line(shell, STDIN)


def _edited(shell: Shell, prompt: str) -> str:
    """The editor reads Ctrl-C as a key. So a pending SIGINT is older than the line, and must not discard it."""
    from esther.posix.editor import edit

    caught = shell.system.processes.caught_signals
    try:
        text = edit(shell, prompt)
    except EOFError:
        return ""
    except KeyboardInterrupt:
        caught.append(signal.SIGINT)
        raise Interrupt from None
    if signal.SIGINT in caught and signal.SIGINT not in shell.traps:
        caught.remove(signal.SIGINT)
    first, *shell.pasted = [f"{line}\n" for line in text.removesuffix("\n").split("\n")]
    return first
