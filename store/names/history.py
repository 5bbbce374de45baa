"""The earlier versions of a folder's names: `history/home/dec.versions/3 dec` is the third file that `dec` was.

A name whose file is the same as the last version that is not undone *is* that version. So an undo
consumes nothing, saving the same thing twice adds nothing, and a save that died half-way did no harm.

Whoever changes a name's history holds the lock of the folder that the name is in.
"""

from __future__ import annotations

import os

from msgspec import Struct

from store import disk
from store.names import filenames

SUFFIX = ".versions"
_UNDONE = "-undone"
_CHUNK = 1 << 16


class Version(Struct, frozen=True):
    """An undone version was set aside by going back, so going back further passes it by."""

    number: int
    undone: bool
    file_name: str
    path: str

    def is_same_as(self, path: str) -> bool:
        if self.file_name != os.path.basename(path):
            return False
        try:
            if not (os.path.isfile(path) and os.path.getsize(path) == os.path.getsize(self.path)):
                return False
            with open(self.path, "rb") as ours, open(path, "rb") as theirs:
                return all(chunk == theirs.read(_CHUNK) for chunk in iter(lambda: ours.read(_CHUNK), b""))
        except OSError:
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

    def keep(self, key: str, path: str, *, undone: bool = False) -> None:
        """Record the file that is about to be replaced or removed."""
        folder, earlier = self.folder(key), self.versions(key)
        same = version_of(path, earlier)
        number = same.number if same else next_number(earlier)
        kept = os.path.join(folder, f"{number}{_UNDONE if undone else ''} {os.path.basename(path)}")
        disk.make_folder(folder)
        with disk.reporting("write", kept):
            if same:
                os.rename(same.path, kept)
            else:
                _duplicate(path, kept)
        disk.sync(folder)


def version_of(path: str, versions: list[Version]) -> Version | None:
    """Return the version that a name's present file is, if it is in the history already."""
    standing = [version for version in versions if not version.undone]
    return standing[-1] if standing and standing[-1].is_same_as(path) else None


def next_number(versions: list[Version]) -> int:
    return versions[-1].number + 1 if versions else 1


def _duplicate(path: str, copy: str) -> None:
    """A hard link costs nothing. It will not do if the file has another name, through which `cp` could change it."""
    status = os.lstat(path)
    if status.st_nlink == 1 and not os.path.islink(path):
        try:
            os.link(path, copy)
        except OSError:  # Not every file system has them.
            pass
        else:
            return
    with open(path, "rb") as file, disk.staged(copy, iter(lambda: file.read(_CHUNK), b"")) as temporary:
        os.utime(temporary, ns=(status.st_atime_ns, status.st_mtime_ns))
