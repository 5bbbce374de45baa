"""A simple command with its words expanded, and which of these are work for the POSIX shell."""

from __future__ import annotations

import os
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
from esther.system.interface import STDIN, Launch

if TYPE_CHECKING:
    from esther.commands.sh.sh_call import ShCall

SOURCING = ("source", ".")
_FILTERS = ("cat", "sort", "uniq", "wc", "base64", "gzip", "gunzip", "zcat", "xz", "zstd", "bzip2")


class Call(Struct):
    """`program` is None for a builtin, or if there are no words. An `sh_call` runs instead of the program."""

    arguments: list[str]
    settings: dict[str, str]
    redirects: Sequence[Redirection]
    program: str | None = None
    sh_call: ShCall | None = None
    matched: Sequence[str] = ()
    """The arguments that wildcards gave."""

    @property
    def reads_inherited_input(self) -> bool:
        """Whether it is sure to. That is known only of common filters."""
        if not self.program or any(each.descriptor == STDIN for each in self.redirects):
            return False
        name, words = os.path.basename(self.program), self.arguments[1:]
        if "--help" in words or "--version" in words:
            return False
        return name in ("tee", "tr") or (
            name in _FILTERS and all(word[:1] == "-" and "=" not in word for word in words)
        )

    def spawner(self) -> Callable[[Launch], int] | None:
        if self.sh_call is None:
            return None
        from esther.commands.sh import forked

        return partial(forked.start, self.sh_call)

    def concluded(self, env: CommandEnv, code: int) -> Outcome:
        if self.sh_call is not None:
            self.sh_call.apply_changes()
        return outcomes.of_call(self.arguments, env, code)


def is_for_sh(name: str, env: CommandEnv) -> bool:
    return name in SOURCING or name in env.functions or _is_alias(name, env)


def _is_alias(name: str, env: CommandEnv) -> bool:
    """An alias hides no program or builtin, or `alias ls='ls -F'` would change what every stored `$(ls)` gives."""
    return name in env.aliases and name not in BUILT_IN and not any(env.programs(name))


def as_sh_call(call: Call, script: Script | None, env: CommandEnv, status: int) -> Call | None:
    """The first of a `script`'s arguments is its text. That of `sourceSh` has none, but a file to read."""
    name, *rest = call.arguments
    if script is None and not is_for_sh(name, env):
        return None
    from esther.commands.sh.sh_call import EXPORTS, SHARED, ShCall, sourcing

    if script is not None and script.scope == EXPORTS:
        sh_call, shown = sourcing(env, rest, EXPORTS, status), ["sourceSh", *rest]
    elif script is not None:
        sh_call, shown = ShCall(env, script.text, rest, script.scope, status), ["sh", name, *rest]
    elif name in SOURCING:
        sh_call, shown = sourcing(env, rest, SHARED, status), call.arguments
    elif _is_alias(name, env):
        sh_call, shown = ShCall(env, f'{name} "$@"', rest, SHARED, status), call.arguments
    else:
        sh_call, shown = ShCall(env, '"$@"', call.arguments, SHARED, status), call.arguments
    return Call(shown, call.settings, call.redirects, "sh", sh_call)
