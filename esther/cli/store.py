"""`esther store`: looking at the store, going back in it, and keeping it sound."""

from __future__ import annotations

import functools
import os
import time
from collections.abc import Callable

import click

from esther.cli.store_arguments import changeable_folder, folder_of, key_of, saved_names
from esther.cli.store_wording import count, described, explained, shortened, signature
from esther.compiler.core import encoding, tree
from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.render import headline, visible
from esther.effects import dynamic_io
from esther.session import discovery
from esther.session.outcome import FAILED, PIPE_CLOSED, REJECTED, SUCCESS, complain
from esther.session.saving.behind import behind as find_behind
from esther.session.saving.links import Links, listed
from esther.session.saving.undo import undo as take_back
from esther.session.saving.update import updating
from esther.session.workspace import Workspace
from esther.system import files, limits
from esther.system.interface import STDERR, STDIN, STDOUT
from esther.system.real.system import RealSystem
from store import disk
from store.encoding.files import EXPORT_MAGIC, TypedFile
from store.encoding.objects import Object, Ref
from store.errors import StoreError
from store.model.notation import show_scheme
from store.names import changes, revisions
from store.names.directory import Store
from store.names.folders import Folder, Name
from store.names.home import default_home
from store.names.users import Users
from store.upkeep import archive, maintenance, selection

_SYSTEM = RealSystem()


@click.group(invoke_without_command=True, context_settings={"help_option_names": ["-h", "--help"]})
@click.pass_context
def store(context: click.Context) -> None:
    """Look after the store, which is $ESTHER_HOME, or else $XDG_DATA_HOME/esther.

    A NAME is written as `ls` lists it: dec, +++, 'type Tree', 'instance + Vec'.
    """
    if context.invoked_subcommand is None:
        raise click.UsageError(f"Give a command: {', '.join(sorted(store.commands))}")


def _command(name: str) -> Callable[[Callable[..., int | None]], click.Command]:
    """Make a command of a function that takes the store, and turn whatever stops it into a message and a status."""

    def register(task: Callable[..., int | None]) -> click.Command:
        @functools.wraps(task)
        def run(**options: object) -> int:
            try:
                with limits.room():
                    return task(Store(default_home(), dynamic_io.migration), **options) or SUCCESS
            except Problem as problem:
                files.write_text(_SYSTEM, STDERR, f"{problem}\n")
                return REJECTED
            except StoreError as error:
                return complain(_SYSTEM, str(error), FAILED)
            except MemoryError as error:
                return complain(_SYSTEM, str(error) or "Out of memory", FAILED)
            except BrokenPipeError:
                return PIPE_CLOSED
            except OSError as error:
                return complain(_SYSTEM, f"Cannot use {error.filename or 'the output'}: {error.strerror}", FAILED)

        return store.command(name)(run)

    return register


_in_folder = click.option(
    "--in", "within", metavar="FOLDER",
    help="A folder of the store, such as programs/StdEnv. By default, the one that a shell here would save to.",
)  # fmt: skip


@_command("ls")
@click.argument("names", nargs=-1, metavar="[NAME]...", shell_complete=saved_names)
@click.option("--removed", is_flag=True, help="List the names that were removed, and that `undo` would bring back.")
@click.option("--behind", is_flag=True, help="List those that still use an earlier version of another name, and why.")
@_in_folder
def list_names(kept: Store, names: tuple[str, ...], removed: bool, behind: bool, within: str | None) -> int:
    """List names with their types. No value is read."""
    folder, status = folder_of(kept, within), SUCCESS
    if behind and removed:
        raise click.UsageError("Give only one of --removed and --behind")
    if behind:
        return _list_behind(Workspace(kept.path, _SYSTEM), _names(folder, names))
    with kept.lock():
        keys = [key_of(folder, name) for name in names] or (folder.history.names() if removed else folder.names())
        for key in keys:
            try:
                _say(*_listed(folder, key, removed=removed))
            except StoreError as error:
                status = complain(_SYSTEM, str(error), FAILED)
        if not (names or removed):
            _say(*[f"{item.name}/" for item in disk.listing(folder.path) if item.is_dir() and item.name[0] != "."])
    return status


