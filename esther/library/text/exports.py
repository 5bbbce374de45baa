"""Exports: their names are made independent of those that stay behind, and are verified on the way out and in."""

from __future__ import annotations

import os
from collections.abc import Sequence

from msgspec.structs import replace

from esther.library.text.resolution import Resolver
from esther.library.verification import Verification
from esther.session.saving.links import Links
from esther.session.workspace import Workspace
from store.encoding.objects import Pool
from store.names.folders import Folder, Name
from store.upkeep import archive
from store.upkeep.archive import Member


def name_of(member: Member, top: Folder) -> Name:
    return Name(os.path.normpath(os.path.join(top.name, *member.folder)), member.key)


def detached(members: Sequence[Member], top: Folder, workspace: Workspace) -> list[Member]:
    resolver, together = Resolver(Links(workspace)), {name_of(member, top) for member in members}
    return [replace(each, entry=resolver.detached(name_of(each, top), together, top.name)) for each in members]


def encode(members: Sequence[Member], pool: Pool) -> list[bytes]:
    """Refuse what no other store would take."""
    verification = Verification(pool.get)
    for member in members:
        for fault in verification.faults(f"`{member.title}`", [member.entry]):
            raise fault
    return archive.encode(members, pool)


def opened(name: str, data: bytes, *, trusted: bool) -> archive.Archive:
    """Return an export, all of which has been verified."""
    exported = archive.Archive.of_bytes(name, data)
    exported.verify(Verification(exported.absent), trusted=trusted)
    return exported
