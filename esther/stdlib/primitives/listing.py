"""What folders hold, and what is known about a file, as records."""

from __future__ import annotations

import os
import stat
from collections.abc import Callable, Iterator, Sequence
from grp import getgrgid
from pwd import getpwuid

from esther.effects import streams
from esther.effects.context import Context, reporting
from esther.formats.times import nearest_time
from esther.stdlib.primitives.paths import file_name
from esther.system import files
from esther.system.interface import System
from store.model.values import Path, Raised, Value, make_list

Record = dict[str, Value]
_KINDS = {stat.S_IFREG: "file", stat.S_IFDIR: "dir", stat.S_IFLNK: "link"}


def owner_name(look_up: Callable[[int], Sequence[object]], number: int) -> str:
    """Return the name of a user or a group, or its number if it has none."""
    try:
        return str(look_up(number)[0])
    except KeyError:
        return str(number)


def _kind(status: os.stat_result) -> str:
    return _KINDS.get(stat.S_IFMT(status.st_mode), "other")


def _entry(path: str, status: os.stat_result) -> Record:
    return {
        "name": file_name(path) or path,
        "path": Path(path),
        "kind": _kind(status),
        "size": status.st_size,
        "modified": nearest_time(status.st_mtime_ns),
    }


def _entries(system: System, folder: str, shown: str) -> Iterator[Record]:
    """Their paths start with `shown`. A file that vanishes while this runs is left out."""
    for name in sorted(system.files.list_directory(folder)):
        if status := files.status_if_any(system, os.path.join(folder, name), follow=False):
            yield _entry(os.path.join(shown, name), status)


def _top_entries(system: System, path: str) -> list[Record]:
    status = system.files.stat(path)
    return list(_entries(system, path, path)) if _kind(status) == "dir" else [_entry(path, status)]


def entries(context: Context, path: str) -> Value:
    with reporting("list", path):
        return make_list(_top_entries(context.system, path))


@streams.source
def walk(context: Context, top: str) -> streams.Batches:
    """Like `find`, this goes on past a folder that it may not read, and fails at the end."""
    system = context.system
    with reporting("list", top):
        pending = _top_entries(system, top)[::-1]
        origin = "" if os.path.isabs(top) else system.files.working_directory()
    failure: Raised | None = None
    yield ()
    while pending:
        entry = pending.pop()
        yield [entry]
        if entry["kind"] == "dir":
            try:
                pending += reversed(_entries_if_any(system, os.path.join(origin, entry["path"]), entry["path"]))
            except Raised as refused:
                failure = failure or refused
    if failure:
        raise failure


def _entries_if_any(system: System, folder: str, shown: str) -> list[Record]:
    """The reader of a walk may have removed the folder, or put something else in its place."""
    with reporting("list", shown):
        try:
            return (
                list(_entries(system, folder, shown)) if _kind(system.files.stat(folder, follow=False)) == "dir" else []
            )
        except (FileNotFoundError, NotADirectoryError):
            return []


def glob(context: Context, pattern: str) -> Value:
    from esther.system import globbing

    return make_list([Path(path) for path in globbing.expand(context.system, globbing.without_groups(pattern))])


def details(context: Context, follow: bool, path: str) -> Record:
    with reporting("find", path):
        status = context.system.files.stat(path, follow=follow)
    return _entry(path, status) | {
        "accessed": nearest_time(status.st_atime_ns),
        "mode": f"{stat.S_IMODE(status.st_mode):03o}",
        "user": owner_name(getpwuid, status.st_uid),
        "group": owner_name(getgrgid, status.st_gid),
        "links": status.st_nlink,
    }


def kind(context: Context, path: str) -> str:
    """Return the kind of what a path leads to, or nothing. A folder that may not be searched is a failure."""
    with reporting("find", path):
        status = files.status_if_any(context.system, path)
    return _kind(status) if status else ""


def link_target(context: Context, path: str) -> Path:
    with reporting("read the link", path):
        if _kind(context.system.files.stat(path, follow=False)) != "link":
            raise OSError("It is not a symbolic link")
        return Path(context.system.files.read_link(path))