def _names(folder: Folder, given: tuple[str, ...]) -> list[Name]:
    return [folder.origin(key) for key in [key_of(folder, name) for name in given] or folder.names()]


def _list_behind(workspace: Workspace, names: list[Name]) -> int:
    known = Links(workspace.store)
    for each in find_behind(names, known, workspace):
        title = each.unit.definition.title
        entry = known.entry(Name(each.unit.folder, title))
        reason = each.error or "it fits the present one: `esther store update` brings it up to date"
        _say(signature(title, entry, entry.fixity) if entry else title, f"  uses an earlier {listed(each.outdated)}")
        _say(*[f"  {line}" for line in reason.split("\n")])
    return SUCCESS


@_command("update")
@click.argument("names", nargs=-1, metavar="[NAME]...", shell_complete=saved_names)
@_in_folder
def update(kept: Store, names: tuple[str, ...], within: str | None) -> int:
    """Check again the names that are behind, and save those that fit. It fails if any does not."""
    folder = changeable_folder(kept, within)
    with updating(Workspace(kept.path, _SYSTEM)) as step:
        step.renew(_names(folder, names))
    return FAILED if step.behind else SUCCESS


def _listed(folder: Folder, key: str, *, removed: bool) -> list[str]:
    if removed:
        last = None if folder.files(key) else revisions.log(folder, key).previous()
        return [described(key, last)] if last else []
    found = folder.find(key)
    return [signature(key, found[0].entry, found[1])] if found else []


@_command("find")
@click.argument("words", nargs=-1, required=True, metavar="TYPE")
def find(kept: Store, words: tuple[str, ...]) -> int:
    """List the names of a type, up to renaming and the order of arguments, and then those of more general types."""
    written = " ".join(words)
    found = discovery.find(Workspace(kept.path, _SYSTEM), written)
    _say(*[f"{discovery.spelt(name)} :: {show_scheme(scheme)}" for name, scheme in found])
    return SUCCESS if found else complain(_SYSTEM, f"No name has the type {written}", FAILED)


@_command("log")
@click.argument("name", nargs=-1, required=True, metavar="NAME", shell_complete=saved_names)
@_in_folder
def log(kept: Store, name: tuple[str, ...], within: str | None) -> int:
    """Show the versions of a name, newest first, each with its type and the source that it was saved from."""
    folder, status = folder_of(kept, within), SUCCESS
    with kept.lock():
        key = key_of(folder, " ".join(name))
        known = revisions.log(folder, key)
        if known.current is None:
            _say("removed")
        for version in reversed(known.versions):
            state = " (current)" if version == known.current else " (undone)" if version.undone else ""
            try:
                entry = TypedFile.open(version.path).entry
            except StoreError as error:
                _say(f"{version.number}{state}")
                status = complain(_SYSTEM, str(error), FAILED)
                continue
            saved = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(os.path.getmtime(version.path)))
            _say(f"{version.number}  {saved}  {described(key, version)}{state}")
            _say(*[f"    {shortened(line)}" for line in entry.source.expandtabs(4).splitlines()])
    return status


@_command("undo")
@click.argument("name", nargs=-1, required=True, metavar="NAME", shell_complete=saved_names)
@click.option("--to", "number", type=click.IntRange(min=1), metavar="N", help="Restore the version that `log` calls N.")
@_in_folder
def undo(kept: Store, name: tuple[str, ...], number: int | None, within: str | None) -> None:
    """Take back the last change to a name, with all that changed in the same step. Nothing is lost.

    That may have been `rm`. Repeat it to go back further.
    """
    folder = changeable_folder(kept, within)
    with kept.lock():
        key = key_of(folder, " ".join(name))
    for each, restored in take_back(Workspace(kept.path, _SYSTEM), folder.origin(key), number).items():
        title = each.key if each.folder == folder.name else "/".join(each)
        if restored is None:
            _say(f"Removed {title}")
        else:
            _say(f"Restored version {restored[0].number}: {signature(title, restored[1], restored[1].fixity)}")


