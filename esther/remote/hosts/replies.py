"""How a result goes from one process to another: whole, or if it is a list, as a stream.

Whatever is sent has been evaluated fully by the sender, a list element by element. A failure takes the
place of the value, or of the rest of the list.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Protocol

from esther.effects.context import Context
from esther.effects.unchecked_failures import Watch
from esther.remote.hosts import outcomes
from esther.remote.hosts.messages import NOTHING, Kind, Message, Packer
from esther.runtime.failures import CATCHABLE, Exit, as_dynamic
from store.model import matching, types, values
from store.model.types import Scheme, Type
from store.model.values import UNIT, Dynamic, Raised, Thunk, Value, failure

_LARGEST_BATCH, _LARGEST_BYTES = 4096, 1 << 18


class Outlet(Protocol):
    @property
    def is_busy(self) -> bool:
        """Whether we were interrupted in the middle of using it."""

    def send(self, kind: Kind, scheme: Scheme = NOTHING, value: Value = UNIT) -> int:
        """Return about how many bytes that took."""


class Link(Outlet, Protocol):
    """A connection that carries messages. `name` is what errors call the other side."""

    name: str
    packer: Packer

    def receive(self) -> Message: ...

    def blame(self, exception: Dynamic) -> Raised:
        """Return the local exception for one that the other side sent."""


@lru_cache(256)
def scheme_of(code: Type) -> Scheme:
    return matching.close(code, generalise=False)


def is_list(type_: Type) -> bool:
    return bool(types.arguments_of(types.LIST, type_))


def send_result(
    context: Context, link: Outlet, scheme: Scheme, compute: Callable[[], Value], *, is_whole: bool = False,
    settle: Callable[[], None] = lambda: None, on_failure: Callable[[BaseException], None] = lambda _: None,
    iterate: Callable[[Value], Iterator[Value]] = values.iterate,
) -> Dynamic | None:  # fmt: skip
    """Send what `compute` gives, or else the exception that stopped it, which is also returned.

    `settle` is called before the last message, and may still raise. `on_failure` is called before a
    failure is sent.
    """
    try:
        value = compute()
        if is_list(scheme.body) and not is_whole:
            link.send(Kind.LIST, scheme, values.NIL)
            _Batcher(context, link, scheme).send_all(iterate((value, value := None)[0]))
            settle()
            link.send(Kind.END)
        else:
            values.force_fully(value)
            settle()
            link.send(Kind.VALUE, scheme, value)
    except (*CATCHABLE, Exit) as error:
        if values.passes_through(error):
            raise
        exception = exited(error).dynamic if isinstance(error, Exit) else as_dynamic(error)
        on_failure(error)
        try:
            link.send(Kind.EXCEPTION, exception.scheme, exception.value)
        except CATCHABLE as unsendable:
            link.send(Kind.EXCEPTION, (exception := as_dynamic(unsendable)).scheme, exception.value)
        return exception
    return None


def exited(leaving: Exit) -> Raised:
    return failure(
        "host", f"The process exited with status {leaving.status} before it gave a result", status=leaving.status
    )


class _Batcher:
    """Batches start at one element and grow. One that is not full goes when its process pauses, or is slow."""

    def __init__(self, context: Context, link: Outlet, scheme: Scheme) -> None:
        self.waiter, self.link, self.scheme = context.waiter, link, scheme
        self.items: list[Value] = []
        self.size = 1
        self.is_sending = False

    def send_all(self, items: Iterator[Value]) -> None:
        strand = self.waiter.strand
        flushers = self.waiter.flushers if strand is None else strand.flushers
        flushers.append(self.flush)
        try:
            for item in items:
                if type(item) in (tuple, dict, Dynamic, Thunk):
                    values.force_fully(item)
                self.items.append(item)
                if len(self.items) >= self.size:
                    self.flush()
                    if strand is not None:
                        self.waiter.wait([], 0.0)
        except CATCHABLE as error:
            if not values.passes_through(error):
                self.flush()
            raise
        finally:
            flushers.remove(self.flush)
        self.flush()

    def flush(self) -> None:
        if self.items and not self.is_sending and not self.link.is_busy:
            self.is_sending = True
            try:
                batch = self.items[:]
                del self.items[: len(batch)]
                written = self.link.send(Kind.BATCH, self.scheme, values.make_list(batch))
                fitting = len(batch) * _LARGEST_BYTES // written
                self.size = max(1, min(self.size + self.size // 4 + 1, fitting, _LARGEST_BATCH))
            finally:
                self.is_sending = False


def expected(link: Link, message: Message, code: Type, *kinds: Kind) -> Message:
    if message.kind is Kind.EXCEPTION:
        raise link.blame(message.dynamic)
    if message.kind not in kinds:
        raise failure("host", f"An unexpected message came from {link.name}")
    if message.kind in (Kind.VALUE, Kind.LIST, Kind.BATCH):
        message.value = link.packer.expect(message.scheme, message.value, code, f"The value from {link.name}")
    return message


def batches(
    context: Context, link: Link, code: Type, receive: Callable[[], Message] | None = None
) -> Iterator[Sequence[Value]]:
    """Yield the elements of a list that has started.

    Held-back output is passed on before each batch, as it would be if we had to wait for it. So what is seen
    before a failure does not depend on how soon the failure came.
    """
    watch = Watch(context.unchecked) if outcomes.are_outcomes(code) else None
    while True:
        context.waiter.flush()
        if (message := expected(link, (receive or link.receive)(), code, Kind.BATCH, Kind.END)).kind is Kind.END:
            return
        items = values.items_of(message.value)
        yield items if watch is None else outcomes.watched(watch, items)


def receive_whole(context: Context, link: Link, code: Type, receive: Callable[[], Message]) -> Value:
    first = expected(link, receive(), code, Kind.VALUE, Kind.LIST)
    if first.kind is Kind.VALUE:
        return first.value
    return values.make_list([item for batch in batches(context, link, code, receive) for item in batch])
