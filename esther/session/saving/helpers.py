"""Keeps the source of what a definition uses but the store does not name: a `let`, or a name of an imported file.

A definition lists all its helpers side by side, however indirectly it uses them, so they may use each other.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from msgspec.structs import replace

from esther.compiler.graph import reached
from esther.compiler.syntax.tree import unqualified
from store.encoding.entries import Definition, Entry, Helper, Link, Use, fingerprint, is_instance_key

Identity = tuple[str, bytes]
"""A name's own key, and its fingerprint."""


def own_key(key: str) -> str:
    """Return `type Tree` for `type B.Tree`."""
    kind, space, name = key.rpartition(" ")
    return key if is_instance_key(key) else kind + space + unqualified(name)


def identity(use: Use) -> Identity:
    if isinstance(use.target, Link):
        return use.target.key, use.target.fingerprint
    return own_key(use.key), fingerprint(use.target)


def as_helper(key: str, entry: Entry) -> Helper:
    definitions = tuple([replace(each, helpers=(), places=b"") for each in entry.definitions or ()])
    return Helper(key, fingerprint(entry), replace(entry, definitions=definitions, follows=(), origin=None))


def indexed(helpers: Iterable[Helper]) -> dict[Identity, Helper]:
    return {(each.key, each.fingerprint): each for each in helpers}


def held_by(entries: Iterable[Entry | None]) -> dict[Identity, Helper]:
    return indexed(
        [helper for entry in entries for each in (entry and entry.definitions) or () for helper in each.helpers]
    )


def offered_by(copies: Iterable[tuple[str, Entry]]) -> dict[Identity, Helper]:
    """Return unsaved names as helpers, with their own helpers."""
    sourced = [(key, entry) for key, entry in copies if entry.definitions]
    return held_by([entry for _, entry in sourced]) | indexed([as_helper(own_key(key), each) for key, each in sourced])


def with_helpers(definition: Definition, offered: Mapping[Identity, Helper]) -> Definition:
    """Give a definition those of the offered helpers that it leads to."""
    if not offered:
        return definition

    def used(definitions: Iterable[Definition]) -> list[Identity]:
        return [found for each in definitions for use in each.uses if (found := identity(use)) in offered]

    needed = reached(used([definition]), lambda each: used(offered[each].entry.definitions or ()))
    return replace(definition, helpers=tuple([offered[each] for each in sorted(needed)]))


def self_contained(declared: Mapping[str, Entry]) -> dict[str, Entry]:
    """Make helpers of each other out of names that were recorded together and will not be saved."""
    noted = {key: fingerprint(entry) for key, entry in declared.items()}

    def linked(use: Use) -> Use:
        is_sibling = isinstance(use.target, Link) and not use.target.folder and use.key in noted
        return Use(use.key, Link("", use.key, noted[use.key])) if is_sibling else use

    named = {
        key: replace(entry, definitions=tuple([replace(each, uses=tuple(map(linked, each.uses))) for each in made]))
        for key, entry in declared.items()
        for made in [entry.definitions or ()]
    }
    offered = offered_by(named.items())
    return {
        key: replace(entry, definitions=tuple([with_helpers(each, offered) for each in entry.definitions or ()]))
        for key, entry in named.items()
    }
