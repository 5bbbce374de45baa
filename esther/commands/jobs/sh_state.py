"""What a line can change in the shell of commands, as plain data that a copy of the shell can send back."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from esther.commands import state
from esther.effects.context import Context
from esther.posix.state import Shell
from esther.posix.syntax import parser, printer, tree

Snapshot = dict[tuple[str, str], Any]
"""By the kind of thing and its name."""

_OF_THE_PLACE = {("place", ""), ("variable", "PWD"), ("variable", "OLDPWD")}


def snapshot(context: Context) -> Snapshot:
    with state.opened(context) as shell:
        return _snapshot(shell)


def _snapshot(shell: Shell) -> Snapshot:
    names = {*shell.variables, *shell.exported, *shell.readonly, *shell.attributes}
    taken: Snapshot = {("variable", name): shell.save(name) for name in names}
    taken |= {("function", name): _definition(name, body) for name, body in shell.functions.items()}
    taken |= {("alias", name): text for name, text in shell.aliases.items()}
    taken |= {("option", name): True for name in shell.options}
    taken["umask", ""] = shell.system.files.umask()
    with suppress(OSError):
        taken["place", ""] = shell.system.files.working_directory(), list(shell.directories)
    return taken


def _definition(name: str, body: tree.Command) -> tuple[str, tree.Dialect]:
    dialects = (node.dialect for node in tree.walk(body) if isinstance(node, tree.Simple))
    return printer.show(tree.FunctionDefinition(name, body)), next(dialects, tree.BASH)


def apply(before: Snapshot, after: Snapshot, shell: Shell, *, is_foreground: bool) -> None:
    """Make a job's changes. From the background it neither moves the shell, nor undoes what the user has set since."""
    now = _snapshot(shell)
    for key in [key for key in before.keys() | after.keys() if before.get(key) != after.get(key)]:
        if is_foreground or (key not in _OF_THE_PLACE and now.get(key) == before.get(key)):
            _set(shell, *key, after.get(key))


def _set(shell: Shell, kind: str, name: str, value: Any) -> None:
    match kind, value:
        case "variable", None:
            shell.discard(name)
        case "variable", _:
            shell.restore(name, value)
        case "function", (text, dialect):
            definition = parser.parse(text, dialect=dialect)
            assert isinstance(definition, tree.FunctionDefinition)
            shell.functions[name] = definition.body
        case "function", None:
            shell.functions.pop(name, None)
        case "alias", None:
            shell.aliases.pop(name, None)
        case "alias", _:
            shell.aliases[name] = value
        case "option", _:
            (shell.options.add if value else shell.options.discard)(name)
        case "umask", _:
            shell.system.files.umask(value)
        case "place", (directory, directories):
            with suppress(OSError):
                shell.system.files.change_directory(directory)
                shell.directories = directories
