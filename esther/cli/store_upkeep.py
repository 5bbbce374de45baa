"""`esther store`: keeping the store sound, and moving names between stores."""

from __future__ import annotations

import os

import click

from esther.cli.store_arguments import changeable_folder, folder_of, key_of, saved_names
from esther.cli.store_group import SYSTEM, command, in_folder, say, warn
from esther.cli.store_wording import count, explained, signature
from esther.compiler.diagnostics.render import headline
from esther.library.text import exports
from esther.library.verification import Verification
from esther.session.outcome import FAILED, SUCCESS, complain
from esther.session.saving.update import updating
from esther.session.workspace import Workspace
from esther.system import files
from esther.system.interface import STDIN, STDOUT
from store import disk
from store.encoding.files import EXPORT_MAGIC
from store.errors import StoreError
from store.names.directory import Store
from store.upkeep import archive, maintenance, selection


@command("check")
def check(kept: Store) -> int:
    """Verify every name, earlier version and object, and list what is damaged, ill typed or missing. Nothing is run."""
    checked = maintenance.check(kept, verification := Verification(kept.pool.read))
    for fault in checked.faults:
        say(*headline(explained(kept, fault)).split("\n"))
    believed = f" (with those inside names, {verification.believed:,} only believed)"
    counts = (
        count(checked.names, "name"),
        count(checked.versions, "earlier version"),
        count(checked.objects, "object") + believed * bool(verification.believed),
    )
    verdict = count(len(checked.faults), "fault") if checked.faults else "all sound"
    say(f"Checked {counts[0]}, {counts[1]} and {counts[2]}: {verdict}")
    return FAILED if checked.faults else SUCCESS


@command("repair")
def repair(kept: Store) -> int:
    """Install the library again, restore lost objects from copies in the store, and check. No name of yours changes."""
    installed = Workspace(kept.path, SYSTEM).libraries.reinstall()
    say(*[f"Installed {name}" for name in installed], *[f"Restored {path}" for path in maintenance.restore(kept)])
    return int(click.get_current_context().invoke(check))


@command("gc")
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
            complain(SYSTEM, explained(kept, fault), FAILED)
        advice = "Nothing was removed, as there is no telling what is still needed\nmend those files, or move them out"
        return complain(SYSTEM, f"{advice} of the store", FAILED)
    counts = count(len(garbage.objects), "object"), count(len(garbage.versions), "earlier version")
    leftovers, size = count(len(garbage.leftovers), "stale file"), count(garbage.size, "byte")
    say(f"{'Would remove' if dry_run else 'Removed'} {counts[0]}, {counts[1]} and {leftovers}: {size}")
    return SUCCESS


@command("export")
@click.argument("file", default="-", type=click.Path(readable=False))
@click.argument("names", nargs=-1, metavar="[NAME]...", shell_complete=saved_names)
@in_folder
def export(kept: Store, file: str, names: tuple[str, ...], within: str | None) -> None:
    """Write names, with all that they need, to FILE or standard output.

    Given names bring their types, constructors, classes and instances along. With none given, all those of
    the folder and of the folders inside it are written. All else that they use goes inside them, with its source.
    """
    if file == "-" and os.isatty(STDOUT):
        raise click.UsageError("Give a file to write, or redirect the output")
    if file != "-" and os.path.isfile(file) and not EXPORT_MAGIC.startswith(_start(file)):
        raise StoreError(f"{file} is not an export, so it is not overwritten\nthe file comes first, and then the names")
    workspace = Workspace(kept.path, SYSTEM)
    folder, _ = folder_of(kept := workspace.store, within), workspace.library  # Installing that takes the lock.
    with kept.lock():
        keys = [key_of(folder, name) for name in names]
        members = selection.with_related(folder, keys, warn) if keys else selection.everything(kept, folder)
        chunks = exports.encode(exports.detached(members, folder, workspace), kept.pool)
    if file == "-":
        for chunk in chunks:
            files.write_all(SYSTEM, STDOUT, chunk)
        return
    with disk.reporting("write", file):
        files.write_file(SYSTEM, file, chunks)
    say(f"Exported {count(len(members), 'name')} to {file}")


@command("import")
@click.argument("file", default="-", type=click.Path(readable=False))
@click.option("--trust", is_flag=True, help="Accept Python code, which can do anything that you can once it is used.")
@in_folder
def import_(kept: Store, file: str, trust: bool, within: str | None) -> None:
    """Verify an export, from FILE or standard input, and save its names. What they replace stays in their history."""
    if file == "-" and os.isatty(STDIN):
        raise click.UsageError("Give a file to read, or redirect the input")
    folder, name = changeable_folder(kept, within, must_exist=False), "The input" if file == "-" else file
    with disk.reporting("read", name), open(STDIN if file == "-" else file, "rb", closefd=file != "-") as source:
        start = source.read(len(EXPORT_MAGIC))  # What is no export may have no end.
        data = start + source.read(-1 if start == EXPORT_MAGIC else 64)
    exported = exports.opened(name, data, trusted=trust)
    workspace = Workspace(kept.path, SYSTEM)
    named = archive.unpack(exported, workspace.store, workspace.store.folder_of(folder.origin("")))
    with updating(workspace) as step:
        step.save(named)
    say(*[signature(member.title, member.entry, member.entry.fixity) for member in exported.members])
    say(f"Imported {count(len(exported.members), 'name')}")


@command("dump")
@click.argument("target", metavar="FOLDER", type=click.Path(readable=False))
@click.option("--force", is_flag=True, help="Overwrite and remove dumped files even if they have changes of their own.")
@in_folder
def dump(kept: Store, target: str, force: bool, within: str | None) -> None:
    """Write the names as .est files for git, one for each definition. `esther install FOLDER` reads them.

    Dumping again removes the files of names that have gone. It loses no change there that was not installed.
    """
    from esther.library.text.dump import dump as write

    workspace = Workspace(kept.path, SYSTEM)
    report = write(workspace, folder_of(workspace.store, within), target, is_forced=force)
    for warning in report.warnings:
        warn(StoreError(warning))
    changes = f"{count(len(report.written), 'file')} written, {len(report.removed):,} removed"
    say(f"Dumped {count(report.names, 'name')} to {target}: {changes}")


def _start(path: str) -> bytes:
    with disk.reporting("read", path), open(path, "rb") as file:
        return file.read(len(EXPORT_MAGIC))
