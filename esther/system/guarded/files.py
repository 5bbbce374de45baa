"""A limited caller's files. What is open was checked when it was opened, so calls on descriptors pass."""

from __future__ import annotations

import errno
import os
import re
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from typing import TypeVar

from esther.system.files import refusal, standard_descriptor
from esther.system.guarded.policy import Policy, Use, shown
from esther.system.guarded.resolution import Place, resolved
from esther.system.guarded.wrappers import Limited
from esther.system.interface import PosixFiles

_T = TypeVar("_T")
_SET_ID = stat.S_ISUID | stat.S_ISGID
_WRITING = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC
_HARMLESS_DEVICES = ("/dev/null", "/dev/zero", "/dev/full", "/dev/random", "/dev/urandom")
_TO_OWN_STREAMS = re.compile(r"/dev(/null|/stdin|/stdout|/stderr|/fd(/[012])?)?|/proc(/self(/fd(/[012])?)?)?")


class LimitedFiles(Limited):
    PASSED = frozenset({
        "pipe", "read", "write", "seek", "sync", "close", "status", "set_blocking", "is_inheritable", "poll",
        "close_channels", "close_input", "divert_output", "working_directory", "umask", "duplicate", "duplicate_to",
        "open_data", "unread",
    })  # fmt: skip

    def __init__(self, below: PosixFiles, policy: Policy) -> None:
        super().__init__(below, policy)
        self._below = below
        self._pins: set[str] = set()

    def _at(self, use: Use, path: str, *, follow: bool = True) -> AbstractContextManager[Place]:
        return resolved(self._policy, use, path, follow=follow, pins=self._pins)

    @contextmanager
    def _entry(self, path: str) -> Iterator[tuple[Place, str]]:
        """Give a name that is to be made, removed or renamed. A slash after it is left for the kernel to judge."""
        with self._at("write", bare := path.rstrip("/") or path, follow=False) as place:
            yield place, place.entry + "/" * (bare != path)

    # Opening

    def open(self, path: str, flags: int, mode: int = 0o666) -> int:
        return self.opening(path, flags, partial(self._below.open, mode=mode & ~_SET_ID))

    def opening(self, path: str, flags: int, open_: Callable[[str, int], _T]) -> _T | int:
        if path == os.devnull:
            return open_(path, flags)
        # To open one of these anew could turn reading into writing.
        if (standard := standard_descriptor(_as_self(path))) is not None:
            return self._below.duplicate(standard)
        follow = not flags & os.O_NOFOLLOW and not (flags & os.O_CREAT and flags & os.O_EXCL)
        with self._at("write" if flags & _WRITING else "read", path, follow=follow) as place:
            if (status := place.status) is None or stat.S_ISLNK(status.st_mode):
                return open_(place.entry, flags | os.O_NOFOLLOW)
            if (stat.S_ISBLK(status.st_mode) or stat.S_ISCHR(status.st_mode)) and place.real not in _HARMLESS_DEVICES:
                raise self._policy.denied(f"open the device {shown(place.real)}")
            if flags & _WRITING and stat.S_ISREG(status.st_mode) and status.st_mode & _SET_ID:
                raise self._policy.denied(f"write the set-id program {shown(place.real)}")
            return open_(place.held, flags & ~os.O_NOFOLLOW)

    @contextmanager
    def pinned(self, folder: str) -> Iterator[str]:
        with self._at("read", folder, follow=False) as place:
            if not stat.S_ISDIR(self._below.stat(held := place.held).st_mode):
                raise refusal(errno.ENOTDIR)
            self._pins.add(held)
            try:
                yield held
            finally:
                self._pins.discard(held)

    def native_path(self, path: str, *, to_write: bool) -> str | None:
        """A name that has been checked may lead elsewhere by the time that it is opened."""
        return None

    # Looking and reading

    def stat(self, path: str, *, follow: bool = True) -> os.stat_result:
        if _is_always_seen(path):
            return self._below.stat(path, follow=follow)
        with self._at("look", path, follow=follow) as place:
            return self._below.stat(place.held)

    def access(self, path: str, mode: int) -> bool:
        if _is_always_seen(path):
            return self._below.access(path, mode)
        with suppress(OSError), self._at("read" if mode & (os.R_OK | os.W_OK) else "look", path) as place:
            if mode & os.W_OK and not self._policy.covers("write in", place.real):
                raise self._policy.denied_path("write", place.real, place.real)
            return self._below.access(place.held, mode)
        return False

    def list_directory(self, path: str) -> list[str]:
        with self._at("read", path) as place:
            return self._below.list_directory(place.held)

    def read_link(self, path: str) -> str:
        if _is_always_seen(path):
            return self._below.read_link(path)
        with self._at("look", path, follow=False) as place:
            if self._policy.is_private(place.real):
                raise self._policy.denied_path("read", place.real, place.real)
            return self._below.read_link(place.entry)

    def real_path(self, path: str) -> str:
        with suppress(OSError), self._at("look", path) as place:
            return place.real
        self._policy.require("look", path)
        return self._below.real_path(path)

    def volume(self, path: str) -> os.statvfs_result:
        with self._at("look", path) as place:
            return self._below.volume(place.held)

    def preview(self, path: str, new: bytes | None) -> None:
        self._policy.require("look", path)

    def change_directory(self, path: str) -> None:
        with self.directory(path) as place:
            self._below.change_directory(place.held)

    @contextmanager
    def directory(self, path: str) -> Iterator[Place]:
        """Give a folder to work in."""
        with self._at("look", path) as place:
            if self._policy.is_private(place.real):
                raise self._policy.denied_path("read", place.real, place.real)
            yield place

    # Changing

    def make_directory(self, path: str, mode: int = 0o777) -> None:
        if self._policy.allows("look", path) and os.path.isdir(path):  # As `mkdirAll` expects.
            raise refusal(errno.EEXIST)
        with self._entry(path) as (_, entry):
            self._below.make_directory(entry, mode)

    def make_link(self, target: str, path: str) -> None:
        with self._entry(path) as (place, entry):
            self._check_link(target, place)
            self._below.make_link(target, entry)

    def _check_link(self, target: str, place: Place) -> None:
        """We would never follow such a link, but the host's own programs might. One through /proc ends anywhere."""
        end = os.path.join(os.path.dirname(place.real), target)
        if not self._policy.allows("read", end) or os.path.normpath(end).lstrip("/").startswith("proc/"):
            folder = shown(os.path.dirname(os.path.normpath(end)))
            raise self._policy.denied(f"make a link to {shown(target)}", f"it lacks the right read={folder}")

    def remove_directory(self, path: str) -> None:
        with self._entry(path) as (_, entry):
            self._below.remove_directory(entry)

    def unlink(self, path: str) -> None:
        with self._entry(path) as (_, entry):
            self._below.unlink(entry)

    def rename(self, old: str, new: str) -> None:
        with self._entry(old) as (source, old_entry), self._entry(new) as (target, new_entry):
            if (status := source.status) and stat.S_ISLNK(status.st_mode):
                self._check_link(self._below.read_link(source.entry), target)
            self._below.rename(old_entry, new_entry)

    def change_mode(self, path: str, mode: int) -> None:
        with self._at("write", path) as place:
            if mode & _SET_ID and not stat.S_ISDIR(self._below.stat(place.held).st_mode):
                raise self._policy.denied("make a set-id program")
            self._below.change_mode(place.held, mode)

    def change_owner(self, path: str, user: int, group: int) -> None:
        with self._at("write", path) as place:
            self._below.change_owner(place.held, user, group)

    def copy_attributes(self, source: str, target: str) -> None:
        with self._at("read", source, follow=False) as original, self._at("write", target) as copy:
            self._below.copy_attributes(original.entry, copy.held)

    def set_modified(self, path: str, nanoseconds: int | None) -> None:
        with self._at("write", path) as place:
            self._below.set_modified(place.held, nanoseconds)

    def write_store(self, write: Callable[[], object], saved: Iterable[str] = ()) -> bool:
        """Without names, it is the host that keeps a cache of its own."""
        for name in saved:
            raise self._policy.denied(f"save `{shown(name)}`")
        return self._below.write_store(write)


def _as_self(path: str) -> str:
    own = f"/proc/{os.getpid()}"
    return "/proc/self" + path.removeprefix(own) if f"{path}/".startswith(f"{own}/") else path


def _is_always_seen(path: str) -> bool:
    """The null device and the standard streams need no right, nor do the names that a dry run follows to them."""
    return _TO_OWN_STREAMS.fullmatch(_as_self(path)) is not None
