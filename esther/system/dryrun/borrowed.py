"""A simulation runs in a real process that it has only borrowed, so it refuses the calls that would take that over."""

from __future__ import annotations

import errno
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NoReturn

from esther.system.files import refusal
from esther.system.interface import Change, Disposition, System


class WithoutProcess:
    def duplicate(self, descriptor: int, lowest: int = 10) -> int:
        raise refusal(errno.ENOSYS)

    def duplicate_to(self, descriptor: int, target: int, *, inheritable: bool = True) -> None:
        raise refusal(errno.ENOSYS)

    def is_inheritable(self, descriptor: int) -> bool:
        raise refusal(errno.ENOSYS)

    def open_data(self, data: bytes) -> int:
        raise refusal(errno.ENOSYS)

    def unread(self, descriptor: int, size: int) -> None:
        raise refusal(errno.ENOSYS)

    def subshell(self, work: Callable[[System], int], *, ignoring: Collection[int] = ()) -> int:
        raise refusal(errno.ENOSYS)

    def execute(self, program: str, arguments: Sequence[str], environment: Mapping[str, str]) -> NoReturn:
        raise refusal(errno.ENOSYS)

    def wait_for_child(self, process: int, *, block: bool, stops: bool = False) -> tuple[int, Change] | None:
        raise refusal(errno.ENOSYS)

    def pause_for_child(self, process: int, *, stops: bool = False) -> bool:
        raise refusal(errno.ENOSYS)

    def open_unless_signalled(self, path: str, flags: int) -> int | None:
        raise refusal(errno.ENOSYS)

    def pause_for_input(self, descriptor: int) -> bool:
        raise refusal(errno.ENOSYS)

    def disposition(self, signal: int) -> Disposition:
        raise refusal(errno.ENOSYS)

    def set_disposition(self, signal: int, disposition: Disposition) -> None:
        raise refusal(errno.ENOSYS)

    @property
    def caught_signals(self) -> list[int]:
        raise refusal(errno.ENOSYS)

    def set_limit(self, resource: int, soft: int, hard: int) -> None:
        raise refusal(errno.ENOSYS)
