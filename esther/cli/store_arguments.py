"""Which folder and which names the arguments of `esther store` mean."""

from __future__ import annotations

import os

import click

from esther.compiler.diagnostics.spelling import did_you_mean
from esther.session.workspace import Workspace
from esther.system.real.system import RealSystem
from store.encoding.entries import class_key, type_key
from store.errors import StoreError
from store.names import filenames
from store.names.directory import Store
from store.names.folders import Folder
from store.names.home import default_home


def saved_names(context: click.Context, _: click.Parameter, typed: str) -> list[str]:
    """Complete a name for another shell, which would not quote an operator."""
    try:
        folder = Store(default_home()).inner(context.params.get("within") or "home")
        return sorted([key for key in folder or () if key.startswith(typed) and key.isidentifier()])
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
