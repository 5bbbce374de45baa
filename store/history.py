"""The earlier versions of a folder's names: `history/home/dec.versions/3 dec` is the third file that `dec` was.

Whoever changes a name's history holds the lock of the folder that the name is in.
"""

from __future__ import annotations

import os

from msgspec import Struct

from store import disk, filenames

_UNDONE = "-undone"


class Version(Struct, frozen=True):
    """An undone version was set aside by going back, so going back further passes it by."""

    number: int
    undone: bool
    file_name: str
    path: str


class History:
    def __init__(self, path: str) -> None:
        self.path = path

    def versions(self, key: str) -> list[Version]:
        """Return the earlier versions of a name, oldest first."""
        folder = self._folder(key)
        found = []
        with disk.reporting("read", folder):
            for name in os.listdir(folder) if os.path.isdir(folder) else []:
                label, _, file_name = name.partition(" ")
                number = label.removesuffix(_UNDONE)
                if number.isdecimal() and file_name:
                    found.append(Version(int(number), number != label, file_name, os.path.join(folder, name)))
        return sorted(found, key=lambda version: version.number)

    def keep(self, key: str, path: str, *, undone: bool = False) -> None:
        """Record the file that is about to be replaced or removed."""
        folder, earlier = self._folder(key), self.versions(key)
        number = earlier[-1].number + 1 if earlier else 1
        kept = os.path.join(folder, f"{number}{_UNDONE if undone else ''} {os.path.basename(path)}")
        disk.make_folder(folder)
        with disk.reporting("write", kept):
            if earlier and os.path.samefile(earlier[-1].path, path):  # A save that died had got this far.
                os.unlink(earlier[-1].path)
            try:
                os.link(path, kept)
            except OSError:  # Not every file system has hard links.
                with open(path, "rb") as file:
                    disk.write_atomically(kept, [file.read()])
        disk.sync(folder)

    def _folder(self, key: str) -> str:
        return os.path.join(self.path, filenames.escape(key) + ".versions")
