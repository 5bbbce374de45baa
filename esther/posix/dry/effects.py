"""Finds from a command's text what it could change. A dry run taints that when a branch may or may not run."""

from __future__ import annotations

from collections.abc import Mapping

from msgspec import Struct, structs

from esther.posix.syntax import tree

_SETTERS = frozenset(("read", "getopts", "unset", "export", "readonly"))
_SILENT = frozenset((":", "[", "test", "true", "false", "break", "continue", "shift", "local", "export", "unset"))
_LOCAL_JUMPS = frozenset(("return", "break", "continue"))


class Effects(Struct):
    """A function is the variable `name()`. `utilities` leaves out subshells, and a callee's `return`."""

    variables: set[str] = set()
    files: list[str] = []
    utilities: set[str] = set()
    is_silent: bool = True
    """Whether it can do nothing that a report would show."""


def possible_effects(command: tree.Command, functions: Mapping[str, tree.Command]) -> Effects:
    found, called = Effects(), set()
    pending: list[tuple[object, bool, bool]] = [(command, False, False)]
    for node, in_function, in_subshell in pending:
        match node:
            case tree.FileRedirection(_, operator, target) if operator not in ("<", "<&", ">&"):
                found.files.append(constant(target))
                found.is_silent = False
            case tree.FunctionDefinition(name):
                found.variables.add(f"{name}()")
                continue
            case tree.Subshell() | tree.Pipeline() | tree.Background() | tree.Substitution():
                in_subshell = True
            case tree.Assignment(name) | tree.For(name) | tree.Parameter(name, "=" | ":=") if not in_subshell:
                found.variables.add(name)
            case tree.Simple(_, (first, *rest)):
                utility = constant(first)
                found.is_silent &= utility in _SILENT
                if utility in functions and utility not in called:
                    called.add(utility)
                    pending.append((functions[utility], True, in_subshell))
                if not in_subshell and not (in_function and utility in _LOCAL_JUMPS) and (rest or utility != "exec"):
                    found.utilities.add(utility)
                if not in_subshell and utility in _SETTERS:
                    found.variables.update(constant(word[:1]).partition("=")[0] for word in rest)
        children = structs.astuple(node) if isinstance(node, Struct) else node if isinstance(node, tuple) else ()
        pending += [(child, in_function, in_subshell) for child in children]
    return found


def constant(word: tree.Word) -> str:
    """Return the text of a word that has no expansions, or else nothing."""
    texts = []
    for part in word:
        match part:
            case tree.Literal(text) | tree.Quoted(text):
                texts.append(text)
            case tree.DoubleQuoted((tree.Literal(text),)):
                texts.append(text)
            case _:
                return ""
    return "".join(texts)
