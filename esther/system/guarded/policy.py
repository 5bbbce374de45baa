"""What a limited caller may do. Paths here are real: absolute, and without links or dots.

Nothing is looked up until it is needed, so a call that has no effects pays for none of it.
"""

from __future__ import annotations

import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Literal

from esther.system.guarded.recording import Report
from esther.system.interface import Guard, Right
from famke.wire.protocol import Rights
from store.model.values import Raised, failure

Use = Literal["look", "read", "write", "write in"]

NEEDS_ALL_RIGHTS = "that takes a key with all rights"
_OF_A_PROCESS = re.compile(r"(?s)/proc/\d+/(?!(?:stat|statm|status|cmdline|comm|mounts)\Z).*|/proc/kcore")
"""The rest of a process's folder gives away its memory, environment and open files."""
_TEMPORARY = re.compile(r"\.?esther-[0-9a-f]+")
"""The names that Esther makes up: with a dot for a file that is being written, and without for a temporary folder."""
_MOST_LINKS = 40
_LONGEST_SHOWN = 300
_SOURCES = os.path.dirname(os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__)))))


class Denied(Raised):
    """A refusal. It is no `OSError`, so that nothing takes it for a missing file."""

    def __init__(self, message: str) -> None:
        super().__init__(failure("rights", message).dynamic)
        self.message = message


class Policy(Guard):
    """`private` are the folders that no right covers, and `report` is told of each refusal."""

    def __init__(self, name: str, rights: Rights, private: Sequence[str], report: Report) -> None:
        self.name, self.rights, self._given_private, self._report = name, rights, private, report
        self.host = "this host"
        self._reported: set[str] = set()
        self._start = ""
        with suppress(OSError):
            self._start = os.getcwd()
        self._shows_start = bool(rights.read or rights.write or rights.run)

    # Refusals

    def denied(self, action: str, reason: str = NEEDS_ALL_RIGHTS) -> Denied:
        message = f"The key {self.name} may not {action} on {self.host}: {reason}"
        if message not in self._reported:
            self._reported.add(message)
            self._report("refusal", message)
        return Denied(message)

    def denied_path(self, use: Use, path: str, real: str | None = None) -> Denied:
        """Only the caller's own `path` is named: where it leads, and whether it is there, stay unsaid."""
        whole = path
        with suppress(OSError):
            whole = os.path.abspath(path)
        action = f"{'look at' if use == 'look' else use} {shown(whole)}"
        if real and self.is_private(real) and self._is_granted(use, real):
            return self.denied(action, "no right covers Famke's keys, the store or the inside of a process")
        if real and use == "write" and self._is_granted(use, real):
            return self.denied(action, "no right covers that, as the host's keys or programs depend on it")
        if real and self._is_granted(use, whole):
            return self.denied(action, f"a link leads out of its folders, so it lacks the right {_needed(use, '...')}")
        folder, name = os.path.split(whole)
        if use == "write" and _TEMPORARY.fullmatch(name):
            hint = "" if name[0] == "." else '\nor set TMPDIR to a folder that it may write: `setEnv "TMPDIR" folder`'
            return self.denied(f"write in {shown(folder)}", f"it lacks the right write={shown(folder)}{hint}")
        if use == "look" or (real and self.covers("look", real) and os.path.isdir(real)):
            folder = whole  # The one above it would grant more than is needed.
        return self.denied(action, f"it lacks the right {_needed(use, shown(folder))}")

    # Questions from the layers above

    def allows(self, right: Right, subject: str = "") -> bool:
        if right == "run":
            return self.program(subject) is not None
        if right == "net":
            return self._reaches(subject)
        with suppress(OSError, ValueError):
            return right != "all" and (subject == os.devnull or self.covers(right, _real(subject)))
        return False

    def require(self, right: Right, subject: str) -> None:
        if right == "all":
            raise self.denied(subject)
        if self.allows(right, subject):
            return
        if right == "run":
            raise self.denied_program(subject)
        if right == "net":
            host, port = _address(subject)
            raise self.denied(f"connect to {shown(host)}:{port}", f"it lacks the right net={shown(host)}")
        real = None if "\0" in subject else os.path.realpath(subject)
        raise self.denied_path("write" if right == "write in" else right, subject, real)

    @contextmanager
    def showing_working_directory(self) -> Iterator[None]:
        before, self._shows_start = self._shows_start, True
        try:
            yield
        finally:
            self._shows_start = before

    # Files

    def covers(self, use: Use, real: str) -> bool:
        if use == "look":  # A private folder's own name shows, so that the folder above it can be listed.
            is_inside = self._is_granted(use, real) and not self.is_private(os.path.dirname(real))
            return is_inside or real in self._on_the_way or (self._shows_start and self.is_above_start(real))
        if self.is_private(real) or not self._is_granted(use, real):
            return False
        return use == "read" or not (_is_within(real, self._code) or (use == "write" and real in self._locked))

    def is_above_start(self, real: str) -> bool:
        return _is_within(self._start, [real])

    def _is_granted(self, use: Use, real: str) -> bool:
        return _is_within(real, self.rights.write) or (use in ("look", "read") and _is_within(real, self.rights.read))

    def is_private(self, real: str) -> bool:
        return _is_within(real, self._private) or _OF_A_PROCESS.fullmatch(real) is not None

    def is_disguised(self, use: Use, status: os.stat_result) -> bool:
        """Whether a file is one that no right covers, under another name: a hard link, or a second mount."""
        identity = status.st_dev, status.st_ino
        if stat.S_ISDIR(status.st_mode):
            return identity in self._private_folders
        return status.st_nlink > 1 and (
            identity in self._private_files or (use == "write" and identity in self._program_files)
        )

    @cached_property
    def _private(self) -> list[str]:
        return [_real(path) for path in self._given_private]

    @cached_property
    def _private_folders(self) -> set[tuple[int, int]]:
        return _identities(self._private)

    @cached_property
    def _private_files(self) -> set[tuple[int, int]]:
        paths = list(self._private)
        for folder in self._private:
            with suppress(OSError):
                paths += [entry.path for entry in os.scandir(folder)]
        return _identities(paths)

    @cached_property
    def _program_files(self) -> set[tuple[int, int]]:
        return _identities(self.rights.run)

    @cached_property
    def _on_the_way(self) -> set[str]:
        """The names that lead to what is granted, which may be looked at but not listed."""
        folders = {above for folder in (*self.rights.read, *self.rights.write) for above in _ancestors(folder)}
        return folders.union(*map(_names_passed, self.rights.run))

    @cached_property
    def _code(self) -> list[str]:
        """The folders from which the host takes code: Esther's, Python's, and those where its programs find others."""
        folders = [*sys.path, *[os.path.join(_SOURCES, package) for package in ("esther", "famke", "store")]]
        folders += ["/proc", "/sys", *(self.search_path if self.rights.run else ())]
        return [_real(folder) for folder in folders if os.path.isabs(folder)]

    @cached_property
    def _locked(self) -> set[str]:
        """Whoever could rename or replace one of these could put something else in the place of what it leads to."""
        ends = [*self._given_private, *self.rights.run, *self._code, *sys.path, sys.executable]
        ends += self.search_path if self.rights.run else ()
        return set[str]().union(*[_names_passed(path) for path in ends if os.path.isabs(path)])

    # Programs

    @cached_property
    def search_path(self) -> list[str]:
        return [folder for folder in os.environ.get("PATH", os.defpath).split(os.pathsep) if os.path.isabs(folder)]

    def program(self, path: str) -> str | None:
        """Return the granted program that a path stands for.

        Some files act by the name that they are called by. So a name that the host has for another program is not it.
        """
        with suppress(OSError, ValueError):
            name, found = os.path.basename(path), {((status := os.stat(path)).st_dev, status.st_ino)}
            same = [each for each in self.rights.run if _identities([each]) == found]
            for each in same:
                if name == os.path.basename(each):
                    return each
            is_another = any(os.path.lexists(os.path.join(folder, name)) for folder in self.search_path)
            for each in same:
                if not is_another or name in map(os.path.basename, _names_passed(each)):
                    return each
        return None

    def denied_program(self, name: str) -> Denied:
        for granted in [each for each in self.rights.run if os.path.basename(each) == name]:
            return self.denied(f"run {shown(name)}", f"PATH does not lead to the program of its right run={granted}")
        return self.denied(f"run {shown(name)}", f"it lacks the right run={shown(name)}")

    # The network

    def _reaches(self, url: str) -> bool:
        host, port = _address(url)
        return host in self.rights.net or f"{host}:{port}" in self.rights.net


