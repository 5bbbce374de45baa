"""Reaching and reading the files of a tree, without following a link inside it."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from hashlib import sha256

from esther.effects.context import Context
from esther.effects.progress import Task
from esther.stdlib.primitives.transfer.protocol import CHUNK
from esther.system import files


class Tree:
    """Holds open the folders above the last name that was asked for, so that none can be swapped for a link."""

    def __init__(self, context: Context, top: str, shown: str) -> None:
        self._context, self._top, self._shown = context, top, shown
        self._held: list[tuple[bytes, str, ExitStack]] = []

    def shown(self, name: bytes) -> str:
        return os.path.join(self._shown, os.fsdecode(name)) if name else self._shown

    def path(self, name: bytes) -> str:
        """Return a path that is valid until the next call."""
        if not name:
            return self._top
        *folders, last = b"", *name.split(b"/")
        for depth, folder in enumerate(folders):
            if depth >= len(self._held) or self._held[depth][0] != folder:
                self.close(depth)
                path, pin = self._inside(folder) if depth else self._top, ExitStack()
                self._held.append((folder, pin.enter_context(self._context.system.files.pinned(path)), pin))
        return self._inside(last, len(folders) - 1)

    def _inside(self, name: bytes, depth: int = -1) -> str:
        return os.path.join(self._held[depth][1], os.fsdecode(name))

    def close(self, depth: int = 0) -> None:
        while len(self._held) > depth:
            self._held.pop()[2].close()

    @contextmanager
    def opened(self, name: bytes) -> Iterator[tuple[int, os.stat_result]]:
        system = self._context.system
        with files.opened(system, self.path(name), os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK) as descriptor:
            if not stat.S_ISREG((status := system.files.status(descriptor)).st_mode):
                raise OSError("It is no longer a file")
            yield descriptor, status

    def digest(self, name: bytes, task: Task) -> bytes:
        """That of a file which cannot be read is empty."""
        try:
            with self.opened(name) as (descriptor, status):
                return digest_of(task.counting(chunks(self._context, descriptor, status.st_size + 1)))
        except OSError:
            return b""


def chunks(context: Context, descriptor: int, most: int) -> Iterator[bytes]:
    while most and (chunk := context.system.files.read(descriptor, min(most, CHUNK))):
        most -= len(chunk)
        yield chunk
        context.waiter.flush()  # This draws the progress.


def digest_of(contents: Iterator[bytes]) -> bytes:
    digest = sha256()
    for chunk in contents:
        digest.update(chunk)
    return digest.digest()


def digest_of_start(context: Context, descriptor: int, size: int) -> bytes:
    context.system.files.seek(descriptor, 0)
    return digest_of(chunks(context, descriptor, size))
