"""How far the logs of an action have been read, in a form that lets another process on that host go on from there."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

from msgspec import Struct, json


class Position(Struct, frozen=True, array_like=True):
    """A place in a file. `preceding` is the bytes just before it, by which a copy of the file is known too."""

    inode: int
    offset: int = 0
    preceding: bytes = b""


class Bookmark(Struct, frozen=True, array_like=True):
    """The positions in the file that had the log's name, if any, and in those that had it before."""

    current: Position | None
    formers: tuple[Position, ...]
    rotated: int
    """When the newest of the rotated files that need no reading was modified, in nanoseconds."""


class Bookmarks:
    """A log's key is its path, and how often the action has followed that path before."""

    def __init__(self, text: str) -> None:
        self.saved = json.decode(text.encode(), type=dict[str, Bookmark]) if text else {}
        self.followed: dict[str, Callable[[], Bookmark]] = {}
        self._uses = Counter[str]()

    def new_key(self, path: str) -> str:
        self._uses[path] += 1
        return f"{self._uses[path]} {path!a}"

    def save(self) -> None:
        for key, bookmark in self.followed.items():
            self.saved[key] = bookmark()

    def text(self) -> str:
        return json.encode(self.saved).decode() if self.saved else ""
