"""Renames and removes several files as one step, which a crash cannot leave half done.

The list of moves is made durable first. Whoever finds it, on taking the store's lock, carries out what is left of it.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress

from msgspec import DecodeError, msgpack

from store import disk
from store.errors import Damaged

FILE = ".journal"

Move = tuple[str, str]
"""A file's path and its new path, which is empty if it is to be removed."""


def commit(top: str, moves: Sequence[Move]) -> None:
    """The caller holds the store's lock, exclusively."""
    inside = [[os.fsencode(path.removeprefix(top + os.sep)) for path in move] for move in moves]
    disk.write_atomically(os.path.join(top, FILE), [msgpack.encode(inside)])
    disk.sync(top)
    finish(top)


def is_pending(top: str) -> bool:
    return os.access(os.path.join(top, FILE), os.F_OK)


def finish(top: str) -> None:
    """Carry out the journal, if there is one. The caller holds the store's lock, exclusively."""
    path = os.path.join(top, FILE)
    try:
        with disk.reporting("read", path), suppress(FileNotFoundError), open(path, "rb") as file:
            moves = [
                list(map(os.fsdecode, move)) for move in msgpack.decode(file.read(), type=list[tuple[bytes, bytes]])
            ]
            apply([(os.path.join(top, source), target and os.path.join(top, target)) for source, target in moves])
    except DecodeError as error:
        raise Damaged(path, f"{error}\ndelete it, and then run `esther store update`") from None
    disk.remove(path)
    disk.sync(top)


def apply(moves: Sequence[Move]) -> None:
    """A move whose file is gone has been made already."""
    for source, target in moves:
        if not target:
            disk.remove(source)
        elif os.path.lexists(source):
            with disk.reporting("write", target):
                os.replace(source, target)
    for folder in {os.path.dirname(source) for source, _ in moves}:
        disk.sync(folder)
