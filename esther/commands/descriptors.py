"""Pipes, and the values that Esther writes into them."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress

from esther.effects.context import Context
from esther.runtime import opaque
from esther.system import files
from esther.system.interface import System
from esther.system.output import buffered
from store.model import values
from store.model.values import failure


def new_pipe(system: System) -> tuple[int, int]:
    try:
        return system.files.pipe()
    except OSError as error:
        raise failure("command", f"Cannot make a pipe: {error.strerror}") from None


class PipeEnds:
    """The ends of pipes that we hold. Each is closed once."""

    def __init__(self, system: System) -> None:
        self._system, self._open = system, set[int]()

    def pipe(self) -> tuple[int, int]:
        self._open.update(ends := new_pipe(self._system))
        return ends

    def release(self, end: int) -> int:
        """Leave it to the caller to close."""
        self._open.remove(end)
        return end

    def close(self, ends: Iterable[int]) -> None:
        for end in self._open.intersection(ends):
            self._open.remove(end)
            self._system.files.close(end)

    def close_all(self) -> None:
        self.close(self._open)


def feed(context: Context, cell: list[values.Value], descriptor: int) -> None:
    """Write lines, text or bytes to the next stage, until they end or it has had enough."""
    if not cell:
        raise failure("command", "A command that takes its input from Esther cannot run twice within another")
    data = values.evaluated(cell.pop())
    context.system.files.set_blocking(descriptor, False)
    with suppress(BrokenPipeError), buffered(context.system, context.waiter, descriptor) as output:
        if type(data) is not tuple or data[0] not in (values.CONS, values.NIL[0]):
            output.write(_fed(data, ""))
            return
        for item in values.iterate((data, data := None)[0]):
            output.write(_fed(item, "\n"))


def _fed(item: values.Value, ending: str) -> bytes:
    """The type of `_Feed` allows any result. Only the checker holds it to these."""
    if isinstance(item, str):
        return files.encode(item + ending)
    if type(item) is values.Secret:
        return item.data + files.encode(ending) if ending else item.as_file()
    if type(item) is not tuple or item[0] is not opaque.BYTES:
        raise values.failure("type", "A command can be given only text, lines or bytes")
    return opaque.bytes_of(item)
