"""Follows a log by its name, as `tail -F` does."""

from __future__ import annotations

import codecs
import os
import stat
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress

from esther.lib import streams
from esther.lib.context import Context, reporting
from esther.lib.primitives.files import line_source
from esther.runtime.primitive import action
from esther.system import files
from esther.system.interface import STDERR, System
from store.notation import quote
from store.values import Value

_PAUSE_SECONDS = 0.05
_GRACE_SECONDS = 60
"""How long a file that has lost its name must be silent before it is closed."""
_WITNESS = 1024


@action
def follow(context: Context, from_start: bool, path: str) -> Value:
    with reporting("follow", path):
        status = files.status_if_any(context.system, path)
    if status is None and path:
        files.write_text(context.system, STDERR, f"warning: waiting for {quote(path)} to appear\n")
    elif status is None or not stat.S_ISREG(status.st_mode):
        return streams.stream(context, line_source(context, path), is_live=True)
    return streams.stream(context, _new_lines(context, path, from_start), is_live=True)


def _new_lines(context: Context, path: str, from_start: bool) -> streams.Batches:
    with reporting("follow", path):
        log = _Log(context.system, files.absolute(context.system, path))
        try:
            log.start(from_start)
            yield ()
            while True:
                yield from log.news()
                context.waiter.sleep(_PAUSE_SECONDS)
        finally:
            log.close()


class _Tail:
    """One open file, whatever its name has become.

    Each read takes in the last bytes of the one before. If they differ the file was truncated, even if it has
    grown to its old size since.
    """

    def __init__(self, system: System, path: str) -> None:
        self._system, self._descriptor = system, system.open(path, os.O_RDONLY | os.O_NONBLOCK)
        self.status, self.last_heard = system.status(self._descriptor), time.monotonic()
        self._offset, self._witness, self._unfinished = 0, b"", bytearray()

    def skip_finished_lines(self) -> None:
        start = max(0, self.status.st_size - streams.CHUNK)
        data = self._read(start, self.status.st_size - start)
        finished = data[: data.rfind(b"\n") + 1]
        self._offset, self._witness = start + len(finished), finished[-_WITNESS:]

    def next_lines(self) -> Sequence[str] | None:
        """Return the lines that one more read completes, or None at the end of the file."""
        data = self._read(self._offset - len(self._witness), streams.CHUNK)
        if not data.startswith(self._witness):
            self._offset, self._witness = 0, b""
            return self.last_words()
        if not (new := data[len(self._witness) :]):
            return None
        text = new if self._offset else new.removeprefix(codecs.BOM_UTF8)
        self._offset, self._witness, self.last_heard = self._offset + len(new), data[-_WITNESS:], time.monotonic()
        # A writer that does not append leaves a hole of zeros in a file that was truncated under it.
        self._unfinished += text if self._unfinished else text.lstrip(b"\0")
        return self._take(self._unfinished.rfind(b"\n") + 1) if b"\n" in text else []

    def last_words(self) -> Sequence[str]:
        return self._take(len(self._unfinished))

    def close(self) -> None:
        self._system.close(self._descriptor)

    def _take(self, size: int) -> Sequence[str]:
        taken = bytes(self._unfinished[:size])
        del self._unfinished[:size]
        return [line for batch in streams.line_batches([taken], drop_returns=True) for line in batch]

    def _read(self, offset: int, size: int) -> bytes:
        self._system.seek(self._descriptor, offset)
        return self._system.read(self._descriptor, size)


class _Log:
    """The file that has the name now, and the one that had it before, which its writer may not have let go of."""

    def __init__(self, system: System, path: str) -> None:
        self._system, self._path = system, path
        self._current: _Tail | None = None
        self._former: _Tail | None = None

    def start(self, from_start: bool) -> None:
        with suppress(FileNotFoundError):
            self._current = _Tail(self._system, self._path)
            if not from_start:
                self._current.skip_finished_lines()

    def news(self) -> Iterator[Sequence[str]]:
        """The former file is read after the current one, and its lines go first, so that none is overtaken."""
        while True:
            lines = self._current.next_lines() if self._current else None
            if self._former:
                yield from iter(self._former.next_lines, None)
                if lines:
                    yield self._former.last_words()
            if lines is None:
                break
            yield lines
        if self._former and time.monotonic() > self._former.last_heard + _GRACE_SECONDS:
            yield from self._dismiss_former()
        with suppress(FileNotFoundError, NotADirectoryError, PermissionError):  # A rotation is half done.
            yield from self._notice_rotation()

    def close(self) -> None:
        for tail in filter(None, (self._current, self._former)):
            tail.close()

    def _notice_rotation(self) -> Iterator[Sequence[str]]:
        named = self._system.stat(self._path)
        if self._current and os.path.samestat(named, self._current.status):
            return
        if self._former and os.path.samestat(named, self._former.status):
            self._current, self._former = self._former, self._current
        else:
            yield from self._dismiss_former()
            self._current, self._former = _Tail(self._system, self._path), self._current
        if self._former:
            self._former.last_heard = time.monotonic()

    def _dismiss_former(self) -> Iterator[Sequence[str]]:
        if former := self._former:
            yield from iter(former.next_lines, None)
            yield former.last_words()
            self._former = None
            former.close()
