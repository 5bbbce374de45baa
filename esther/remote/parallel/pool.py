"""The interface between the driver and a pool of workers. A pool runs one function, sent once to each worker."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from msgspec import Struct

from esther.system.interface import Events
from store.model.values import Dynamic, Value


class Answer(Struct, frozen=True):
    """The next `taken` items of a chunk gave these `values`: one each for a map, one in all for a fold.

    If items are left, the first of them raised the `exception`, or the worker ran out of time and hands them back,
    or it `goes_on` and will answer again. `size` is how many bytes the values took.
    """

    ticket: int
    taken: int
    values: Sequence[Value]
    seconds: float
    size: int
    exception: Dynamic | None = None
    goes_on: bool = False


class Lost(Struct, frozen=True):
    """The worker that had a chunk is gone. `cause` completes "the last one ...", as "was killed by SIGKILL" does."""

    ticket: int
    cause: str


class Pool(Protocol):
    @property
    def capacity(self) -> int:
        """How many chunks may be in progress at once. It may change."""

    @property
    def grain(self) -> float:
        """How many seconds a chunk should take, for the cost of sending it not to matter."""

    def submit(self, ticket: int, items: Sequence[Value]) -> int:
        """Start on a chunk, and return how many bytes it took. This may raise the codec's `Unsavable`."""

    def events(self) -> Events:
        """What to wait for before `collect` has more to give."""

    def collect(self) -> Sequence[Answer | Lost]:
        """Return the answers and losses so far, without waiting."""

    def close(self) -> None:
        """Stop all the work that is still under way."""
