"""Continuation frames: what remains to be done once the command in focus has a status. `□` stands for that command."""

from __future__ import annotations

from collections.abc import Callable

from msgspec import Struct

from esther.posix.arrays import Array
from esther.posix.syntax import tree
from esther.posix.syntax.parser import Parser

Saved = tuple[str | Array | None, bool, bool, str]
"""A variable's value, whether it is exported and read-only, and its other attributes."""


class Rest(Struct):
    """`□; commands[index:]`."""

    commands: tuple[tree.Command, ...]
    index: int


class AndOr(Struct):
    """`□ && right` or `□ || right`."""

    command: tree.AndOr


class Negate(Struct):
    """`! □`."""


class Branch(Struct):
    """`if □; then ...`."""

    command: tree.If


class Condition(Struct):
    """`while □; do ...`. The status is that of the last iteration."""

    loop: tree.While
    status: int = 0


class LoopBody(Struct):
    """`□; while ...`."""

    loop: tree.While


class Iteration(Struct):
    """`□; for name in values[index:]; do ...`."""

    loop: tree.For
    values: list[str]
    index: int = 0


class Arms(Struct):
    """`□ ;;& arms[index:]`."""

    command: tree.Case
    subject: str
    index: int


class Timing(Struct):
    """`time □`. The clocks are the real, user and system times at its start."""

    is_portable: bool
    clocks: tuple[float, float, float]


class Restore(Struct):
    """Undo redirections. Each descriptor has the key of its private copy, or None if it was closed."""

    saved: dict[int, int | None]


class Unassign(Struct):
    """Undo the assignments that stood before a command."""

    saved: dict[str, Saved]


class Call(Struct):
    """Return from a function, to the caller's arguments and the variables that `local` hid."""

    name: str
    arguments: list[str]
    hidden: dict[str, Saved]
    options: set[str] | None = None  # Kept by `local -`.
    last_argument: str = ""  # What `$_` is after the call.


class Reading(Struct):
    """`□`, then the commands that are still unread. `kind` is "script", "string", "dot", "eval" or "trap".

    `source` and `arguments` are restored at its end. `return` sets `is_over`.
    """

    parser: Parser
    kind: str
    source: str
    arguments: list[str] | None = None
    is_over: bool = False
    has_run: bool = False


class Trap(Struct):
    """Resume what a trap interrupted."""

    status: int
    focus: tree.Command | None


class Guard(Struct):
    """Under `command`, an error that would end the shell stops here."""


class Finally(Struct):
    """Call `clean_up`, with whether the command came to its end and was not unwound."""

    clean_up: Callable[[bool], object]


Frame = (
    Rest | AndOr | Negate | Branch | Condition | LoopBody | Iteration | Arms | Timing
    | Restore | Unassign | Call | Reading | Trap | Guard | Finally
)  # fmt: skip


LOOPS = (Condition, LoopBody, Iteration)
"""The frames at which `break` and `continue` stop."""
