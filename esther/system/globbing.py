"""Pathname expansion as sh does it, with `**` for any number of folders, on top of any `System`."""

from __future__ import annotations

import os
import re
import stat
from collections.abc import Iterable, Iterator

from esther.system import files, patterns
from esther.system.interface import System


def has_wildcards(pattern: str) -> bool:
    return any(patterns.is_wildcard(token) for part in _parts(pattern) for token in patterns.tokens(part))


def expand(system: System, pattern: str, directory: str | None = None, *, is_posix: bool = False) -> list[str]:
    """Return the paths that match, sorted. A relative pattern is matched in `directory`, and gives relative paths.

    If it `is_posix`, `**` is no more than `*`, and `.` and `..` are names like any other that starts with a dot.
    """
    if not pattern or "\0" in pattern:
        return []
    search = _Search(system, directory or "", [".", ".."] if is_posix else [])
    *folders, last = ("*" if is_posix and part == "**" else part for part in _parts(pattern))
    prefixes = {""}
    for part in folders:
        if part == "**":
            prefixes |= {f"{path}/" for path in search.descendants(prefixes) if search.is_folder(path)}
        else:
            prefixes = {f"{path}/" for path in search.children(prefixes, part)}
    found = search.descendants(prefixes) if last == "**" else search.children(prefixes, last)
    return sorted({path for path in found if path and search.exists(path)})


class _Search:
    """A prefix is a path that ends in a slash, or is empty. What cannot be read holds no matches."""

    def __init__(self, system: System, directory: str, unlisted: list[str]) -> None:
        self._system, self._directory, self._unlisted = system, directory, unlisted

    def children(self, prefixes: Iterable[str], part: str) -> Iterator[str]:
        cut = patterns.tokens(part)
        if not any(map(patterns.is_wildcard, cut)):
            return (prefix + "".join(token[-1] for token in cut) for prefix in prefixes)
        shows_hidden = cut[0] in (".", r"\.")
        return (
            prefix + name
            for prefix in prefixes
            for name in self._names(prefix)
            if (shows_hidden or name[0] != ".") and patterns.matches(part, name)
        )

    def descendants(self, prefixes: Iterable[str]) -> Iterator[str]:
        pending = set(prefixes)
        while pending:
            for path in self.children([pending.pop()], "*"):
                yield path
                if self.is_folder(path):
                    pending.add(f"{path}/")

    def exists(self, path: str) -> bool:
        mode = self._mode(path)
        return stat.S_ISDIR(mode) if path.endswith("/") else mode != 0

    def is_folder(self, path: str) -> bool:
        return stat.S_ISDIR(self._mode(path))

    def _mode(self, path: str) -> int:
        return files.mode_of(self._system, os.path.join(self._directory, path), follow=path.endswith("/"))

    def _names(self, prefix: str) -> list[str]:
        try:
            return self._unlisted + self._system.files.list_directory(os.path.join(self._directory, prefix) or ".")
        except (OSError, UnicodeEncodeError):
            return []


def _parts(pattern: str) -> list[str]:
    """Split at slashes, which separate even when they are escaped."""
    return re.sub(r"(?s)\\(/)|(\\.)", r"\1\2", pattern).split("/")
