"""The hook by which a run is watched. With no tracer, nothing is spent on it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from esther.posix.state import Shell


class Tracer(Protocol):
    def step(self, shell: Shell, phase: str, rule: str, detail: str) -> None:
        """A step was taken. `phase` is "eval" or "expand", and `detail` is the text that the rule gave.

        `shell.focus` and `shell.stack` are the term as it now stands. An exception from here ends the run.
        """

    def output(self, shell: Shell, descriptor: int, data: bytes) -> None:
        """The shell or a built-in wrote this."""
