"""The earlier versions of a folder's names: `history/home/dec.versions/3 dec` is the third file that `dec` was.

If a name's file equals the last version that is not undone, the two count as one version. So an undo
consumes nothing, saving the same thing twice adds nothing, and an interrupted save does no harm.

Changing a name's history needs `Store.writing`.
"""

from __future__ import annotations

import os
from contextlib import suppress

from msgspec import Struct

from store import disk
from store.encoding.entries import Fixity
from store.names import filenames

SUFFIX = ".versions"
_UNDONE = "-undone"
_CHUNK = 1 << 16


class Version(Struct, frozen=True):
    """A version is `undone` once `undo` has replaced it. A further `undo` skips it."""

    number: int
    undone: bool
    file_name: str
    path: str

    def fixity(self, key: str) -> Fixity | None:
        return None if " " in key else filenames.parse(self.file_name)[1]

    def undoing(self) -> tuple[str, str]:
        """Return its path, and the one that would mark it as undone."""
        return self.path, os.path.join(os.path.dirname(self.path), f"{self.number}{_UNDONE} {self.file_name}")

    def is_same_as(self, path: str) -> bool:
        import filecmp

        filecmp.clear_cache()  # It goes by size and mtime, which two saves can share.
        with suppress(OSError):
            return self.file_name == os.path.basename(path) and filecmp.cmp(self.path, path, shallow=False)
        return False


class History:
    def __init__(self, path: str) -> None:
        self.path = path

    def folder(self, key: str) -> str:
        return os.path.join(self.path, filenames.escape(key) + SUFFIX)

    def names(self) -> list[str]:
        """Return the keys that have earlier versions, or had."""
        folders = [item.name for item in disk.listing(self.path) if item.name.endswith(SUFFIX) and item.is_dir()]
        return [filenames.parse(name.removesuffix(SUFFIX))[0] for name in folders]

    def versions(self, key: str) -> list[Version]:
        """Return the earlier versions of a name, oldest first."""
        found = []
        for item in disk.listing(self.folder(key)) if os.path.isdir(self.folder(key)) else []:
            label, _, file_name = item.name.partition(" ")
            number = label.removesuffix(_UNDONE)
            if number.isdecimal() and file_name:
                found.append(Version(int(number), number != label, file_name, item.path))
        return sorted(found, key=lambda version: version.number)

    def keep(self, key: str, path: str) -> Version:
        """Record the file that is about to be replaced or removed."""
        folder, earlier = self.folder(key), self.versions(key)
        if same := version_of(path, earlier):
            return same
        number, file_name = next_number(earlier), os.path.basename(path)
        kept = os.path.join(folder, f"{number} {file_name}")
        disk.make_folder(folder)
        with disk.reporting("write", kept):
            _duplicate(path, kept)
        disk.sync(folder)
        return Version(number, False, file_name, kept)


def version_of(path: str, versions: list[Version]) -> Version | None:
    """Return the version that a name's present file is, if it is in the history already."""
    standing = [version for version in versions if not version.undone]
    return standing[-1] if standing and standing[-1].is_same_as(path) else None


def next_number(versions: list[Version]) -> int:
    return versions[-1].number + 1 if versions else 1


def _duplicate(path: str, copy: str) -> None:
    """Link or copy. A file with another name is copied, as `cp` could overwrite it through that name."""
    status = os.lstat(path)
    if status.st_nlink == 1 and not os.path.islink(path):
        with suppress(OSError):  # Not every file system has hard links.
            os.link(path, copy)
            return
    with open(path, "rb") as file, disk.staged(copy, iter(lambda: file.read(_CHUNK), b"")) as temporary:
        os.utime(temporary, ns=(status.st_atime_ns, status.st_mtime_ns))
