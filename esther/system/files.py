"""Whole files and text, on top of any `System`."""

from __future__ import annotations

import errno
import os
import re
import select
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from esther.system.interface import STDERR, STDIN, STDOUT, TEMPORARY, Right, System

_CHUNK = 1 << 20
_MOST_LINKS = 40
_STANDARD = {"/dev/stdin": STDIN, "/dev/stdout": STDOUT, "/dev/stderr": STDERR}
_DESCRIPTOR = r"/(?:dev|proc/[^/]+)/fd/\d+"


class Access(NamedTuple):
    mode: int
    user: int
    group: int

    @classmethod
    def of(cls, status: os.stat_result) -> Access:
        return cls(stat.S_IMODE(status.st_mode), status.st_uid, status.st_gid)


def refusal(code: int, reason: str | None = None) -> OSError:
    return OSError(code, reason or os.strerror(code))


def encode(text: str) -> bytes:
    """Text is UTF-8. Bytes that were not come back as they were read."""
    try:
        return text.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        return text.encode(errors="backslashreplace")


def decode(data: bytes) -> str:
    return data.decode(errors="surrogateescape")


@contextmanager
def opened(system: System, path: str, flags: int, mode: int = 0o666) -> Iterator[int]:
    descriptor = system.files.open(path, flags, mode)
    try:
        yield descriptor
    finally:
        system.files.close(descriptor)


def write_all(system: System, descriptor: int, data: bytes) -> None:
    """Any process that shares the descriptor may make it non-blocking, at any time."""
    rest: bytes | memoryview = data
    while rest:
        try:
            written = system.files.write(descriptor, rest)
            rest = memoryview(rest)[written:] if written < len(rest) else b""
        except BlockingIOError:
            system.files.poll([(descriptor, select.POLLOUT)], None)


def write_text(system: System, descriptor: int, text: str) -> None:
    write_all(system, descriptor, encode(text))


def contents(system: System, descriptor: int) -> Iterator[bytes]:
    while chunk := system.files.read(descriptor, _CHUNK):
        yield chunk


def read_file(system: System, path: str) -> bytes:
    with opened(system, path, os.O_RDONLY) as descriptor:
        return b"".join(contents(system, descriptor))


def write_file(system: System, path: str, chunks: Iterable[bytes]) -> None:
    """Replace a file in one step, keeping its mode and any link to it. A device or a pipe is written in place."""
    with writing(system, path) as descriptor:
        for chunk in chunks:
            write_all(system, descriptor, chunk)


def status_if_any(system: System, path: str, *, follow: bool = True) -> os.stat_result | None:
    try:
        return system.files.stat(path, follow=follow)
    except (FileNotFoundError, NotADirectoryError):
        return None


def mode_of(system: System, path: str, *, follow: bool = True) -> int:
    """Return a file's type and permission bits, or 0 if it cannot be examined."""
    try:
        return system.files.stat(path, follow=follow).st_mode
    except (OSError, ValueError):
        return 0


def is_allowed(system: System, right: Right, path: str) -> bool:
    """Ask this first where a file is only a candidate, so that a search passes over it without a refusal."""
    with suppress(OSError):
        return system.guard.allows("all") or system.guard.allows(right, absolute(system, path))
    return False


def require_program(system: System, name: str) -> None:
    """Fail if there is no right to a program, whether or not the host has it."""
    if not is_allowed(system, "run", name):
        system.guard.require("run", name)


def is_same_file(system: System, first: str, second: str) -> bool:
    if not (is_allowed(system, "look", first) and is_allowed(system, "look", second)):
        return False
    try:
        return os.path.samestat(system.files.stat(first), system.files.stat(second))
    except OSError:
        return False


def absolute(system: System, path: str) -> str:
    """Return a path that names the same file after a change of directory. The empty path still names none."""
    return path if not path or os.path.isabs(path) else os.path.join(system.files.working_directory(), path)


def staging_name(path: str) -> str:
    """Return a new name from which a rename to this path is possible."""
    return os.path.join(os.path.dirname(path), TEMPORARY + os.urandom(6).hex())


def standard_descriptor(path: str) -> int | None:
    """Such names are not opened: that fails for a socket, and gives a file a second position."""
    numbered = re.fullmatch(r"/(?:dev|proc/self)/fd/([012])", path)
    return int(numbered[1]) if numbered else _STANDARD.get(path)


