"""A command's descriptors: pipes, redirections, and what the shell itself writes into them."""

from __future__ import annotations

import os
import select
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress

from esther.lib.commands.expansion import Expander
from esther.lib.commands.outcomes import Refusal
from esther.lib.context import Context
from esther.runtime import opaque
from esther.syntax.commands import Feed, Redirect
from esther.system import files
from esther.system.interface import STDERR, STDIN, STDOUT, System
from esther.system.output import buffered
from esther.system.waiting import WRITABLE
from store import values
from store.notation import quote
from store.values import failure

Descriptors = Mapping[int, int | None]
"""For each of a command's descriptors, ours, or None if it is closed."""
INHERITED: Descriptors = {STDIN: STDIN, STDOUT: STDOUT, STDERR: STDERR}
_WRITE = os.O_WRONLY | os.O_CREAT
_FLAGS = {"<": os.O_RDONLY, ">": _WRITE | os.O_TRUNC, ">>": _WRITE | os.O_APPEND}
_STANDARD = {"/dev/stdin": STDIN, "/dev/stdout": STDOUT, "/dev/stderr": STDERR}


class Ends:
    """The ends of pipes that we hold. Each is closed once."""

    def __init__(self, system: System) -> None:
        self._system, self._open = system, set[int]()

    def pipe(self) -> tuple[int, int]:
        try:
            ends = self._system.pipe()
        except OSError as error:
            raise failure("command", f"Cannot make a pipe: {error.strerror}") from None
        self._open.update(ends)
        return ends

    def close(self, ends: Iterable[int]) -> None:
        for end in self._open.intersection(ends):
            self._open.remove(end)
            self._system.close(end)

    def close_all(self) -> None:
        self.close(self._open)


def redirected(
    context: Context, stack: ExitStack, redirects: Sequence[Redirect], expander: Expander, descriptors: Descriptors
) -> Descriptors:
    """Apply redirections from left to right. What they open is closed with the stack."""
    own = dict(descriptors)
    for redirect in redirects:
        if redirect.operator == "<<<":
            own[redirect.descriptor] = _holding(context, stack, files.encode(expander.text(redirect.target) + "\n"))
            continue
        targets = expander.arguments(redirect.target)
        if len(targets) != 1 or "\0" in targets[0]:
            raise Refusal(f"`{redirect.operator}` needs one file, and got {len(targets)} words")
        if redirect.operator == ">&":
            if targets != ["-"] and own.get(int(targets[0])) is None:
                raise Refusal(f"The descriptor {targets[0]} is not open")
            own[redirect.descriptor] = None if targets == ["-"] else own[int(targets[0])]
        elif targets[0] in _STANDARD:
            own[redirect.descriptor] = own[_STANDARD[targets[0]]]
        else:
            own[redirect.descriptor] = _opened(stack, expander, targets[0], redirect.operator)
    return own


def _opened(stack: ExitStack, expander: Expander, path: str, operator: str) -> int:
    place = expander.place
    mask = None if place.umask is None else place.system.umask(place.umask)
    try:
        return stack.enter_context(files.opened(place.system, place.resolved(path), _FLAGS[operator]))
    except OSError as error:
        raise Refusal(f"Cannot {'read' if operator == '<' else 'write'} {quote(path)}: {error.strerror}") from None
    finally:
        if mask is not None:
            place.system.umask(mask)


def _holding(context: Context, stack: ExitStack, data: bytes) -> int:
    """Return the reading end of a pipe that has the data in it."""
    ends = Ends(context.system)
    stack.callback(ends.close_all)
    reader, writer = ends.pipe()
    context.system.set_blocking(writer, False)
    if context.system.write(writer, data) < len(data):
        raise Refusal("This text is too long for `<<<`\npipe it in: text |> command")
    ends.close([writer])
    return reader


def say(context: Context, descriptors: Descriptors, number: int, text: str) -> None:
    """Write to one of a command's descriptors, in pieces small enough never to block the other stages."""
    data, descriptor = files.encode(text), descriptors[number]
    try:
        while data and descriptor is not None:
            context.waiter.until_ready(descriptor, WRITABLE)
            data = data[context.system.write(descriptor, data[: select.PIPE_BUF]) :]
    except BrokenPipeError:
        return
    except OSError as error:
        raise Refusal(f"Cannot write: {error.strerror}") from None


def feed(context: Context, stage: Feed, descriptor: int | None) -> None:
    """Write lines, text or bytes to the next stage, until they end or it has had enough."""
    assert descriptor is not None
    data, stage.source = values.evaluated(stage.source), None
    context.system.set_blocking(descriptor, False)
    with suppress(BrokenPipeError), buffered(context.system, context.waiter, descriptor) as output:
        if isinstance(data, str) or data[0] is opaque.BYTES:
            output.write(files.encode(data) if isinstance(data, str) else opaque.bytes_of(data))
            return
        for item in values.iterate((data, data := None)[0]):
            output.write(files.encode(item + "\n") if isinstance(item, str) else opaque.bytes_of(item))
