"""Makes the names of an export independent of those that stay behind."""

from __future__ import annotations

import os
from collections.abc import Sequence

from msgspec.structs import replace

from esther.compiler.core import encoding, tree
from esther.library.text.resolution import Resolver
from esther.session.saving.links import Links
from esther.session.workspace import Workspace
from store.encoding.objects import Object, Ref
from store.names.folders import Folder, Name
from store.upkeep.archive import Member


def name_of(member: Member, top: Folder) -> Name:
    return Name(os.path.normpath(os.path.join(top.name, *member.folder)), member.key)


def detached(members: Sequence[Member], top: Folder, workspace: Workspace) -> list[Member]:
    resolver, together = Resolver(Links(workspace)), {name_of(member, top) for member in members}
    return [replace(each, entry=resolver.detached(name_of(each, top), together, top.name)) for each in members]


def read_code(group: Object) -> tuple[int, list[Ref]]:
    """Decode a group of code for the store, which verifies it but does not know Core."""
    members = encoding.decode(group)
    return len(members), [node for node in tree.walk(*members) if isinstance(node, Ref)]
