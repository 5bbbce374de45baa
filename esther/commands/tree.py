"""The nodes that the typed shell adds to sh's tree. Each can also say itself in sh, for a reader."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

from msgspec import Struct, structs

from esther.posix.syntax import tree
from esther.runtime.command_values import sh_quote
from store.model.values import Secret, Value


class Stored(tree.Simple, frozen=True):
    """A simple command of format 1, when there were few built-ins: `echo` and `test` were programs."""


class Script(tree.Simple, frozen=True):
    """A text of POSIX sh. Its words are those that would run it in sh.

    It is "apart" if it runs as a program does, "exports" if it is a file whose exported variables are kept, and
    "shared" if it sees and changes this shell's variables, functions and directory.
    """

    scope: Literal["apart", "exports", "shared"] = "apart"


class Setting(tree.Embedded):
    """A command under `withCwd`, `withEnv`, `withSecretEnv`, `allowCodes` or `readOnly`, whose name is the `kind`."""

    kind: str
    arguments: tuple[str, ...]
    body: tree.Command
    secrets: tuple[Secret, ...] = ()
    """One for each argument of `withSecretEnv`, which is the name of its variable."""

    def as_sh(self) -> tree.Command:
        arguments, body = self.arguments, self.body
        if self.kind == "withCwd":
            return tree.Subshell(tree.AndOr(plain("cd", "--", *arguments), "&&", grouped(body, _BELOW_AND)))
        if self.kind == "allowCodes":
            allowed = tree.Arm(plain("0", *arguments).words, tree.Sequence(()))
            others = tree.Arm(((tree.Literal("*"),),), tree.Simple((), ((tree.Literal("exit"),),), ()))
            rescue = tree.Case((tree.Parameter("?"),), (allowed, others))
            return tree.Subshell(tree.AndOr(grouped(body, _BELOW_AND), "||", rescue))
        if self.kind == "readOnly" or not arguments:
            return tree.Subshell(body) if isinstance(body, _BELOW_PIPE) else body
        pairs = [f"{name}=<secret>" for name in arguments] if self.secrets else arguments
        return tree.Subshell(tree.Sequence((plain("export", *pairs), body)))


class Feed(tree.Embedded):
    """A first stage that is Esther's own. The cell has an action, then what that gave, and then nothing."""

    cell: list[Value]

    def as_sh(self) -> tree.Command:
        return tree.Simple((), ((tree.Literal("<input>"),),), ())


_BELOW_AND = (tree.Sequence, tree.Background, tree.AndOr)
_BELOW_PIPE = (*_BELOW_AND, tree.Not, tree.Timed)


def grouped(command: tree.Command, looser: tuple[type, ...] = _BELOW_PIPE) -> tree.Command:
    """Put braces around a command that would not hold together as an operand."""
    return tree.Group(command) if isinstance(command, looser) else command


def plain(*texts: str) -> tree.Simple:
    """Return the command with these arguments. Only what needs quotes has them."""
    words = [(tree.Literal(text) if sh_quote(text) == text else tree.Quoted(text),) for text in texts]
    return tree.Simple((), tuple(words), (), dialect=tree.ESTHER)


def has_substitutions(command: tree.Command) -> bool:
    return any(isinstance(node, tree.Substitution | tree.ProcessSubstitution) for node in tree.walk(command))


def rewritten(node: Any, change: Callable[[Any], Any]) -> Any:
    """Return a tree with each node changed, after its parts."""
    if isinstance(node, tuple):
        return tuple([rewritten(each, change) for each in node])
    if not isinstance(node, Struct) or isinstance(node, tree.Inserted | Secret):
        return node
    return change(type(node)(*[rewritten(field, change) for field in structs.astuple(node)]))
