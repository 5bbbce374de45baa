"""The failures of list functions, which are compiled before the library has text to word them with."""

from __future__ import annotations

from typing import NoReturn

from esther.runtime.primitive import pure
from store.model.values import failure


@pure
def fail_empty(function: str) -> NoReturn:
    raise failure("empty", f"`{function}` was given an empty list")


@pure
def fail_index(index: int, length: int) -> NoReturn:
    reason = "which is negative" if index < 0 else f"but the list has length {length}"
    raise failure("index", f"`!!` was given index {index}, {reason}")
