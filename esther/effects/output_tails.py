"""The end of what a program or a process wrote, which is kept to explain its failure."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from esther.runtime.failures import changed
from esther.system import files
from store.model.values import Raised, passes_through

MOST_LINES, _LONGEST_LINE, _MOST_BYTES = 10, 200, 4096


class OutputTail:
    def __init__(self) -> None:
        self._data = b""

    def add(self, chunk: bytes) -> None:
        self._data = (self._data + chunk[-_MOST_BYTES:])[-_MOST_BYTES:]

    def lines(self) -> list[str]:
        return last_lines(files.decode(self._data).rstrip().splitlines())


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
