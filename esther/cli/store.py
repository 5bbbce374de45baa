"""`esther store`: listing names, going back to earlier versions, and removing them."""

from __future__ import annotations

import os
import time

import click

from esther.cli import store_edit, store_rename, store_show, store_upkeep
from esther.cli.store_arguments import changeable_folder, folder_of, key_of, saved_names
from esther.cli.store_group import SYSTEM, command, in_folder, say, store
from esther.cli.store_wording import described, shortened, signature
from esther.compiler.diagnostics.render import render_warnings, sentences, visible
from esther.session import discovery
from esther.session.outcome import FAILED, SUCCESS, complain
from esther.session.saving.behind import behind as find_behind
from esther.session.saving.links import Links, listed, unrecorded
from esther.session.saving.undo import undo as take_back
from esther.session.saving.update import updating
from esther.session.workspace import Workspace
from esther.system import files
from esther.system.interface import STDERR
from store import disk
from store.encoding.files import TypedFile
from store.errors import StoreError
from store.model.notation import show_scheme
from store.names import changes, revisions
from store.names.directory import Store
from store.names.folders import Folder, Name
from store.names.users import Users

__all__ = [
    "store",
    "store_edit",
    "store_rename",
    "store_show",
    "store_upkeep",
]  # Importing a module adds its commands to the group.


@command("ls")
@click.argument("names", nargs=-1, metavar="[NAME]...", shell_complete=saved_names)
@click.option("--removed", is_flag=True, help="List the names that were removed, and that `undo` would bring back.")
@click.option("--behind", is_flag=True, help="List those that still use an earlier version of another name, and why.")
@in_folder
def list_names(kept: Store, names: tuple[str, ...], removed: bool, behind: bool, within: str | None) -> int:
    """List names with their types. No value is read."""
    folder, status = folder_of(kept, within), SUCCESS
    if behind and removed:
        raise click.UsageError("Give only one of --removed and --behind")
    if behind:
        return _list_behind(Workspace(kept.path, SYSTEM), _names(folder, names))
    with kept.lock():
        keys = [key_of(folder, name) for name in names] or (folder.history.names() if removed else folder.names())
        for key in keys:
            try:
                say(*_listed(folder, key, removed=removed))
            except StoreError as error:
                status = complain(SYSTEM, str(error), FAILED)
        if not (names or removed):
            say(*[f"{item.name}/" for item in disk.listing(folder.path) if item.is_dir() and item.name[0] != "."])
    return status


def _names(folder: Folder, given: tuple[str, ...]) -> list[Name]:
    return [folder.origin(key) for key in [key_of(folder, name) for name in given] or folder.names()]


def _list_behind(workspace: Workspace, names: list[Name]) -> int:
    known = Links(workspace)
    for each in find_behind(names, known, workspace):
        title = each.unit.definition.title
        entry = known.entry(Name(each.unit.folder, title))
        reason = each.error or "it fits the present one: `esther store update` brings it up to date"
        say(signature(title, entry, entry.fixity) if entry else title, f"  uses an earlier {listed(each.outdated)}")
        say(*[f"  {line}" for line in reason.split("\n")])
    for name in names:
        if (doubt := known.doubt(name)) and (entry := known.entry(name)):
            say(signature(name.key, entry, entry.fixity), *[f"  {line}" for line in sentences(unrecorded(doubt))])
    return SUCCESS


@command("update")
@click.argument("names", nargs=-1, metavar="[NAME]...", shell_complete=saved_names)
@in_folder
def update(kept: Store, names: tuple[str, ...], within: str | None) -> int:
    """Check again the names that are behind, and save those that fit. It fails if any does not."""
    folder = changeable_folder(kept, within)
    with updating(Workspace(kept.path, SYSTEM)) as step:
        step.renew(_names(folder, names))
    return FAILED if step.behind else SUCCESS


def _listed(folder: Folder, key: str, *, removed: bool) -> list[str]:
    if removed:
        last = None if folder.files(key) else revisions.log(folder, key).previous()
        return [described(key, last)] if last else []
    found = folder.find(key)
    return [signature(key, found[0].entry, found[1])] if found else []


