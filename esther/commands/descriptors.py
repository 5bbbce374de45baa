"""A command's descriptors: pipes, and what the shell itself writes into them."""

from __future__ import annotations

import select
from collections.abc import Iterable, Mapping
from contextlib import suppress

from esther.commands.outcomes import Refusal
from esther.effects.context import Context
from esther.runtime import opaque
from esther.runtime.command_tree import Feed
from esther.system import files
from esther.system.interface import STDERR, STDIN, STDOUT, System
from esther.system.output import buffered
from esther.system.waiting import WRITABLE
from store.model import values
from store.model.values import failure

Descriptors = Mapping[int, int | None]
"""For each of a command's descriptors, ours, or None if it is closed."""
INHERITED: Descriptors = {STDIN: STDIN, STDOUT: STDOUT, STDERR: STDERR}


class PipeEnds:
    """The ends of pipes that we hold. Each is closed once."""

    def __init__(self, system: System) -> None:
        self._system, self._open = system, set[int]()

    def pipe(self) -> tuple[int, int]:
        try:
            ends = self._system.files.pipe()
        except OSError as error:
            raise failure("command", f"Cannot make a pipe: {error.strerror}") from None
        self._open.update(ends)
        return ends

    def close(self, ends: Iterable[int]) -> None:
        for end in self._open.intersection(ends):
            self._open.remove(end)
            self._system.files.close(end)

    def close_all(self) -> None:
        self.close(self._open)


def say(context: Context, descriptors: Descriptors, number: int, text: str) -> None:
    """Write to one of a command's descriptors, in pieces small enough never to block the other stages."""
    data, descriptor = files.encode(text), descriptors[number]
    try:
        while data and descriptor is not None:
            context.waiter.until_ready(descriptor, WRITABLE)
            data = data[context.system.files.write(descriptor, data[: select.PIPE_BUF]) :]
    except BrokenPipeError:
        return
    except OSError as error:
        raise Refusal(f"Cannot write: {error.strerror}") from None


def feed(context: Context, stage: Feed, descriptor: int | None) -> None:
    """Write lines, text or bytes to the next stage, until they end or it has had enough."""
    assert descriptor is not None
    data, stage.source = values.evaluated(stage.source), None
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
