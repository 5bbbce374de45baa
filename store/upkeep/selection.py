"""Chooses the names for an export, and reads all that they need. The caller holds the store's lock.

A value's code and the definitions of its types are objects that it depends on. But writing its type, matching on
it or adding two of them also takes the *names* of the type, its constructors and its instances. Those related names
are exported with it.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Container, Iterable

from store.encoding import entries
from store.encoding.definitions import decode_class
from store.encoding.entries import ClassName, Entry, Instances, TypeName, ValueName, class_key, type_key
from store.encoding.objects import Pool
from store.errors import StoreError
from store.model import types
from store.model.types import Con
from store.names.directory import Store
from store.names.folders import Folder
from store.upkeep.archive import Member
from store.upkeep.inventory import Inventory


def everything(store: Store, top: Folder) -> list[Member]:
    """Return the names of a folder and of those inside it, but for libraries."""
    inventory = Inventory(store)
    for error in inventory.faults:
        raise error
    members = [_member(top, key) for key in top.names()]
    for folder in [store.folder(*parts) for parts in inventory.folders]:
        inside = tuple(os.path.relpath(folder.path, top.path).split(os.sep))
        if inside[0] not in (os.curdir, os.pardir) and not store.is_in_library(folder):
            members += [_member(folder, key, inside) for key in folder.names()]
    return members


def with_related(folder: Folder, keys: Iterable[str], warn: Callable[[StoreError], object]) -> list[Member]:
    """Return the given names and those related to them. Any other name that cannot be read gets only a warning."""
    chosen = {key: _member(folder, key) for key in keys}
    names, others = set(folder.names()), {}
    for key in sorted(names - chosen.keys()):
        try:
            others[key] = _triggers(key, entry, names, folder.pool) if (entry := folder.get(key)) else []
        except StoreError as error:
            warn(error)
        folder.pool.withdraw_offers()
    while True:
        roots = [digest for member in chosen.values() for digest in entries.needs(member.entry)]
        used = {found.digest for found in folder.pool.closure(roots)}
        added = [key for key, triggers in others.items() if key not in chosen and any(map(used.issuperset, triggers))]
        if not added:
            return [chosen[key] for key in sorted(chosen)]
        chosen |= {key: _member(folder, key) for key in added}


def _member(folder: Folder, key: str, inside: tuple[str, ...] = ()) -> Member:
    if (entry := folder.get(key)) is None:
        raise StoreError(f"Cannot read `{key}` in {folder.path}\nit was removed, or its file is misnamed")
    try:
        folder.pool.closure(entries.needs(entry))
    except StoreError as error:
        raise StoreError(f"{error}\n`{key}` needs it") from None
    folder.pool.withdraw_offers()  # Or each large file would stay open.
    return Member(inside, key, entry)


def _triggers(key: str, entry: Entry, keys: Container[str], pool: Pool) -> list[set[bytes]]:
    """Return sets of the user's own types and classes. A name comes along if all those of one set are used."""

    def own(*leaves: types.Type) -> set[bytes]:
        defined = [con for con in leaves if isinstance(con, Con) and con.digest]
        return {con.digest for con in defined if type_key(con.name) in keys or class_key(con.name) in keys}

    found = []
    match entry.meaning:
        case TypeName(body=Con(name) as con) if key == type_key(name):
            found = [own(con)]
        case ClassName(_, constraints, is_synonym=False):
            found = [own(constraint.klass) for constraint in constraints]
        case ValueName(scheme, _, constructor) if constructor is not None:
            found = [own(types.spine(types.signature(scheme.body)[1])[0])]
        case ValueName(scheme) if scheme.context:
            found = [{each} for each in own(scheme.context[0].klass) if key in decode_class(pool.get(each)).methods]
        case Instances(members):
            found = [own(member.head.klass, *types.leaves(*member.head.types)) for member in members]
    return [digests for digests in found if digests]
