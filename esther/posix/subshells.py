"""Commands that run in a copy of the shell."""

from __future__ import annotations

from esther.posix import tree
from esther.posix.state import Shell


def substitute(shell: Shell, command: tree.Command) -> str:
    raise NotImplementedError
