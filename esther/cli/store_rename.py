"""`esther store mv`: renaming."""

from __future__ import annotations

import shlex

import click

from esther.cli.store_arguments import keys_in, names_of, saved_words
from esther.cli.store_group import SYSTEM, command, in_folder, tell
from esther.library.renaming import rename
from esther.session.workspace import Workspace
from store.errors import StoreError
from store.names.directory import Store


@command("mv")
@click.argument("words", nargs=-1, required=True, metavar="OLD NEW", shell_complete=saved_words)
@in_folder
def move(kept: Store, words: tuple[str, ...], within: str | None) -> None:
    """Rename a value, operator, type, constructor, class or method, in its definition and in all its users.

    Locals, fields, strings and comments stay as they are. One `undo` takes it back.
    """
    if len(keys := keys_in(words)) != 2:
        raise click.UsageError("Give the old name and the new one")
    workspace = Workspace(kept.path, SYSTEM)
    (name,) = names_of(workspace, keys[:1], within)
    if kept.is_in_library(folder := kept.folder_of(name)):
        raise StoreError(f"`{name.key}` is in a library, which only an upgrade changes")
    word = keys[1].removeprefix(name.key[: name.key.rfind(" ") + 1])
    renaming = rename(name, word[1:-1] if word.startswith("(") and word.endswith(")") else word, workspace)
    new = renaming.moved[name]
    tell(f"Renamed {name.key} to {new}")
    renaming.update.report()
    if len(folder.history.versions(name.key)) > 1:
        tell(f"`esther store log {shlex.quote(name.key)}` has its earlier versions")
    if workspace.library.get(new):
        tell(f"warning: `{new}` now hides the library's name")
    elif new.isidentifier() and workspace.is_program(new):
        tell(f"warning: `{new}` now hides the program of that name; `!{new}` runs that")
