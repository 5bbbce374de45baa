"""A string that names a resource, so that the resource can be freed when the string is garbage."""

from __future__ import annotations

import os
from typing import Any

_forks = 0


def _count_fork() -> None:
    global _forks
    _forks += 1


os.register_at_fork(before=_count_fork)


class Handle(str):
    """When collected it adds its text to `released`, unless a copy may exist: saved, sent, or in a fork."""

    _released: list[str] | None
    _forks: int

    def __new__(cls, text: str, released: list[str]) -> Handle:
        handle = super().__new__(cls, text)
        handle._released, handle._forks = released, _forks
        return handle

    def share(self) -> str:
        self._released = None
        return str(self)

    def __reduce_ex__(self, _: object) -> tuple[Any, ...]:
        return str, (self.share(),)

    def __del__(self) -> None:
        if self._released is not None and self._forks == _forks:
            self._released.append(str(self))
