"""What the plain forms of the file utilities do, done to the overlay alone and without a report."""

from __future__ import annotations

import errno
import os
import re
import stat
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from types import MappingProxyType

from esther.system.dryrun.system import SimulatedSystem
from esther.system.files import refusal, status_if_any

_Utility = Callable[[SimulatedSystem, str, list[str]], None]
"""Takes the letters of its options, and its operands."""


def presume(host: SimulatedSystem, utility: str, arguments: Sequence[str]) -> bool:
    """Return whether the command is understood and would succeed."""
    if utility not in UTILITIES:
        return False
    known, act = UTILITIES[utility]
    end = arguments.index("--") if "--" in arguments else len(arguments)
    options = "".join(word[1:] for word in arguments[:end] if word.startswith("-"))
    operands = [word for word in arguments[:end] if not word.startswith("-")] + list(arguments[end + 1 :])
    if not operands or not set(options) <= set(known):
        return False
    try:
        act(host, options, operands)
    except (OSError, ValueError):
        return False
    return True


def make_temporary(host: SimulatedSystem, arguments: Sequence[str], folder: str, seed: int) -> str | None:
    """Do as `mktemp`, and return the path. The seed's digits stand for the random letters."""
    options = "".join(word[1:] for word in arguments if word.startswith("-"))
    templates = [word for word in arguments if not word.startswith("-")]
    found = re.fullmatch(r"(.*?)(X{3,})([^X/]*)", templates[0] if templates else "tmp.XXXXXXXXXX")
    if not found or templates[1:] or not set(options) <= set("dqt") or ("t" in options and "/" in found[0]):
        return None
    start, blanks, suffix = found.groups()
    name = start + str(seed).zfill(len(blanks))[-len(blanks) :] + suffix
    path = name if templates and "t" not in options else os.path.join(folder, name)
    try:
        if "d" in options:
            host.overlay.make_directory(path, 0o700)
        else:
            host.overlay.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except (OSError, ValueError):
        return None
    return path


def _is_directory(host: SimulatedSystem, path: str, *, follow: bool = True) -> bool:
    status = status_if_any(host, path, follow=follow)
    return status is not None and stat.S_ISDIR(status.st_mode)


def _mkdir(host: SimulatedSystem, options: str, paths: list[str]) -> None:
    for path in paths:
        for name in re.finditer("[^/]+", path) if "p" in options else []:
            if not _is_directory(host, path[: name.end()]):
                host.overlay.make_directory(path[: name.end()], 0o777)
        if "p" not in options:
            host.overlay.make_directory(path, 0o777)


def _mkfifo(host: SimulatedSystem, options: str, paths: list[str]) -> None:
    for path in paths:
        host.overlay.make_fifo(path)


def _touch(host: SimulatedSystem, options: str, paths: list[str]) -> None:
    for path in paths:
        if status_if_any(host, path) is None:
            host.overlay.open(path, os.O_WRONLY | os.O_CREAT, 0o666)
        host.overlay.set_modified(path, None)


def _rmdir(host: SimulatedSystem, options: str, paths: list[str]) -> None:
    for path in paths:
        host.overlay.remove_directory(path)


def _rm(host: SimulatedSystem, options: str, paths: list[str]) -> None:
    present = [path for path in paths if path and status_if_any(host, path, follow=False)]
    for path in present:
        if "r" in options.lower() and _is_directory(host, path, follow=False):
            host.overlay.remove_directory(path, with_contents=True)
        else:
            host.overlay.unlink(path)
    if len(present) < len(paths) and "f" not in options:
        raise refusal(errno.ENOENT)


def _pairs(host: SimulatedSystem, operands: list[str]) -> list[tuple[str, str]]:
    *sources, target = operands
    if sources and _is_directory(host, target):
        return [(source, os.path.join(target, os.path.basename(source.rstrip("/")))) for source in sources]
    (source,) = sources
    return [(source, target)]


def _mv(host: SimulatedSystem, options: str, operands: list[str]) -> None:
    for source, target in _pairs(host, operands):
        host.overlay.rename(source, target)


def _ln(host: SimulatedSystem, options: str, operands: list[str]) -> None:
    if "s" not in options:
        raise refusal(errno.ENOSYS)
    for source, target in _pairs(host, operands):
        if "f" in options:
            with suppress(FileNotFoundError):
                host.overlay.unlink(target)
        host.overlay.make_link(source, target)


def _cp(host: SimulatedSystem, options: str, operands: list[str]) -> None:
    for source, target in _pairs(host, operands):
        original, _ = host.overlay.open(source, os.O_RDONLY, 0)
        if not original.is_data:
            raise refusal(errno.EISDIR)
        copy, _ = host.overlay.open(target, os.O_WRONLY | os.O_CREAT, original.mode & 0o777)
        if copy is original or not copy.is_data:
            raise refusal(errno.EINVAL)
        host.disk.copy(original, copy)
        host.overlay.note_written(copy)


def _chmod(host: SimulatedSystem, options: str, operands: list[str]) -> None:
    mode, *paths = operands
    for path in paths:
        added = {"+x": 0o111 & ~host.files.umask(), "a+x": 0o111, "u+x": 0o100}.get(mode)
        host.overlay.change_mode(path, int(mode, 8) if added is None else host.files.stat(path).st_mode | added)


UTILITIES: Mapping[str, tuple[str, _Utility]] = MappingProxyType({
    "chmod": ("", _chmod), "cp": ("fpv", _cp), "ln": ("fsv", _ln), "mkdir": ("pv", _mkdir), "mkfifo": ("", _mkfifo),
    "mv": ("fv", _mv), "rm": ("frRv", _rm), "rmdir": ("v", _rmdir), "touch": ("", _touch),
})  # fmt: skip
"""Each with the options that are understood."""
