"""Copying and moving. A destination that is a folder means a name inside it, and no file is put over itself."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from esther.effects.context import Context, reporting
from esther.effects.progress import BYTES
from esther.stdlib.primitives.folders import delete_tree, is_folder, traverse
from esther.stdlib.primitives.paths import file_name
from esther.system import files
from esther.system.interface import System
from store.model.notation import quote
from store.model.values import Moved, Raised


def copy(context: Context, source: str, destination: str) -> None:
    system = context.system
    with _transfer(system, "copy", source, destination) as target:
        if is_folder(system, source):
            raise OSError("Is a directory\n`cpTree` copies a folder")
        _copy_contents(context, source, source, target)


def copy_tree(context: Context, source: str, destination: str) -> None:
    system = context.system
    with _transfer(system, "copy", source, destination) as target:
        _check_outside(system, source, target)
        _copy_tree(context, source, target)


def move(context: Context, source: str, destination: str) -> None:
    system = context.system
    with _transfer(system, "move", source, destination) as target:
        _check_distinct(system, source, target, follow=False)
        _check_outside(system, source, target)
        try:
            system.files.rename(source, target)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
            _move_across(context, source, target)


@contextmanager
def _transfer(system: System, verb: str, source: str, destination: str) -> Iterator[str]:
    """Give the name that the source is to get."""
    with reporting(verb, source):
        system.files.stat(source, follow=False)
    with reporting(f"{verb} {quote(source)} to", destination):
        name = "." if file_name(source) == ".." else file_name(source)
        yield os.path.join(destination, name) if is_folder(system, destination) else destination


def _check_distinct(system: System, source: str, target: str, *, follow: bool) -> None:
    """Moving a link over the file that it leads to would also lose the file."""
    if old := files.status_if_any(system, target, follow=follow):
        for is_followed in (False, True):
            status = files.status_if_any(system, source, follow=is_followed)
            if status and os.path.samestat(status, old):
                raise OSError("They are the same file")


def _check_outside(system: System, source: str, target: str) -> None:
    if is_folder(system, source, follow=False):
        outer, inner = (os.path.join(system.files.real_path(path), "") for path in (source, target))
        if inner.startswith(outer):
            raise OSError("A folder cannot go into itself")


def _copy_contents(context: Context, shown: str, source: str, target: str, flags: int = 0) -> None:
    system = context.system
    _check_distinct(system, source, target, follow=True)
    with files.opened(system, source, os.O_RDONLY | flags) as original:
        status = system.files.status(original)
        mode = status.st_mode & 0o777 if stat.S_ISREG(status.st_mode) else 0o666
        with (
            context.progress.task(shown, status.st_size, BYTES) as task,
            files.writing(system, target, mode=mode) as duplicate,
        ):
            for chunk in task.counting(files.contents(system, original)):
                files.write_all(system, duplicate, chunk)
                context.waiter.flush()  # The timer that would do so counts only the shell's own computing.


def _copy_tree(context: Context, top: str, top_target: str) -> None:
    """Copy a tree with its links, modes and times. A folder gets its mode last, as that may forbid filling it."""
    system = context.system
    made = set()
    with closing(traverse(system, top, "copy")) as entries:
        for shown, source, status, is_done in entries:
            target = top_target if shown == top else os.path.join(top_target, shown.removeprefix(top).lstrip("/"))
            with reporting(f"copy {quote(shown)} to", target):
                if stat.S_ISLNK(status.st_mode):
                    _copy_link(system, source, target)
                elif stat.S_ISREG(status.st_mode):
                    _copy_contents(context, shown, source, target, os.O_NOFOLLOW)
                    _copy_metadata(system, source, target, status)
                elif not stat.S_ISDIR(status.st_mode):
                    raise OSError("It is not a file, a folder or a link")
                elif is_done and target in made:
                    _copy_metadata(system, source, target, status)
                elif not is_folder(system, target, follow=False):
                    system.files.make_directory(target, 0o700)
                    made.add(target)


def _copy_metadata(system: System, source: str, target: str, status: os.stat_result) -> None:
    files.copy_permissions(system, target, source, status)
    system.files.set_modified(target, status.st_mtime_ns)


def _copy_link(system: System, source: str, target: str) -> None:
    _check_distinct(system, source, target, follow=False)
    if files.status_if_any(system, target, follow=False):
        system.files.unlink(target)
    system.files.make_link(system.files.read_link(source), target)


def _move_across(context: Context, source: str, target: str) -> None:
    """The copy appears whole or not at all, and only then does the original go."""
    system, bare = context.system, source.rstrip("/")
    if file_name(source) in ("", ".", "..") or (bare != source and not is_folder(system, bare, follow=False)):
        raise files.refusal(errno.EINVAL)
    staging = files.staging_name(target.rstrip("/"))
    try:
        _copy_tree(context, bare, staging)
        system.files.rename(staging, target)
    except Moved:
        raise
    except BaseException:
        with suppress(Raised):
            delete_tree(system, staging, unlock=True)
        raise
    delete_tree(system, bare)
