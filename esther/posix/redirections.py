"""Redirections, which are made on the shell's own descriptors and undone by a `Restore` frame.

The shell's internal descriptors are in `shell.private`. A script cannot see them: one is moved when the script uses
its number, and no program inherits it.
"""

from __future__ import annotations

import errno
import os
import stat
from contextlib import suppress

from esther.posix import expansion, frames
from esther.posix.errors import reason
from esther.posix.state import Shell
from esther.posix.syntax import tree
from esther.system import files
from esther.system.interface import PosixSystem

_CREATE = os.O_WRONLY | os.O_CREAT
_FLAGS = {
    "<": os.O_RDONLY, ">": _CREATE | os.O_TRUNC, ">|": _CREATE | os.O_TRUNC, ">>": _CREATE | os.O_APPEND,
    "<>": os.O_RDWR | os.O_CREAT,
}  # fmt: skip
_LARGEST_DESCRIPTOR = 2**31 - 1


def apply(shell: Shell, redirections: tuple[tree.Redirection, ...]) -> str | None:
    """Push a frame and redirect from left to right. If one fails, stop and return what is wrong."""
    saved: dict[int, int | None] = {}
    shell.stack.append(frames.Restore(saved))
    for redirection in redirections:
        target = redirection.descriptor
        if isinstance(redirection, tree.HereDocument):
            text = expansion.text(shell, redirection.body, is_quoted=True)
        else:
            text = expansion.target(shell, redirection.target, redirection.operator)
        try:
            _save(shell, target, saved)
        except OSError as error:
            return f"{target}: {reason(error)}"
        try:
            if isinstance(redirection, tree.HereDocument):
                move(shell.system, shell.system.files.open_data(files.encode(text)), target)
            elif redirection.operator in _FLAGS:
                move(shell.system, _open(shell, redirection.operator, text), target)
            else:
                _duplicate(shell, text, target)
        except OSError as error:
            if isinstance(redirection, tree.HereDocument):
                return f"here-document: {reason(error)}"
            if shell.dialect is tree.ESTHER:
                return _sentence(redirection.operator, text, error)
            if redirection.operator not in _FLAGS:
                return f"{text}: {reason(error)}"
            return f"cannot {'open' if redirection.operator == '<' else 'create'} {text}: {reason(error)}"
    return None


def _sentence(operator: str, target: str, error: OSError) -> str:
    from store.model.notation import quote

    if operator not in _FLAGS:
        return f"The descriptor {target} is not open"
    return f"Cannot {'read' if operator == '<' else 'write'} {quote(target)}: {reason(error)}"


def undo(shell: Shell, saved: dict[int, int | None]) -> None:
    for target, key in saved.items():
        _move_private_away(shell, target)
        if key is None:
            with suppress(OSError):
                shell.system.files.close(target)
        else:
            move(shell.system, shell.private.pop(key), target)


def make_permanent(shell: Shell, saved: dict[int, int | None]) -> None:
    for key in saved.values():
        if key is not None:
            shell.system.files.close(shell.private.pop(key))
    saved.clear()


def keep(shell: Shell, descriptor: int) -> int:
    """Make a private copy of a descriptor, and return its key."""
    key = next(reversed(shell.private), 0) + 1
    shell.private[key] = shell.system.files.duplicate(descriptor)
    return key


def move(system: PosixSystem, descriptor: int, target: int) -> None:
    try:
        system.files.duplicate_to(descriptor, target)
    finally:
        if descriptor != target:
            system.files.close(descriptor)


def _save(shell: Shell, target: int, saved: dict[int, int | None]) -> None:
    if target > _LARGEST_DESCRIPTOR:
        raise files.refusal(errno.EBADF)
    _move_private_away(shell, target)
    if target not in saved:
        try:
            saved[target] = keep(shell, target)
        except OSError as error:
            if error.errno != errno.EBADF:
                raise
            saved[target] = None


def _move_private_away(shell: Shell, target: int) -> None:
    if target > 9:
        for key, descriptor in shell.private.items():
            if descriptor == target:
                shell.private[key] = shell.system.files.duplicate(descriptor)
                shell.system.files.close(descriptor)


def _open(shell: Shell, operator: str, path: str) -> int:
    system = shell.system
    if operator != ">" or "noclobber" not in shell.options:
        return _open_interruptibly(shell, path, _FLAGS[operator])
    try:
        return system.files.open(path, _CREATE | os.O_EXCL)
    except FileExistsError:
        if stat.S_ISREG(system.files.stat(path).st_mode):
            raise
    return _open_interruptibly(shell, path, os.O_WRONLY)


def _open_interruptibly(shell: Shell, path: str, flags: int) -> int:
    """At a prompt, Ctrl-C must interrupt an `open` that blocks on a FIFO."""
    if "interactive" not in shell.options or shell.depth or not stat.S_ISFIFO(files.mode_of(shell.system, path)):
        return shell.system.files.open(path, flags)
    if (descriptor := shell.system.processes.open_unless_signalled(path, flags)) is None:
        raise files.refusal(errno.EINTR)
    return descriptor


def _duplicate(shell: Shell, source: str, target: int) -> None:
    if source == "-":
        with suppress(OSError):
            shell.system.files.close(target)
    elif not (source.isascii() and source.isdecimal()):
        raise OSError(errno.EBADF, "not the number of a descriptor")
    elif len(source) > 9 or not shell.system.files.is_inheritable(int(source)):
        raise files.refusal(errno.EBADF)
    else:
        shell.system.files.duplicate_to(int(source), target)
