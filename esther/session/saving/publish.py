"""Saves what a line defines, in the folder that the shell saves to."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from msgspec.structs import replace

from esther.compiler.syntax.bare_commands import BUILT_IN
from esther.session.saving.update import Update, updating
from esther.session.state import SessionState
from esther.system import files
from esther.system.interface import STDERR
from store.encoding.entries import Entry, ValueName
from store.model import types
from store.names.folders import Name


def publish(
    declared: Mapping[str, Entry | None], session: SessionState, type_text: str = "",
    announce: Callable[[], None] = lambda: None,
) -> None:  # fmt: skip
    """Save names to the store, where they take the place of this shell's own. None removes a name.

    In a dry run they last for this shell only, and so do the new versions of their users. `type_text` is the type that
    was given for a value that has no source. `announce` is called once the names are saved.
    """
    workspace, folder = session.workspace, session.workspace.saving_folder()
    named = {folder.origin(key): entry for key, entry in declared.items()}

    def with_types(update: Update) -> dict[Name, Entry | None]:
        return {name: entry and _with_types(name, entry, type_text, update, session) for name, entry in named.items()}

    def saved() -> None:
        for key in declared:
            session.names.entries.pop(key, None)
        announce()

    def write() -> None:
        warnings = hiding_warnings([key for key, entry in declared.items() if entry and not folder.files(key)], session)
        with updating(workspace, saved) as update:
            update.save(with_types(update))
        files.write_text(workspace.system, STDERR, "".join([warning + "\n" for warning in warnings]))

    if declared and not workspace.system.files.write_store(write, declared):
        (update := Update(workspace)).save(with_types(update))
        update.follow()
        announce()
        update.report()
        session.names.entries |= {
            name.key: entry for name, entry in update.changes.items() if entry and name.folder == folder.name
        }


def _with_types(name: Name, entry: Entry, type_text: str, update: Update, session: SessionState) -> Entry:
    """Note which saved types a snapshot follows. It may get a synonym from the version that it replaces."""
    type_ = entry.meaning.scheme.body if isinstance(entry.meaning, ValueName) else types.UNIT
    if entry.definitions != () or not (types.digests(type_) or types.records(type_)):
        return entry
    from esther.session.saving.type_links import TypeLinks

    text = f"{entry.source} {type_text} {name.key}"
    return replace(entry, follows=TypeLinks(update, name.folder).certain(type_, text, session.names.entries))


def hiding_warnings(new: list[str], session: SessionState) -> list[str]:
    workspace = session.workspace
    programs = workspace.store.programs, workspace.library
    with workspace.store.lock():
        built_in = [
            f"warning: `{key}` is a built-in, which a line that starts with it may run; `({key})` is always yours"
            for key in new
            if key in BUILT_IN
        ]
        return built_in + [
            f"warning: `{key}` now hides the program of that name; `!{key}` runs that, and "
            f"`esther store rm {key}` undoes this"
            if is_external
            else f"warning: `{key}` now hides the library's name"
            for key in new
            if " " not in key
            and key not in BUILT_IN
            and (
                (is_external := key.isidentifier() and workspace.is_program(key))
                or any(each.get(key) for each in programs)
            )
        ]
