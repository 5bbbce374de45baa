"""Changes any number of names in one atomic step. The caller holds `Store.writing`.

All that can fail for lack of space is done first, and harms nothing: the objects are written, the new files are put
beside the old ones, and those are linked into the history. What remains is to rename files.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress

from store import disk
from store.encoding import files
from store.encoding.entries import Entry, Fixity
from store.encoding.files import TypedFile
from store.names import filenames, journal, steps
from store.names.directory import Store
from store.names.folders import Folder, Name, require_storable
from store.names.history import Version
from store.names.journal import Move
from store.names.users import Users

Change = Entry | Version | None
"""What a name becomes: a new entry, one of its earlier versions, or nothing."""


def commit(
    store: Store,
    changes: Mapping[Name, Change],
    users: Users | None = None,
    *,
    undoing: Iterable[Version] | None = None,
) -> None:
    """An undo marks as undone the versions that it replaces, and those that it is given."""
    users = users or Users(store, changes)
    saved = {name: change for name, change in changes.items() if isinstance(change, Entry)}
    for name, entry in saved.items():
        require_storable(name.key, entry.fixity)
    if saved:
        store.pool.persist_closure(store.home.shared_roots(saved.values()))
    restored = {name: TypedFile.open(each.path).entry for name, each in changes.items() if isinstance(each, Version)}
    with ExitStack() as on_failure:
        moves = [version.undoing() for version in undoing or ()]
        members = []
        for name, change in changes.items():
            folder = store.folder_of(name)
            path, chunks = _file(folder, name.key, change)
            old = [each for each, _ in folder.files(name.key)]
            if old == ([path] if path else []) and undoing is None and (not path or _holds(path, chunks)):
                continue
            if path:
                disk.make_folder(folder.path)
                temporary = disk.write_beside(path, chunks)
                on_failure.callback(disk.remove, temporary)
            kept = [folder.history.keep(name.key, each) for each in reversed(old)]
            moves += [version.undoing() for version in kept if undoing is not None]
            moves += [(each, "") for each in old if each != path] + ([(temporary, path)] if path else [])
            members.append(steps.Member(name, kept[-1].number if kept else 0, files.checksum(chunks)))
        if undoing is None:
            steps.record(store, members)
        _move(store, moves, on_failure)
    users.add(saved | restored)


def _move(store: Store, moves: list[Move], on_failure: ExitStack) -> None:
    if len(moves) <= 1:
        journal.apply(moves)
        on_failure.pop_all()
        return
    for folder in {os.path.dirname(source) for source, _ in moves}:
        disk.sync(folder)
    with store.lock(shared=False):
        try:
            journal.commit(store.path, moves)
        finally:
            if journal.is_pending(store.path):  # The next shell needs the new files, to finish the step.
                on_failure.pop_all()
    on_failure.pop_all()


def _file(folder: Folder, key: str, change: Change) -> tuple[str, list[bytes]]:
    """Return the path and the contents of a name's new file, or neither."""
    fixity: Fixity | None
    if change is None:
        return "", []
    if isinstance(change, Entry):
        fixity, chunks = change.fixity, files.encode(change, folder.own_objects(change))
    else:
        file = TypedFile.open(change.path)
        fixity, chunks = change.fixity(key), [file.read(file.size, 0)]
    return os.path.join(folder.path, filenames.file_name(key, fixity)), chunks


def _holds(path: str, chunks: list[bytes]) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        return all(file.read(len(chunk)) == chunk for chunk in chunks) and not file.read(1)
    return False
