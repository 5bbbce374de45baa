"""Lists the files that start with what has been typed, and quotes the rest of a name for a command."""

from __future__ import annotations

import os
import re
import stat

from msgspec import Struct

from esther.system.files import encode, mode_of
from esther.system.interface import System

_CONTROLS = {"\n": "\\n", "\t": "\\t", "\r": "\\r"}
_MOST_FILES = 500


class File(Struct, frozen=True):
    """A folder's name ends in a slash. `rest` is the part of the name that is yet to be typed."""

    name: str
    rest: str
    is_program: bool

    @property
    def is_folder(self) -> bool:
        return self.name.endswith("/")


def files_with_prefix(system: System, typed: str) -> list[File]:
    """Hidden files are listed only after a dot. A long list is cut, but keeps its last, for the same common prefix."""
    folder, prefix = os.path.split(typed)
    try:
        names = [*system.files.list_directory(folder or "."), *([".."] if prefix == ".." else [])]
    except (OSError, ValueError):
        return []
    names = sorted([name for name in names if name.startswith(prefix) and (prefix or not name.startswith("."))])
    del names[_MOST_FILES:-1]
    files = []
    for name in names:
        mode = mode_of(system, os.path.join(folder, name))
        whole = name + "/" * stat.S_ISDIR(mode)
        files.append(File(whole, whole[len(prefix) :], bool(mode & 0o111)))
    return files


def escaped(text: str, open_quote: str = "") -> str:
    """Write text in a command's word, inside whatever quote is open, so that it stands for itself and is printable."""
    return "".join([_escaped(character, open_quote) for character in text])


def _escaped(character: str, open_quote: str) -> str:
    if not character.isprintable():
        written = _CONTROLS.get(character) or "".join([f"\\x{byte:02x}" for byte in encode(character)])
        return f"{open_quote}$'{written}'{open_quote}"
    if open_quote == "'":
        return "'\\''" if character == "'" else character
    is_special = character in '"\\$`{' if open_quote else character.isascii() and re.match(r"[^\w@%+,./-]", character)
    return "\\" + character if is_special else character
