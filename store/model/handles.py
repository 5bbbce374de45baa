"""Text that stands for a resource, which may be freed once nothing can refer to it."""

from __future__ import annotations

import os
from typing import Any

_forks = 0


def _count_fork() -> None:
    global _forks
    _forks += 1


os.register_at_fork(before=_count_fork)


class Handle(str):
    """It puts its text in `unheld` when it is collected, unless a copy may exist: saved, sent, or in a fork."""

    _unheld: list[str] | None
    _forks: int

    def __new__(cls, text: str, unheld: list[str]) -> Handle:
        handle = super().__new__(cls, text)
        handle._unheld, handle._forks = unheld, _forks
        return handle

    def share(self) -> str:
        self._unheld = None
        return str(self)

    def __reduce_ex__(self, _: object) -> tuple[Any, ...]:
        return str, (self.share(),)

    def __del__(self) -> None:
        if self._unheld is not None and self._forks == _forks:
            self._unheld.append(str(self))
