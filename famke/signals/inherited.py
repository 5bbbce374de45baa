"""Undoing what a parent process may pass on, and ordinary code cannot work under. Every start imports this."""

from __future__ import annotations

import fcntl
import os
import stat
from contextlib import AbstractContextManager, nullcontext, suppress

from famke.signals import handlers
from famke.signals.handlers import DEFAULT, SIGCHLD


def reset() -> None:
    """For a process that is ours alone."""
    handlers.install(DEFAULT, SIGCHLD)  # While it is ignored, no child's status can be had.
    _drop_nameless_variable()
    for descriptor in 0, 1, 2:
        with suppress(OSError):
            _reopen_blocking(descriptor)


def set_aside() -> AbstractContextManager[object]:
    """For a call from a Python program, which may ignore SIGCHLD on purpose. Only its main thread can change that."""
    _drop_nameless_variable()
    return handlers.handling(DEFAULT, SIGCHLD) if handlers.is_ignored(SIGCHLD) else nullcontext()


def _drop_nameless_variable() -> None:
    """Python reads an entry such as `=x`, but can neither pass it on nor unset it."""
    os.environb._data.pop(b"", None)  # type: ignore[attr-defined]


def _reopen_blocking(descriptor: int) -> None:
    """The flag is shared with the parent, which needs it. So a pipe or terminal is opened anew, to get our own."""
    flags = fcntl.fcntl(descriptor, fcntl.F_GETFL)
    if flags & os.O_NONBLOCK and not stat.S_ISREG(os.fstat(descriptor).st_mode):
        own = os.open(f"/proc/self/fd/{descriptor}", flags | os.O_NOCTTY)
        os.set_blocking(own, True)
        os.dup2(own, descriptor)
        os.close(own)
