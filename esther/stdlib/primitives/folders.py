"""Making and removing files and folders, and changing their modes and times."""

from __future__ import annotations

import os
import re
import stat
from collections.abc import Generator
from contextlib import ExitStack, closing, suppress
from functools import reduce
from operator import or_
from typing import NamedTuple

from esther.effects.context import Context, reporting
from esther.runtime.opaque import nanoseconds_of
from esther.runtime.world import perform
from esther.stdlib.primitives.paths import file_name
from esther.system import files
from esther.system.interface import System
from famke.signals.handlers import uninterrupted
from store.model.notation import quote
from store.model.values import Path, Value, apply, failure

_CLASSES = {"u": 0o4700, "g": 0o2070, "o": 0o1007, "a": 0o7777}
_PERMISSIONS = {"r": 0o444, "w": 0o222, "x": 0o111, "s": 0o6000, "t": 0o1000}


def is_folder(system: System, path: str, *, follow: bool = True) -> bool:
    status = files.status_if_any(system, path, follow=follow)
    return status is not None and stat.S_ISDIR(status.st_mode)


def make(context: Context, path: str) -> None:
    with reporting("make the folder", path):
        context.system.files.make_directory(path)


def make_all(context: Context, path: str) -> None:
    system, missing, above = context.system, [path], os.path.dirname(path.rstrip("/"))
    with reporting("make the folder", path):
        while above and files.status_if_any(system, above) is None:
            missing.append(above)
            above = os.path.dirname(above)
        for folder in reversed(missing):
            try:
                system.files.make_directory(folder)
            except OSError:
                if not is_folder(system, folder):
                    raise


def make_temporary(context: Context) -> Path:
    system = context.system
    parent = system.processes.environment().get("TMPDIR") or "/tmp"
    with reporting("make a folder in", parent):
        path = os.path.join(files.absolute(system, parent), f"esther-{os.urandom(8).hex()}")
        system.files.make_directory(path, 0o700)
    return Path(path)


def with_temporary(context: Context, use: Value) -> Value:
    made: list[str] = []

    def remove_all() -> None:
        with uninterrupted():
            for path in made:
                delete_tree(context.system, path, unlock=True)

    with context.open_scope() as scope:
        scope.defer(context.waiter, remove_all)
        with uninterrupted():
            made.append(make_temporary(context))
        return scope.finish(perform(apply((use, use := None)[0], (made[0],)), context))


def make_link(context: Context, target: str, path: str) -> None:
    with reporting("link to", target), reporting("make the link", path):
        context.system.files.make_link(target, path)


def touch(context: Context, path: str) -> None:
    system = context.system
    with reporting("touch", path):
        if files.status_if_any(system, path):
            system.files.set_modified(path, None)
        else:
            system.files.close(system.files.open(path, os.O_WRONLY | os.O_CREAT))


def set_modified(context: Context, time: Value, path: str) -> None:
    with reporting("set the time of", path):
        context.system.files.set_modified(path, nanoseconds_of(time))


def set_mode(context: Context, mode: str, path: str) -> None:
    with reporting("set the mode of", path):
        context.system.files.change_mode(
            path, changed_mode(context.system, stat.S_IMODE(context.system.files.stat(path).st_mode), mode)
        )


def changed_mode(system: System, mode: int, change: str) -> int:
    if re.fullmatch("0?[0-7]{3,4}", change):
        return int(change, 8)
    for clause in change.split(","):
        if not (parts := re.fullmatch("([ugoa]*)([-+=])([rwxst]*)", clause)):
            raise failure("argument", f'{quote(change)} is not a mode\nwrite one like "644" or "u+x,go-w"')
        classes = _bits(_CLASSES, parts[1])
        rights = _bits(_PERMISSIONS, parts[3]) & (classes or ~system.files.umask())
        kept = mode & ~(classes or 0o7777) if parts[2] == "=" else mode
        mode = kept & ~rights if parts[2] == "-" else kept | rights
    return mode


def _bits(table: dict[str, int], letters: str) -> int:
    return reduce(or_, [table[letter] for letter in letters], 0)


def remove(context: Context, path: str) -> None:
    with reporting("remove", path):
        if is_folder(context.system, path, follow=False):
            raise IsADirectoryError("Is a directory\n`rmdir` removes an empty folder, and `rmTree` a full one")
        context.system.files.unlink(path)


def remove_empty(context: Context, path: str) -> None:
    with reporting("remove", path):
        context.system.files.remove_directory(path)


def remove_tree(context: Context, path: str) -> None:
    if file_name(path) in ("", ".", ".."):
        raise failure("io", f"Will not remove {quote(path)}: the path must end in the name of what is to go")
    bare = path.rstrip("/")  # With the slash, a link would be followed.
    with reporting("remove", path):
        if (bare != path or "//" in path) and is_folder(context.system, bare, follow=False):
            hint = f"if all of {quote(os.path.normpath(path))} is to go, write that, or use `normalizePath`"
            raise failure("io", f"Will not remove {quote(path)}: a name after a slash is empty\n{hint}")
    delete_tree(context.system, bare)


def remove_temporary(context: Context, path: str) -> None:
    delete_tree(context.system, path, unlock=True)


def delete_tree(system: System, top: str, *, unlock: bool = False) -> None:
    """Remove a tree, following no link. To `unlock` is to overrule the modes of its folders."""
    with closing(traverse(system, top, "remove", unlock=unlock)) as entries:
        for entry in entries:
            with reporting("remove", entry.shown), suppress(FileNotFoundError):
                if not stat.S_ISDIR(entry.status.st_mode):
                    system.files.unlink(entry.path)
                elif entry.is_done:
                    system.files.remove_directory(entry.path)


class Entry(NamedTuple):
    """`path` reaches it through folders that are held open, and `shown` is its name for the user."""

    shown: str
    path: str
    status: os.stat_result
    is_done: bool = False


def traverse(system: System, top: str, verb: str, *, unlock: bool = False) -> Generator[Entry, None, None]:
    """Yield a tree, each folder before what it holds and again when that `is_done`. What vanishes is left out.

    Nobody who swaps a folder for a link meanwhile can lead this out of the tree.
    """
    pending: list[tuple[str, str] | Entry] = [(top, top)]
    held: list[ExitStack] = []
    try:
        while pending:
            if isinstance(item := pending.pop(), Entry):
                held.pop().close()
                yield item
                continue
            shown, path = item
            with reporting(verb, shown), suppress(FileNotFoundError):
                yield (entry := Entry(shown, path, system.files.stat(path, follow=False)))
                if stat.S_ISDIR(entry.status.st_mode):
                    held.append(ExitStack())
                    pending.append(entry._replace(is_done=True))
                    inside = held[-1].enter_context(system.files.pinned(path))
                    if unlock and not system.files.access(inside, os.R_OK | os.W_OK | os.X_OK):
                        system.files.change_mode(inside, 0o700)
                    names = sorted(system.files.list_directory(inside), reverse=True)
                    pending += [(os.path.join(shown, name), os.path.join(inside, name)) for name in names]
    finally:
        for each in held:
            each.close()
