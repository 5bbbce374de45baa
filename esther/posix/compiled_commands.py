"""The rule for simple commands, specialised once for each command and kept in its node.

What `simple.run` decides each time, the text of most commands settles: that they only assign, or name one built-in.
Any other command, and any while there is a tracer or `set -x`, goes to `simple.run` before a word is expanded.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from esther.posix import builtins, expansion, simple, stack
from esther.posix.errors import ShellError
from esther.posix.expansion import compiled
from esther.posix.state import Shell
from esther.posix.syntax import tree

_Rule = Callable[[Shell], str | None]
"""Takes the step and names its rule, or does nothing."""
_LEFT_ALONE = (*simple.PREFIXES, "exec", "exit", "eval", ".", "source")


def run(shell: Shell, command: tree.Simple, otherwise: Callable[[Any, tree.Simple], str] = simple.run) -> str:
    shell.line, shell.dialect, shell.substitution_status = command.line, command.dialect, None
    rule: _Rule = command.code or command.keep(_compile(shell, command))
    return ("xtrace" not in shell.options and rule(shell)) or otherwise(shell, command)


def _compile(shell: Shell, command: tree.Simple) -> _Rule:
    if not (shell.tracer or command.redirections):
        if not command.words:
            return _assignments(shell, command.assignments)
        if not command.assignments and isinstance(name := compiled.word(shell, command.words[0]), str):
            return _call(shell, name, command.words)
    return lambda shell: None


def _assignments(shell: Shell, written: tuple[tree.Assignment, ...]) -> _Rule:
    codes: list[tuple[str, Callable[[Shell], Any]]] = [
        (each.name, compiled.text(shell, each.value)) if each.is_plain else ("", _bash_assignment(shell, each))
        for each in written
    ]

    def rule(shell: Shell) -> str:
        for name, code in codes:
            if name:
                shell.assign(name, code(shell))
            else:
                code(shell)
        shell.last_argument = ""
        stack.finish(shell, shell.substitution_status or 0)
        return "assign"

    return rule


def _bash_assignment(shell: Shell, written: tree.Assignment) -> Callable[[Shell], None]:
    from esther.posix.expansion import assignments

    expand = assignments.expander(shell, written)
    return lambda shell: assignments.perform(shell, expand(shell))


def _call(shell: Shell, name: str, words: tuple[tree.Word, ...]) -> _Rule:
    is_builtin, is_special = builtins.exists(name, shell.dialect), name in builtins.special(shell.dialect)
    if name in _LEFT_ALONE or not (is_builtin or name in shell.functions):
        return lambda shell: None
    expand = shell.watching(name, expansion.arguments(shell, words))
    builtin = builtins.load(name, shell.dialect) if is_builtin else None

    def rule(shell: Shell) -> str | None:
        if name in shell.functions:
            arguments = expand(shell)
            shell.last_argument = arguments[-1] if arguments else name
            return simple.call(shell, name, arguments)
        if builtin is None:
            return None
        arguments = expand(shell)
        shell.last_argument = arguments[-1] if arguments else name
        if is_special:
            return simple.run_special(shell, name, builtin, arguments)
        try:
            status = builtin(shell, arguments)
        except (ShellError, OSError) as error:
            status = builtins.failed(shell, name, error)
        stack.finish(shell, status)
        return "built-in"

    return rule
