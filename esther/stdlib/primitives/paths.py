"""Paths as text, and the few questions about them that need the file system."""

from __future__ import annotations

import os

from esther.effects.context import Context, reporting
from esther.system import files
from store.model.notation import quote
from store.model.values import Path, failure


def file_name(path: str) -> str:
    return os.path.basename(path.rstrip("/"))


def join(folder: str, name: str) -> Path:
    """Unlike Python's, this never drops either side, so a value that is empty by mistake names no other file."""
    if not name.strip("/"):
        raise failure("argument", f"Cannot join {quote(folder)} and {quote(name)}: the name is empty")
    if not folder:
        hint = 'the working directory is "."'
        raise failure("argument", f'Cannot join "" and {quote(name)}: the folder is empty\n{hint}')
    return Path(f"{folder.rstrip('/')}/{name.lstrip('/')}")


def parent(path: str) -> Path:
    return Path(os.path.dirname(path.rstrip("/") or path) or ".")


def extension(path: str) -> str:
    return os.path.splitext(file_name(path))[1][1:]


def drop_extension(path: str) -> Path:
    return Path(os.path.splitext(path.rstrip("/") or path)[0])


def normalize(path: str) -> Path:
    return Path(os.path.normpath(path).replace("//", "/"))


def absolute(context: Context, path: str) -> Path:
    """A `..` stays, because what it means after a link is not in the text."""
    with reporting("resolve", path):
        parts = files.absolute(context.system, _named(path)).split("/")
    return Path("/" + "/".join(part for part in parts if part not in ("", ".")))


def real(context: Context, path: str) -> Path:
    with reporting("resolve", path):
        return Path(context.system.files.real_path(_named(path)))


def _named(path: str) -> str:
    """The empty path names no file, and must not come to mean the working directory."""
    if not path:
        raise FileNotFoundError("The path is empty")
    return path
