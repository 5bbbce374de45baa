"""Which folder and which names the arguments of `esther store` mean."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from contextlib import suppress

import click

from esther.compiler.diagnostics.spelling import did_you_mean
from esther.session.saving.links import Links
from esther.session.workspace import Workspace
from esther.stdlib import sources
from esther.system.real.system import RealSystem
from store.encoding.entries import Entry, class_key, is_instance_key, type_key
from store.errors import StoreError
from store.names import filenames
from store.names.directory import Store
from store.names.folders import Folder, Name
from store.names.home import default_home


def saved_names(context: click.Context, _: click.Parameter, typed: str) -> list[str]:
    """Complete a name for another shell, which would not quote an operator."""
    try:
        folder = Store(default_home()).inner(context.params.get("within") or "home")
        return sorted([key for key in folder or () if key.startswith(typed) and key.isidentifier()])
    except StoreError:
        return []


def saved_words(context: click.Context, _: click.Parameter, typed: str) -> list[str]:
    """Complete a name for `names_of`, which takes a type or a class without its first word."""
    try:
        folder = folder_of(Store(default_home()), context.params.get("within"))
        words = {key.rpartition(" ")[2] for key in folder if not is_instance_key(key)}
        return sorted([word for word in words if word.startswith(typed) and word.isidentifier()])
    except StoreError:
        return []


def folder_of(kept: Store, within: str | None, *, must_exist: bool = True) -> Folder:
    if within is None:
        return (
            kept.inner(os.path.relpath(Workspace(kept.path, RealSystem()).saving_folder().path, kept.path)) or kept.home
        )
    folder = kept.folder_at(within) if os.path.isabs(within) else kept.inner(within)
    if folder is None or (must_exist and not any(map(os.path.isdir, (folder.path, folder.history.path)))):
        raise StoreError(f"{within} is no folder of names in {kept.path}")
    return folder


def changeable_folder(kept: Store, within: str | None, *, must_exist: bool = True) -> Folder:
    if kept.is_in_library(folder := folder_of(kept, within, must_exist=must_exist)):
        raise StoreError(f"{folder.path} is a library, which only an upgrade changes")
    return folder


def key_of(folder: Folder, name: str) -> str:
    """Find the key that is meant, which may be spelt as its file is, or in brackets. It may have been removed."""
    for key in name, filenames.parse(name)[0], name.removeprefix("(").removesuffix(")"):
        if filenames.is_storable(key) and (folder.files(key) or folder.history.versions(key)):
            return key
    known = [*folder.names(), *folder.history.names()]
    near = [key for key in known if key in (type_key(name), class_key(name))]
    if not near and (note := did_you_mean(name, known)):
        near = [str(note.facts["name"])]
    raise StoreError(f"`{name}` is not in {folder.path}" + (f"\ndid you mean `{near[0]}`?" if near else ""))


def keys_in(words: Sequence[str]) -> list[str]:
    """Join the words of a key that was given without quotes: `type Tree`, `instance + Vec`."""
    keys, rest = [], list(words)
    while rest:
        count = {"type": 2, "class": 2, "instance": 3}.get(rest[0], 1)
        count = count if count <= len(rest) and (rest[0] != "type" or rest[1][:1].isupper()) else 1
        keys.append(" ".join(rest[:count]))
        del rest[:count]
    return keys


def names_of(workspace: Workspace, words: Sequence[str], within: str | None) -> list[Name]:
    """Find names as a shell here would, or in the given folder. They may have been removed."""
    kept = workspace.store
    path = [folder_of(kept, within)]
    if within is None:
        path += [layer for layer in workspace.search_path() if isinstance(layer, Folder)]
        path += map(kept.library, sources.OPTIONAL)
    with kept.lock():
        return list(dict.fromkeys([_name_in(path, key, kept) for key in keys_in(words)]))


def _name_in(path: Sequence[Folder], text: str, kept: Store) -> Name:
    """`Tree` means `type Tree` if there is no such value, and `work/x` is as `users` prints it."""
    spellings = text, text.removeprefix("(").removesuffix(")"), type_key(text), class_key(text)
    for folder in path:
        for key in filter(filenames.is_storable, spellings):
            if folder.files(key):
                return folder.origin(key)
    if found := re.fullmatch(r"([^ ]*\w)/(.+)", text):
        with suppress(StoreError):
            return _name_in([folder_of(kept, found[1])], found[2], kept)
    for key in filter(filenames.is_storable, spellings):
        if path[0].history.versions(key):
            return path[0].origin(key)
    return path[0].origin(key_of(path[0], text))


def defined(name: Name, known: Links) -> Entry:
    if (entry := known.read(name)) is None:
        raise StoreError(f"`{name.key}` is removed\n`esther store undo` brings it back")
    return entry