@contextmanager
def writing(
    system: System, path: str, *, append: bool = False, mode: int = 0o666, access: Access | None = None
) -> Iterator[int]:
    """Give a descriptor for a file's new contents. A file that is replaced changes only if the block succeeds.

    Given an `access`, the new file has exactly that, and until then is private.
    """
    if standard_descriptor(path) is None and not is_allowed(system, "look", path):
        system.guard.require("write", absolute(system, path))
    target = _behind_links(system, path)
    if (standard := standard_descriptor(target)) is not None:
        yield standard
        return
    old = status_if_any(system, target)
    if append or (old is not None and not _is_replaceable(system, target, old)):
        with opened(system, path, os.O_WRONLY | os.O_APPEND | (0 if old else os.O_CREAT), mode) as descriptor:
            yield descriptor
    else:
        with _replacing(system, target, old, mode, access) as descriptor:
            yield descriptor


def is_replaced_whole(system: System, path: str) -> bool:
    """Whether `writing` makes a new file, and does not write to a device, a pipe or a descriptor."""
    if standard_descriptor(target := _behind_links(system, path)) is not None:
        return False
    return (old := status_if_any(system, target)) is None or _is_replaceable(system, target, old)


def copy_permissions(system: System, path: str, original: str, model: os.stat_result) -> None:
    """Give a file the mode and attributes of another, whose status is the `model`, and what we may of its ownership."""
    system.files.copy_attributes(original, path)
    mode, present = stat.S_IMODE(model.st_mode), system.files.stat(path)
    if (present.st_uid, present.st_gid) != (model.st_uid, model.st_gid):
        try:
            system.files.change_owner(path, model.st_uid, model.st_gid)
        except OSError:
            mode &= ~(stat.S_ISUID | stat.S_ISGID)  # They would now grant our rights.
            with suppress(OSError):
                system.files.change_owner(path, present.st_uid, model.st_gid)
    system.files.change_mode(path, mode)


def _behind_links(system: System, path: str) -> str:
    """Follow links to the name that they end at, which need not exist, or to one that stands for a descriptor."""
    for _ in range(_MOST_LINKS):
        if path in _STANDARD or re.fullmatch(_DESCRIPTOR, path):
            return path
        status = status_if_any(system, path, follow=False)
        if status is None or not stat.S_ISLNK(status.st_mode):
            return path
        path = os.path.join(os.path.dirname(path), system.files.read_link(path))
    raise refusal(errno.ELOOP)


def _is_replaceable(system: System, path: str, status: os.stat_result) -> bool:
    if not stat.S_ISREG(status.st_mode) or re.fullmatch(_DESCRIPTOR, path):
        return False
    return not system.files.real_path(path).startswith(("/proc/", "/sys/"))


@contextmanager
def _replacing(
    system: System, path: str, old: os.stat_result | None, mode: int, access: Access | None
) -> Iterator[int]:
    if not os.path.basename(path):
        raise refusal(errno.ENOENT)
    if old is not None:
        if access is None:  # A file that may not be written is not replaced either.
            system.files.close(system.files.open(path, os.O_WRONLY))
        if not system.files.access(os.path.dirname(path) or ".", os.W_OK):
            raise refusal(errno.EACCES, "Replacing a file needs permission to write in its folder")
    mode = 0o600 if old or access else mode
    with staged(system, path) as staging:
        with opened(system, staging, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode) as descriptor:
            yield descriptor
            system.files.sync(descriptor)
        if old is not None and access in (None, Access.of(old)):
            copy_permissions(system, staging, path, old)
        if access is not None:
            system.files.change_owner(staging, access.user, access.group)
            system.files.change_mode(staging, access.mode)


@contextmanager
def staged(system: System, path: str) -> Iterator[str]:
    """Give a temporary path beside this one. What the block makes there is renamed to it, or on a failure removed."""
    from store.model.values import Moved  # Not at the top: `esther sh` starts without the store.

    staging = staging_name(path)
    try:
        yield staging
        system.files.rename(staging, path)
    except Moved:
        raise
    except BaseException:
        with suppress(OSError):
            system.files.unlink(staging)
        raise
