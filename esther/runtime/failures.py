"""Every way in which evaluation can fail, as an Esther exception."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NoReturn

from esther.runtime.show import PREVIEW, show
from store.errors import StoreError
from store.model.notation import show_scheme
from store.model.types import ERROR, Scheme
from store.model.values import Dynamic, Error, Raised, Unwinding, Value, evaluated, failure, scrubbed, traced

CATCHABLE = (Raised, StoreError, RecursionError, MemoryError)
EXHAUSTION = (RecursionError, MemoryError)
"""After one of these, or an interrupt, thunks that were being evaluated have failed through no fault of their own."""


class MemoryLimit(MemoryError):
    def __init__(self, megabytes: int) -> None:
        super().__init__(f"This needs more than {megabytes} MB of memory\nESTHER_MEMORY_MB sets the limit")


class Exit(BaseException):
    """`exit`: it runs every `finally`, and nothing catches it but the shell."""

    def __init__(self, status: int) -> None:
        self.status = status


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with lines that say how far the work had come, and the part of its result that was ready."""

    def __init__(self, notes: Sequence[str], result: tuple[Scheme, Value] | None) -> None:
        self.notes, self.result = notes, result


def changed(raised: Raised, kind: str | None, change: Callable[[Error], Error]) -> None:
    """Change an exception on its way, if it is an `Error` of this kind, or with None, of any."""
    exception = raised.dynamic
    if exception.scheme.body == ERROR and type(error := evaluated(exception.value)) is Error:
        raised.dynamic = Dynamic(
            change(error) if kind in (None, error.kind) else error, exception.scheme, exception.trace
        )


def as_dynamic(error: Exception) -> Dynamic:
    """Where time or memory ran out is chance, so those have no trace."""
    if isinstance(error, Raised):
        return Dynamic(error.dynamic.value, error.dynamic.scheme, None if type(error) is Unwinding else traced(error))
    if isinstance(error, RecursionError):
        return failure("overflow", "The recursion is too deep\ndoes it ever end?", traced(error)).dynamic
    if isinstance(error, MemoryError):
        return failure("memory", str(error) if isinstance(error, MemoryLimit) else "Out of memory").dynamic
    return failure("store", str(error), traced(error)).dynamic


def as_error(exception: Dynamic) -> Error:
    """Describe any exception. If showing it fails too, its type has to do."""
    try:
        if exception.scheme.body == ERROR:
            error: Error = evaluated(exception.value)
            return error
        shown = scrubbed(show(exception.value, PREVIEW))
    except CATCHABLE:
        shown = "..."
    return Error("exception", f"Exception: {shown} :: {show_scheme(exception.scheme)}")


# List functions are compiled before the library has any text functions with which to word their failures.


def fail_empty(function: str) -> NoReturn:
    raise failure("empty", f"`{function}` was given an empty list")


def fail_index(index: int, length: int) -> NoReturn:
    reason = "which is negative" if index < 0 else f"but the list has length {length}"
    raise failure("index", f"`!!` was given index {index}, {reason}")