@_command("rm")
@click.argument("names", nargs=-1, required=True, metavar="NAME...", shell_complete=saved_names)
@click.option("--purge", is_flag=True, help="Delete all earlier versions too. This cannot be undone.")
@_in_folder
def remove(kept: Store, names: tuple[str, ...], purge: bool, within: str | None) -> None:
    """Remove names. `undo` brings them back. Their users are listed, and go on working with what they have."""
    folder = changeable_folder(kept, within)
    with kept.writing():
        keys = list(dict.fromkeys([key_of(folder, name) for name in names]))
        for key in keys:
            if not (purge or folder.files(key)):
                raise StoreError(f"`{key}` is removed already\n`--purge` deletes its earlier versions")
        removed = list(map(folder.origin, keys))
        known, index = Links(kept), Users(kept, removed)
        users = {name: [user for user in known.users(name, index) if user not in removed] for name in removed}
        for name in removed:
            if purge:
                revisions.purge(folder, name.key)
            else:
                changes.commit(kept, {name: None})
            _say(f"{'Purged' if purge else 'Removed'} {name.key}")
            if users[name]:
                files.write_text(
                    _SYSTEM, STDERR, visible(f"warning: `{name.key}` is still used by {listed(users[name])}") + "\n"
                )


@_command("link")
@click.argument("name", shell_complete=saved_names)
@click.argument("folder", type=click.Path(file_okay=False, readable=False))
def link(kept: Store, name: str, folder: str) -> None:
    """Write an executable into FOLDER that does `esther run NAME`, with this store and whatever the environment."""
    from esther.library import links

    _say(links.write(Workspace(kept.path, _SYSTEM), name, folder))


@_command("check")
def check(kept: Store) -> int:
    """Verify every name, earlier version and object, and list what is damaged or missing. Nothing is run."""
    checked = maintenance.check(kept, _read_code)
    for fault in checked.faults:
        _say(*headline(explained(kept, fault)).split("\n"))
    counts = (
        count(checked.names, "name"),
        count(checked.versions, "earlier version"),
        count(checked.objects, "object"),
    )
    verdict = count(len(checked.faults), "fault") if checked.faults else "all sound"
    _say(f"Checked {counts[0]}, {counts[1]} and {counts[2]}: {verdict}")
    return FAILED if checked.faults else SUCCESS


@_command("repair")
def repair(kept: Store) -> int:
    """Install the library again, restore lost objects from copies in the store, and check. No name of yours changes."""
    installed = Workspace(kept.path, _SYSTEM).libraries.reinstall()
    _say(*[f"Installed {name}" for name in installed], *[f"Restored {path}" for path in maintenance.restore(kept)])
    return int(click.get_current_context().invoke(check))


@_command("gc")
@click.option("--keep-versions", type=click.IntRange(min=0), metavar="N", help="Prune all but each name's last N.")
@click.option("--keep-days", type=click.IntRange(0, 10**6), metavar="N", help="Prune those replaced over N days ago.")
@click.option("--dry-run", "-n", is_flag=True, help="Say what would be removed, and remove nothing.")
def collect(kept: Store, keep_versions: int | None, keep_days: int | None, dry_run: bool) -> int:
    """Remove objects that nothing needs, and stale temporary files and caches. It is safe beside running shells.

    Earlier versions all stay, unless an option prunes them. With both options, a version stays if either keeps it.
    """
    try:
        garbage = maintenance.collect(kept, maintenance.Retention(keep_versions, keep_days), dry_run=dry_run)
    except maintenance.Unsafe as refusal:
        for fault in refusal.faults:
            complain(_SYSTEM, explained(kept, fault), FAILED)
        advice = "Nothing was removed, as there is no telling what is still needed\nmend those files, or move them out"
        return complain(_SYSTEM, f"{advice} of the store", FAILED)
    counts = count(len(garbage.objects), "object"), count(len(garbage.versions), "earlier version")
    leftovers, size = count(len(garbage.leftovers), "stale file"), count(garbage.size, "byte")
    _say(f"{'Would remove' if dry_run else 'Removed'} {counts[0]}, {counts[1]} and {leftovers}: {size}")
    return SUCCESS


