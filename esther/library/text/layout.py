"""The files of a library in a folder: which of them count, and what a dump calls them."""

from __future__ import annotations

import os
import re
import stat
from urllib.parse import quote

from esther.system import files
from esther.system.interface import System

HEADER = "// Written by `esther store dump`.\n"
KEPT = "_kept"
"""The folder of the helpers and earlier versions that a dump's files import. They are not installed as names."""
FOLDER_MARK = ".esther-folder"
"""A folder with this file is one of the store. The files of any other belong with those around it."""
SCRIPT, SAVED = ".est", ".saved.export"

_SCRIPTS = (SCRIPT, ".icl")
_OF_MERGE_TOOL = re.compile(r".*_(BACKUP|BASE|LOCAL|REMOTE)_\d+\.\w+")
_LONGEST_STEM = 120


def stem(title: str) -> str:
    """Return a file's name that any file system takes. Titles whose stems differ only in case share a file."""
    return re.sub(r"^\.", "%2E", quote(title.replace(" ", "-"), safe="+", errors="surrogatepass"))[:_LONGEST_STEM]


def is_script(path: str) -> bool:
    return path.lower().endswith(_SCRIPTS)


def listing(system: System, top: str, inside: str = "") -> list[str]:
    """Return the paths from the top of the files that count, in order. Links to folders are not followed."""
    found = []
    for name in sorted(system.files.list_directory(os.path.join(top, inside))):
        path = os.path.join(inside, name)
        if name.startswith(".") or _OF_MERGE_TOOL.fullmatch(name):
            found += [path] if name == FOLDER_MARK else []
        elif stat.S_ISDIR(mode := files.mode_of(system, os.path.join(top, path), follow=False)):
            found += listing(system, top, path)
        elif (is_script(name) or name.endswith(SAVED)) and (stat.S_ISREG(mode) or stat.S_ISLNK(mode)):
            found.append(path)
    return found


def is_dumped(path: str, contents: bytes) -> bool:
    """Tell whether a dump wrote a file, which may have been edited since."""
    return not is_script(path) or HEADER.strip().encode() in contents.partition(b"\n")[0]