@command("find")
@click.argument("words", nargs=-1, required=True, metavar="TYPE")
def find(kept: Store, words: tuple[str, ...]) -> int:
    """List the names of a type, up to renaming and the order of arguments, and then those of more general types."""
    written = " ".join(words)
    found = discovery.find(Workspace(kept.path, SYSTEM), written)
    say(*[f"{discovery.spelt(name)} :: {show_scheme(scheme)}" for name, scheme in found])
    return SUCCESS if found else complain(SYSTEM, f"No name has the type {written}", FAILED)


@command("log")
@click.argument("name", nargs=-1, required=True, metavar="NAME", shell_complete=saved_names)
@in_folder
def log(kept: Store, name: tuple[str, ...], within: str | None) -> int:
    """Show the versions of a name, newest first, each with its type and the source that it was saved from."""
    folder, status = folder_of(kept, within), SUCCESS
    with kept.lock():
        key = key_of(folder, " ".join(name))
        known = revisions.log(folder, key)
        if known.current is None:
            say("removed")
        for version in reversed(known.versions):
            state = " (current)" if version == known.current else " (undone)" if version.undone else ""
            try:
                entry = TypedFile.open(version.path).entry
            except StoreError as error:
                say(f"{version.number}{state}")
                status = complain(SYSTEM, str(error), FAILED)
                continue
            saved = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(os.path.getmtime(version.path)))
            say(f"{version.number}  {saved}  {described(key, version)}{state}")
            say(*[f"    {shortened(line)}" for line in entry.source.expandtabs(4).splitlines()])
    return status


@command("undo")
@click.argument("name", nargs=-1, required=True, metavar="NAME", shell_complete=saved_names)
@click.option("--to", "number", type=click.IntRange(min=1), metavar="N", help="Restore the version that `log` calls N.")
@in_folder
def undo(kept: Store, name: tuple[str, ...], number: int | None, within: str | None) -> None:
    """Take back the last change to a name, with all that changed in the same step. Nothing is lost.

    That may have been `rm`. Repeat it to go back further.
    """
    folder = changeable_folder(kept, within)
    with kept.lock():
        key = key_of(folder, " ".join(name))
    for each, restored in take_back(Workspace(kept.path, SYSTEM), folder.origin(key), number).items():
        title = each.key if each.folder == folder.name else "/".join(each)
        if restored is None:
            say(f"Removed {title}")
        else:
            say(f"Restored version {restored[0].number}: {signature(title, restored[1], restored[1].fixity)}")


@command("rm")
@click.argument("names", nargs=-1, required=True, metavar="NAME...", shell_complete=saved_names)
@click.option("--purge", is_flag=True, help="Delete all earlier versions too. This cannot be undone.")
@in_folder
def remove(kept: Store, names: tuple[str, ...], purge: bool, within: str | None) -> None:
    """Remove names. `undo` brings them back. Their users are listed, and go on working with what they have."""
    folder = changeable_folder(kept, within)
    with kept.writing():
        keys = list(dict.fromkeys([key_of(folder, name) for name in names]))
        for key in keys:
            if not (purge or folder.files(key)):
                raise StoreError(f"`{key}` is removed already\n`--purge` deletes its earlier versions")
        removed = list(map(folder.origin, keys))
        known, index = Links(Workspace(kept.path, SYSTEM)), Users(kept, removed)
        users = {name: [user for user in known.users(name, index) if user not in removed] for name in removed}
        doubts = known.doubts(removed, index)
        adopted = known.adopted([user for name in removed for user in users[name]], index)
        adopted = {name: entry for name, entry in adopted.items() if name not in removed}
        for name in removed:
            if purge:
                revisions.purge(folder, name.key)
            else:
                changes.commit(known.store, {**adopted, name: None}, index)
                adopted = {}
            say(f"{'Purged' if purge else 'Removed'} {name.key}")
            if users[name]:
                files.write_text(
                    SYSTEM, STDERR, visible(f"warning: `{name.key}` is still used by {listed(users[name])}") + "\n"
                )
        files.write_text(SYSTEM, STDERR, render_warnings(doubts))


@command("link")
@click.argument("name", shell_complete=saved_names)
@click.argument("folder", type=click.Path(file_okay=False, readable=False))
def link(kept: Store, name: str, folder: str) -> None:
    """Write an executable into FOLDER that does `esther run NAME`, with this store and whatever the environment."""
    from esther.library import links

    links.write(Workspace(kept.path, SYSTEM), name, folder)
