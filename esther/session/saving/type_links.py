"""Which saved types a snapshot follows, and what its type becomes when they change.

A data type is known by its hash. A record has no name, so it follows a synonym only if there is a sign that it was
meant to be one: having the same fields is not enough.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from esther.compiler.graph import reached
from esther.compiler.resolve.environment import Layer
from store.encoding.entries import Entry, TypeName, TypeUse, ValueName, type_key
from store.model import types
from store.model.types import App, Bound, Con, Row, Type
from store.names.directory import HOME, PROGRAMS
from store.names.folders import Folder, Name

if TYPE_CHECKING:
    from esther.session.saving.links import Links

BLANK = types.HIDDEN
"""Stands for an argument that a type did not have before."""
_WORD = re.compile(r'"(?:\\.|[^"\\])*"|([^\W\d][\w`]*)')


class TypeLinks:
    """Finds the types for a snapshot in a folder. They are taken from the store, without the changes."""

    def __init__(self, known: Links, folder: str) -> None:
        self._known, self._folder = known, folder
        path = [each.name for each in known.workspace.listed_folders().values() if isinstance(each, Folder)]
        self._folders = list(dict.fromkeys([folder, HOME, *path, PROGRAMS]))

    def certain(self, type_: Type, text: str, unsaved: Layer | None = None) -> tuple[TypeUse, ...]:
        """Return its data types, and the synonyms that the text which made it names, itself or through other names."""
        return *self.data_types(type_), *self.synonyms(type_, self._named(type_, text, unsaved or {}))

    def data_types(self, type_: Type) -> list[TypeUse]:
        cons = dict.fromkeys([leaf for leaf in types.leaves(type_) if isinstance(leaf, Con) and leaf.digest])
        found = [[each for each in self._versions(type_key(con.name)) if each.meaning.body == con] for con in cons]
        return [each[0] for each in found if each]

    def synonyms(self, type_: Type, keys: Iterable[str]) -> list[TypeUse]:
        """Return the newest version of each that the type has a record of. Two for one record cancel out."""
        rows = types.records(type_)
        fitting = [[each for each in self._versions(key) if records_of(each.meaning, rows)] for key in sorted(keys)]
        found = [each[0] for each in fitting if each]
        claimed = [row for each in found for row in records_of(each.meaning, rows)]
        return [each for each in found if all(claimed.count(row) == 1 for row in records_of(each.meaning, rows))]

    def all_keys(self) -> set[str]:
        folders = [self._known.store.folder_of(Name(each, "")) for each in self._folders]
        return {key for folder in folders for key in folder if key.startswith(type_key(""))}

    def _nearest(self, key: str) -> Name | None:
        return next(filter(self._known.stored, [Name(folder, key) for folder in self._folders]), None)

    def _versions(self, key: str) -> list[TypeUse]:
        if (name := self._nearest(key)) is None:
            return []
        folder = "" if name.folder == self._folder else name.folder
        meanings = [each.entry.meaning for each in self._known.versions.of(name)]
        return [TypeUse(folder, key, each) for each in meanings if isinstance(each, TypeName)]

    def _named(self, type_: Type, text: str, unsaved: Layer) -> set[str]:
        """Only a name whose own type has one of the records can have passed a synonym on."""
        shapes = {frozenset(dict(row.fields)) for row in types.records(type_)}

        def mentioned(word: str) -> list[str]:
            entry = unsaved.get(word) or ((name := self._nearest(word)) and self._known.stored(name))
            if not (isinstance(entry, Entry) and isinstance(entry.meaning, ValueName)):
                return []
            if shapes.isdisjoint([frozenset(dict(row.fields)) for row in types.records(entry.meaning.scheme.body)]):
                return []
            return [*_words(entry.source), *[each.key.partition(" ")[2] for each in entry.follows]]

        words = reached(_words(text) if shapes else (), mentioned)
        keys = [type_key(word) for word in words if word[0].isupper()]
        return set(reached(keys, self._synonyms_in))

    def _synonyms_in(self, key: str) -> list[str]:
        """`Tasks :== [Task]` names a `Task` too."""
        entry = (name := self._nearest(key)) and self._known.stored(name)
        is_synonym = (
            isinstance(entry, Entry) and isinstance(entry.meaning, TypeName) and types.records(entry.meaning.body)
        )
        return [type_key(word) for word in _words(entry.source) if word[0].isupper()] if is_synonym and entry else []


def _words(text: str) -> list[str]:
    return list(set(filter(None, _WORD.findall(text))))


def records_of(synonym: TypeName, rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if _arguments(synonym, row) is not None]


def _arguments(synonym: TypeName, row: Row) -> list[Type] | None:
    """Return what a record synonym must be applied to, to give this record."""
    bound: dict[int, Type] = {}

    def matches(pattern: Type, type_: Type) -> bool:
        match pattern, type_:
            case Bound(index), _:
                return types.canonical(bound.setdefault(index, type_)) == types.canonical(type_)
            case App(), App():
                return matches(pattern.function, type_.function) and matches(pattern.argument, type_.argument)
            case Row(fields, None), Row(others, None):
                theirs = dict(others)
                return theirs.keys() == dict(fields).keys() and all(
                    matches(each, theirs[name]) for name, each in fields
                )
        return pattern == type_ or isinstance(type_, Bound)

    is_match = isinstance(synonym.body, Row) and matches(synonym.body, row)
    return [bound.get(index, types.UNIT) for index in range(synonym.arity)] if is_match else None


def updated(type_: Type, versions: Mapping[TypeName, TypeUse], *, by_name: bool = False) -> Type:
    """Put the new version of each type for the old. To be shown, a synonym can be left as its name."""

    def changed(part: Type) -> Type:
        head, arguments = types.spine(part)
        for old, use in versions.items():
            given = _arguments(old, head) if isinstance(head, Row) else arguments if head == old.body else None
            if given is not None:
                new = use.meaning
                fits = new.kind == old.kind and len(given) >= new.arity
                given = list(map(changed, given)) if fits else [BLANK] * len(types.signature(new.kind)[0])
                if by_name:
                    return types.applied(Con(use.key.partition(" ")[2]), *given)
                return types.applied(types.substitute(new.body, given), *given[new.arity :])
        if isinstance(head, Row):
            return Row(tuple([(name, changed(field)) for name, field in head.fields]), head.rest)
        return types.applied(head, *map(changed, arguments))

    return changed(type_)
