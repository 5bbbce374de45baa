"""A simple command with its words expanded, and which of these are work for the POSIX shell."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from msgspec import Struct

from esther.commands import outcomes
from esther.commands.command_env import CommandEnv
from esther.commands.outcomes import Outcome
from esther.commands.redirections import Redirection
from esther.compiler.syntax.bare_commands import BUILT_IN
from esther.runtime.command_tree import Script
from esther.system.interface import Launch

if TYPE_CHECKING:
    from esther.commands.sh.sh_call import ShCall

SOURCING = ("source", ".")


class Call(Struct):
    """`program` is None for a builtin, or if there are no words. With an `errand`, that runs in its stead."""

    arguments: list[str]
    settings: dict[str, str]
    redirects: Sequence[Redirection]
    program: str | None = None
    errand: ShCall | None = None
    matched: Sequence[str] = ()
    """The arguments that wildcards gave."""

    def spawner(self) -> Callable[[Launch], int] | None:
        if self.errand is None:
            return None
        from esther.commands.sh import forked

        return partial(forked.start, self.errand)

    def concluded(self, place: CommandEnv, code: int) -> Outcome:
        if self.errand is not None:
            self.errand.settle()
        return outcomes.of_call(self.arguments, place, code)


def is_for_sh(name: str, place: CommandEnv) -> bool:
    return name in SOURCING or name in place.functions or _is_alias(name, place)


def _is_alias(name: str, place: CommandEnv) -> bool:
    """An alias hides no program or builtin, or `alias ls='ls -F'` would change what every stored `$(ls)` gives."""
    return name in place.aliases and name not in BUILT_IN and not any(place.programs(name))


def as_errand(call: Call, script: Script | None, place: CommandEnv, status: int) -> Call | None:
    """The first of a `script`'s arguments is its text. That of `sourceSh` has none, but a file to read."""
    name, *rest = call.arguments
    if script is None and not is_for_sh(name, place):
        return None
    from esther.commands.sh.sh_call import EXPORTS, SHARED, ShCall, sourcing

    if script is not None and script.scope == EXPORTS:
        errand, shown = sourcing(place, rest, EXPORTS, status), ["sourceSh", *rest]
    elif script is not None:
        errand, shown = ShCall(place, script.text, rest, script.scope, status), ["sh", name, *rest]
    elif name in SOURCING:
        errand, shown = sourcing(place, rest, SHARED, status), call.arguments
    elif _is_alias(name, place):
        errand, shown = ShCall(place, f'{name} "$@"', rest, SHARED, status), call.arguments
    else:
        errand, shown = ShCall(place, '"$@"', call.arguments, SHARED, status), call.arguments
    return Call(shown, call.settings, call.redirects, "sh", errand)
