"""Goes back to earlier versions. Their users follow, as after any other change."""

from __future__ import annotations

from contextlib import suppress

from esther.session.saving.update import updating
from esther.session.workspace import Workspace
from store.encoding.entries import Entry, is_instance_key
from store.encoding.files import TypedFile
from store.errors import StoreError
from store.names import revisions
from store.names.directory import Store
from store.names.folders import Name
from store.names.history import Version


def undo(workspace: Workspace, name: Name, number: int | None = None) -> dict[Name, tuple[Version, Entry] | None]:
    """Take back the last step that changed a name, or else save one of its versions anew. Return what names became."""
    store = workspace.store
    with updating(workspace) as update:
        versions = revisions.before_last_step(store, name) if number is None else _with_unit(store, name, number)
        restored = {
            each: (version, revisions.verified(store.folder_of(each), each.key, version)) if version else None
            for each, version in versions.items()
        }
        update.restore(restored, is_undo=number is None)
    return restored


def _with_unit(store: Store, name: Name, number: int) -> dict[Name, Version | None]:
    """A version comes with those that were declared with it, such as the constructors of a type."""
    folder, found = store.folder_of(name), revisions.numbered(store, name, number)
    versions: dict[Name, Version | None] = {name: found}
    definitions = revisions.verified(folder, name.key, found).definitions
    keys = (
        definitions[0].keys if definitions and name.key in definitions[0].keys and not is_instance_key(name.key) else ()
    )
    for key in [key for key in keys if key != name.key]:
        for version in revisions.log(folder, key).versions:
            with suppress(StoreError):
                if TypedFile.open(version.path).entry.definitions == definitions:
                    versions[folder.origin(key)] = version
    return versions
