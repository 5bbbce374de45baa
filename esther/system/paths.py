"""How a shell finds programs by PATH, and goes to a directory by its logical name. Esther's functions do the same."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator
from contextlib import suppress

from esther.system import files
from esther.system.interface import Right, System

DEFAULT_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
_PATH_MAX = 4096


def candidates(system: System, name: str, search_path: str, right: Right, mode: int) -> Iterator[str]:
    """Yield the regular files that a name could mean, for which there are that right and that mode of access."""
    for path in [name] if "/" in name else [os.path.join(folder, name) for folder in search_path.split(":")]:
        with suppress(OSError, ValueError):
            may_use = files.is_allowed(system, right, path if "/" in path else f"./{path}")
            if may_use and system.files.access(path, mode) and stat.S_ISREG(system.files.stat(path).st_mode):
                yield path


def executables(system: System, name: str, search_path: str) -> Iterator[str]:
    return candidates(system, name, search_path, "run", os.X_OK)


def is_canonical(path: str) -> bool:
    """Whether a path has the form that POSIX asks of PWD."""
    return path.startswith("/") and not {".", ".."} & set(path.split("/"))


def working_directory(system: System, named: str) -> str:
    """Return it by the name in PWD, links and all, if that still names it."""
    return named if is_canonical(named) and files.is_same_file(system, named, ".") else system.files.working_directory()


def last_directory(system: System, named: str) -> str:
    """Like `working_directory`, but one that has been removed keeps its name, so that `cd ..` still leads out."""
    try:
        return working_directory(system, named)
    except OSError:
        if is_canonical(named):
            return named
        raise


def change_directory(system: System, path: str, named: str, *, is_physical: bool = False) -> dict[str, str]:
    """Return the new OLDPWD and PWD. One that cannot be found is empty."""
    old = new = ""
    with suppress(OSError):
        old = last_directory(system, named)
    if is_physical or not (old or path.startswith("/")):
        system.files.change_directory(path)
        with suppress(OSError):
            new = system.files.working_directory()
    else:
        new = _canonical(system, old, path)
        system.files.change_directory(new if len(files.encode(new)) < _PATH_MAX else os.path.relpath(new, old or "/"))
    return {"OLDPWD": old, "PWD": new}


def _canonical(system: System, start: str, path: str) -> str:
    """Make a path absolute and free of dots by its text, so that `..` goes back through a symbolic link."""
    current = "/" if path.startswith("/") else start
    for name in path.split("/"):
        if name == "..":
            if current != start:
                system.files.stat(current + "/.")  # The component before `..` must be a directory.
            current = os.path.dirname(current)
        elif name not in ("", "."):
            current = os.path.join(current, name)
    return current
