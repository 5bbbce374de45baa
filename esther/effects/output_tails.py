"""The end of what a program or a process wrote, which is kept to explain its failure."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from esther.runtime.failures import changed
from esther.system import files
from store.model.values import SECRETS, Raised, passes_through, scrubbed

MOST_LINES, _LONGEST_LINE, _MOST_BYTES = 10, 200, 4096
_MOST_BYTES_WITH_SECRETS = 128 << 10
"""A secret is found only if it is whole, so more is kept than is shown."""


class OutputTail:
    def __init__(self) -> None:
        self._data = b""

    def add(self, chunk: bytes) -> None:
        most = _MOST_BYTES_WITH_SECRETS if SECRETS else _MOST_BYTES
        self._data = (self._data + chunk[-most:])[-most:]

    def lines(self) -> list[str]:
        return last_lines(scrubbed(files.decode(self._data))[-_MOST_BYTES:].rstrip().splitlines())


def last_lines(lines: list[str]) -> list[str]:
    """Return the last few, each short and safe to print."""
    from esther.compiler.diagnostics.render import visible

    shown = [visible(line.expandtabs()) for line in lines[-MOST_LINES:]]
    return [line if len(line) <= _LONGEST_LINE else "..." + line[3 - _LONGEST_LINE :] for line in shown]


def keeping_tail(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Pass on a command's output. If the command fails, its error holds the end of that."""
    tail = OutputTail()
    try:
        for chunk in chunks:
            tail.add(chunk)
            yield chunk
    except Raised as raised:
        if not passes_through(raised):
            changed(raised, "command", lambda error: replace(error, output=error.output or tuple(tail.lines())))
        raise
