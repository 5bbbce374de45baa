"""Follows a caller's path one name at a time, holding each folder open, and checks where it ends.

The kernel is never given that path. It is given one that leads through a held descriptor, so a link that is swapped
in after the check changes nothing. This needs Linux's /proc.
"""

from __future__ import annotations

import errno
import os
import stat
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from esther.system.files import refusal
from esther.system.guarded.policy import Policy, Use

_MOST_LINKS, _LONGEST_PATH = 40, 4095
_HOLDING = getattr(os, "O_PATH", 0) | os.O_NOFOLLOW


class Place:
    """Where a path ends: a `name` in a `folder` that is held open. If there is such a `file`, it is held too."""

    def __init__(self, start: str) -> None:
        self.folder, self.name = os.open(start, _HOLDING & ~os.O_NOFOLLOW), "."
        self.file: int | None = None
        self.real = os.readlink(through(self.folder))

    @property
    def entry(self) -> str:
        """A path for the calls that follow no link in the last name."""
        return f"{through(self.folder)}/{self.name}"

    @property
    def held(self) -> str:
        """A path to the very file that was checked."""
        if self.file is None:
            raise refusal(errno.ENOENT)
        return through(self.file)

    @property
    def status(self) -> os.stat_result | None:
        return None if self.file is None else os.fstat(self.file)

    def look_up(self, name: str) -> None:
        """The folder is asked for its path each time, as it may have been moved."""
        self.name, self.real = name, os.path.normpath(os.path.join(os.readlink(through(self.folder)), name))
        self._drop_file()
        try:
            self.file = os.open(name, _HOLDING, dir_fd=self.folder)
        except FileNotFoundError:
            return

    def enter(self) -> None:
        if self.file is None or not stat.S_ISDIR(os.fstat(self.file).st_mode):
            raise refusal(errno.ENOENT if self.file is None else errno.ENOTDIR)
        left, self.folder, self.file = self.folder, self.file, None
        os.close(left)

    def _drop_file(self) -> None:
        if (file := self.file) is not None:
            self.file = None
            os.close(file)

    def close(self) -> None:
        self._drop_file()
        os.close(self.folder)


def through(descriptor: int) -> str:
    return f"/proc/self/fd/{descriptor}"


@contextmanager
def resolved(policy: Policy, use: Use, path: str, *, follow: bool, pins: Collection[str] = ()) -> Iterator[Place]:
    """Give the place of a path that may be used so. `pins` are paths to folders that the system holds open."""
    if sys.platform != "linux":
        raise policy.denied("use files", "rights to folders need Linux")
    if not path or len(os.fsencode(path)) > _LONGEST_PATH:
        raise refusal(errno.ENAMETOOLONG if path else errno.ENOENT)
    pin = "/".join(path.split("/", 5)[:5])
    start, rest = (pin, path[len(pin) + 1 :]) if pin in pins else ("/" if path[0] == "/" else ".", path)
    place = Place(start)
    try:
        named = os.path.join(place.real, rest)
        try:
            _walk(policy, use, named, place, rest, follow=follow)
        except OSError:
            if not policy.covers("look", place.real):
                raise policy.denied_path(use, named, place.real) from None
            raise
        if not (policy.covers(use, place.real) or (use == "look" and _leads_in(policy, place))):
            raise policy.denied_path(use, named, place.real)
        if use != "look" and (status := place.status) and policy.is_disguised(use, status):
            raise policy.denied(f"{use} {place.real}", "it is another name of a file that no right covers")
        yield place
    finally:
        place.close()


def _walk(policy: Policy, use: Use, named: str, place: Place, path: str, *, follow: bool) -> None:
    pending, links = _names(path, is_callers=True), 0
    while pending:
        name, is_callers = pending.pop()
        if name == "/":
            place.look_up("/")
            place.enter()
            continue
        # That `hidden/..` works would show that the folder is there.
        if name == ".." and is_callers and not (policy.covers("look", place.real) or policy.is_above_start(place.real)):
            raise policy.denied_path(use, named)
        place.look_up(name)
        mode = status.st_mode if (status := place.status) else 0
        if pending and (policy.is_private(place.real) or (status and policy.is_disguised("read", status))):
            raise policy.denied_path(use, named, place.real)
        if stat.S_ISLNK(mode) and (pending or follow):
            if policy.is_private(place.real):
                raise policy.denied_path(use, named, place.real)
            if (links := links + 1) > _MOST_LINKS:
                raise refusal(errno.ELOOP)
            pending += _names(os.readlink("", dir_fd=place.file), is_callers=policy.covers("write", place.real))
            place.look_up(".")
        elif pending:
            place.enter()


def _names(path: str, *, is_callers: bool) -> list[tuple[str, bool]]:
    """Return the names of a path, last first, each with whether the caller can have chosen it."""
    names = [*"/" * path.startswith("/"), *filter(None, path.split("/"))]
    return [(name, is_callers) for name in reversed(names + ["."] * (path.endswith("/") or not names))]


def _leads_in(policy: Policy, place: Place) -> bool:
    """A link such as /bin may be looked at, if what it leads to may."""
    is_link = (status := place.status) is not None and stat.S_ISLNK(status.st_mode)
    return is_link and not policy.is_private(place.real) and policy.allows("look", place.real)
