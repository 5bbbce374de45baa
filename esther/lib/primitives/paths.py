"""Paths as text, and the few questions about them that need the file system."""

from __future__ import annotations

import os

from esther.lib.context import Context, reporting
from esther.runtime.primitive import action, pure
from esther.system import files
from store.values import Path


def name_of(path: str) -> str:
    return os.path.basename(path.rstrip("/"))


@pure
def join(folder: str, name: str) -> Path:
    """Unlike Python's, this never drops the folder."""
    return Path(f"{folder.rstrip('/')}/{name.lstrip('/')}" if folder else name)


@pure
def file_name(path: str) -> str:
    return name_of(path)


@pure
def parent(path: str) -> Path:
    return Path(os.path.dirname(path.rstrip("/") or path) or ".")


@pure
def extension(path: str) -> str:
    return os.path.splitext(name_of(path))[1][1:]


@pure
def drop_extension(path: str) -> Path:
    return Path(os.path.splitext(path.rstrip("/") or path)[0])


@pure
def normalize(path: str) -> Path:
    return Path(os.path.normpath(path).replace("//", "/"))


@action
def absolute(context: Context, path: str) -> Path:
    """A `..` stays, because what it means after a link is not in the text."""
    with reporting("resolve", path):
        parts = files.absolute(context.system, path or ".").split("/")
    return Path("/" + "/".join(part for part in parts if part not in ("", ".")))


@action
def real(context: Context, path: str) -> Path:
    with reporting("resolve", path):
        return Path(context.system.real_path(path))
