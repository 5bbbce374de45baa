"""Finds what became of a log's files while nobody followed it.

A file that was renamed is known by its inode, and one that was copied or compressed by its contents. Those that
came and went meanwhile are known by their names, such as `app.log.2.gz` and `app-2026-01-31.log`, and their times.
"""

from __future__ import annotations

import os
import re
import stat
from contextlib import suppress

from esther.effects.logs.bookmarks import Bookmark, Position
from esther.effects.logs.tails import GzipTail, Tail
from esther.system.interface import System

_UNREADABLE = ("bz2", "lz4", "xz", "zip", "zst")


class Folder:
    """The log's folder, as it is now."""

    def __init__(self, system: System, path: str) -> None:
        self.has_gap = False
        """Whether `resume` has missed a file that may have had unread lines."""
        self._system = system
        self._folder, self._name = os.path.split(system.files.real_path(path))
        self._stem, extension = os.path.splitext(self._name)
        self._files: dict[str, os.stat_result] = {}
        names = [self._name]
        with suppress(OSError):
            names = system.files.list_directory(self._folder)
        for name in names:
            with suppress(OSError):
                if stat.S_ISREG((status := system.files.stat(os.path.join(self._folder, name), follow=False)).st_mode):
                    self._files[name] = status
        numbered = rf"{re.escape(self._name)}[._-]\d[\d._-]*"
        dated = rf"{re.escape(self._stem)}[._-]\d{{4}}-?\d\d-?\d\d[\dT._-]*{re.escape(extension)}"
        form = re.compile(rf"(?:{numbered}|{dated})(?:\.(?:gz|{'|'.join(_UNREADABLE)}))?")
        self._rotated = [name for name in self._files if form.fullmatch(name) and not self._is_being_packed(name)]

    def last_rotated(self) -> int:
        return max([self._files[name].st_mtime_ns for name in self._rotated], default=0)

    def resume(self, bookmark: Bookmark) -> tuple[Tail | None, list[Tail]]:
        """Open the file that has the log's name, and the earlier ones from the oldest on, each at its position."""
        tails: dict[str, Tail] = {}
        is_found = bookmark.current is None or self._find(bookmark.current, bookmark.rotated, tails)
        has_read = bookmark.current is not None and bookmark.current.offset > 0
        self.has_gap = has_read and not is_found
        is_rotated = not (has_read and self._name in tails)  # Otherwise a new file is just somebody's copy.
        for position in bookmark.formers:
            self._find(position, bookmark.rotated, tails)
        for name in self._rotated if is_rotated else ():
            if name not in tails and self._files[name].st_mtime_ns > bookmark.rotated:
                self.has_gap |= not self._open(name, Position(0), tails)
        current = tails.pop(self._name, None)
        return current, [tails[name] for name in sorted(tails, key=self._age)]

    def _age(self, name: str) -> tuple[int, int]:
        """A clock's tick may hold two rotations. The higher number is then the older file, as logrotate has it."""
        number = re.search(r"\.(\d{1,3})(?:\.gz)?$", name)
        return self._files[name].st_mtime_ns, -int(number[1]) if number else 0

    def _is_being_packed(self, name: str) -> bool:
        return name.endswith(".gz") and name.removesuffix(".gz") in self._files

    def _find(self, position: Position, rotated: int, tails: dict[str, Tail]) -> bool:
        names = [name for name, status in self._files.items() if status.st_ino == position.inode]
        if position.preceding:
            similar = [name for name in self._files if name.startswith(self._stem) and not self._is_being_packed(name)]
            copies = [name for name in similar if self._files[name].st_mtime_ns >= rotated and name != self._name]
            names += [*sorted(copies, key=lambda name: (name not in self._rotated, self._age(name))), self._name]
        else:  # The inode may have gone to another file.
            names = [name for name in names if name == self._name or name in self._rotated]
        return any(name not in tails and self._open(name, position, tails) for name in names)

    def _open(self, name: str, position: Position, tails: dict[str, Tail]) -> bool:
        if name != self._name and name.rpartition(".")[2] in _UNREADABLE:
            return False
        kind = GzipTail if name.endswith(".gz") and name != self._name else Tail
        with suppress(OSError):
            tail = kind(self._system, os.path.join(self._folder, name))
            try:
                if tail.resume(position):
                    tails[name] = tail
            finally:
                if name not in tails:
                    tail.close()
        return name in tails
