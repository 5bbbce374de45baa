"""Follows a log by its name, as `tail -F` does."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from contextlib import suppress

from esther.effects.logs.tails import Block, Tail
from esther.system.interface import System

_GRACE_SECONDS = 60
"""How long a file that has lost its name must be silent before it is closed."""


class Log:
    """The file that has the name now, and those that had it before, which a writer may not have let go of."""

    def __init__(self, system: System, path: str) -> None:
        self._system, self.path = system, path
        self.current: Tail | None = None
        self.formers: list[Tail] = []

    def start(self, from_start: bool) -> None:
        with suppress(FileNotFoundError):
            self.current = Tail(self._system, self.path)
            if not from_start:
                self.current.skip_finished_lines()

    def new_blocks(self) -> Iterator[Block]:
        """The former files are read after the current one, and their lines go first, so that none is overtaken."""
        while True:
            block = self.current.next_block() if self.current else None
            for former in self.formers:
                yield from iter(former.next_block, None)
                if (block and block.data) or former is not self.formers[-1]:
                    yield former.unfinished_line()
            if block is None:
                break
            yield block
        if self.formers and time.monotonic() > self.formers[-1].last_growth + _GRACE_SECONDS:
            yield from self._close_formers()
        with suppress(FileNotFoundError, NotADirectoryError, PermissionError):  # A rotation is half done.
            yield from self._notice_rotation()

    def close(self) -> None:
        for tail in filter(None, (self.current, *self.formers)):
            tail.close()

    def _notice_rotation(self) -> Iterator[Block]:
        named = self._system.files.stat(self.path)
        if (before := self.current) and os.path.samestat(named, before.status):
            return
        if self.formers and os.path.samestat(named, self.formers[-1].status):
            self.current = self.formers.pop()
        else:
            yield from self._close_formers()
            self.current = Tail(self._system, self.path)
        if before:
            before.last_growth = time.monotonic()
            self.formers.append(before)

    def _close_formers(self) -> Iterator[Block]:
        while self.formers:
            former = self.formers[0]
            yield from iter(former.next_block, None)
            yield former.unfinished_line(is_last=len(self.formers) == 1)
            self.formers.pop(0).close()