def shown(text: str) -> str:
    """Keep a caller's text on one short line."""
    return text[:_LONGEST_SHOWN] if text.isprintable() else ascii(text[:_LONGEST_SHOWN])


def _needed(use: Use, folder: str) -> str:
    return f"read={folder}" if use in ("look", "read") else f"write={folder}"


def _address(url: str) -> tuple[str, int]:
    """The parser is the one that sends the request, so the two cannot disagree."""
    from esther.system.real import http

    return http.address(url)


def _real(path: str) -> str:
    """Like `realpath`, in fewer steps where the kernel can be asked."""
    with suppress(OSError, AttributeError):
        descriptor = os.open(path, os.O_PATH)
        try:
            if (real := os.readlink(f"/proc/self/fd/{descriptor}")).startswith("/"):
                return real
        finally:
            os.close(descriptor)
    return os.path.realpath(path)


def _is_within(real: str, folders: Iterable[str]) -> bool:
    return f"{real}/".startswith(tuple([folder.rstrip("/") + "/" for folder in folders]))


def _ancestors(path: str) -> Iterator[str]:
    while path != (path := os.path.dirname(path)):
        yield path


def _names_passed(path: str) -> set[str]:
    """Return the real path of each folder and link that resolving a path goes through, and of where it ends."""
    passed, here, pending, links = {"/"}, "/", path.split("/")[::-1], 0
    while pending and links < _MOST_LINKS:
        passed.add(here := os.path.normpath(os.path.join(here, pending.pop())))
        with suppress(OSError):
            target = os.readlink(here)
            here, links = "/" if target.startswith("/") else os.path.dirname(here), links + 1
            pending += target.split("/")[::-1]
    return passed


def _identities(paths: Iterable[str]) -> set[tuple[int, int]]:
    found = set()
    for path in paths:
        with suppress(OSError):
            found.add(((status := os.stat(path)).st_dev, status.st_ino))
    return found