@_command("export")
@click.argument("file", default="-", type=click.Path(readable=False))
@click.argument("names", nargs=-1, metavar="[NAME]...", shell_complete=saved_names)
@_in_folder
def export(kept: Store, file: str, names: tuple[str, ...], within: str | None) -> None:
    """Write names, with all that they need, to FILE or standard output.

    Given names bring their types, constructors, classes and instances along. With none given, all those of
    the folder and of the folders inside it are written.
    """
    if file == "-" and os.isatty(STDOUT):
        raise click.UsageError("Give a file to write, or redirect the output")
    if file != "-" and os.path.isfile(file) and not EXPORT_MAGIC.startswith(_start(file)):
        raise StoreError(f"{file} is not an export, so it is not overwritten\nthe file comes first, and then the names")
    folder = folder_of(kept, within)
    with kept.lock():
        keys = [key_of(folder, name) for name in names]
        members = selection.with_related(folder, keys, _warn) if keys else selection.everything(kept, folder)
        chunks = archive.encode(members, kept.pool)
    if file == "-":
        for chunk in chunks:
            files.write_all(_SYSTEM, STDOUT, chunk)
        return
    with disk.reporting("write", file):
        files.write_file(_SYSTEM, file, chunks)
    _say(f"Exported {count(len(members), 'name')} to {file}")


@_command("import")
@click.argument("file", default="-", type=click.Path(readable=False))
@click.option("--trust", is_flag=True, help="Accept Python code, which can do anything that you can once it is used.")
@_in_folder
def import_(kept: Store, file: str, trust: bool, within: str | None) -> None:
    """Verify an export, from FILE or standard input, and save its names. What they replace stays in their history."""
    if file == "-" and os.isatty(STDIN):
        raise click.UsageError("Give a file to read, or redirect the input")
    folder, name = changeable_folder(kept, within, must_exist=False), "The input" if file == "-" else file
    with disk.reporting("read", name), open(STDIN if file == "-" else file, "rb", closefd=file != "-") as source:
        start = source.read(len(EXPORT_MAGIC))  # What is no export may have no end.
        exported = archive.Archive.of_bytes(name, start + source.read(-1 if start == EXPORT_MAGIC else 64))
    exported.verify(_read_code, trusted=trust)
    workspace = Workspace(kept.path, _SYSTEM)
    named = archive.unpack(exported, workspace.store, workspace.store.folder_of(folder.origin("")))
    with updating(workspace) as step:
        step.save(named)
    _say(*[signature(member.title, member.entry, member.entry.fixity) for member in exported.members])
    _say(f"Imported {count(len(exported.members), 'name')}")


# Reading and writing


def _start(path: str) -> bytes:
    with disk.reporting("read", path), open(path, "rb") as file:
        return file.read(len(EXPORT_MAGIC))


def _read_code(group: Object) -> tuple[int, list[Ref]]:
    members = encoding.decode(group)
    return len(members), [node for node in tree.walk(*members) if isinstance(node, Ref)]


def _say(*lines: str) -> None:
    files.write_text(_SYSTEM, STDOUT, "".join([visible(line) + "\n" for line in lines]))


def _warn(error: StoreError) -> None:
    files.write_text(_SYSTEM, STDERR, f"warning: {visible(str(error).splitlines()[0])}\n")
