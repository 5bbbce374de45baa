"""The record of which names were changed together, so that one `undo` takes them all back.

A record is only a hint: a member counts while its name still is what the step made it.
"""

from __future__ import annotations

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress

from msgspec import DecodeError, Struct, msgpack

from store import disk
from store.names.directory import HISTORY, Store
from store.names.folders import Name

_FOLDER = ".steps"


class Member(Struct, frozen=True, array_like=True):
    """`before` is the version that was replaced, or 0. `after` is the new header's checksum, or empty for a removal."""

    name: Name
    before: int
    after: bytes


def record(store: Store, members: Sequence[Member]) -> None:
    if len(members) > 1 and any(member.before for member in members):
        disk.make_folder(folder := os.path.join(store.path, HISTORY, _FOLDER))
        disk.write_atomically(os.path.join(folder, f"{time.time_ns():020}"), [msgpack.encode(members)])
        disk.sync(folder)


def recorded(store: Store) -> Iterator[tuple[str, list[Member]]]:
    """Yield the path and the members of each record, newest first."""
    for item in reversed(disk.listing(os.path.join(store.path, HISTORY, _FOLDER))):
        if item.name.isdecimal():
            members = []
            with suppress(OSError, DecodeError), open(item.path, "rb") as file:
                members = msgpack.decode(file.read(), type=list[Member])
            yield item.path, members
