"""Finding names by their types: for a hole, for completion, and for `esther store find`."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.resolve.environment import Layer
from esther.compiler.resolve.imports import Import
from esther.compiler.syntax import tree
from esther.compiler.syntax.tree import unqualified
from esther.compiler.typecheck.annotations import TypeReader
from esther.compiler.typecheck.state import Inference, Unfilled
from esther.compiler.typecheck.type_search import Goal, Grade, Search
from esther.session.names import ShellNames
from esther.session.workspace import Workspace
from store.encoding.entries import ValueName
from store.model.types import BOOL, UNIT, Scheme
from store.names.catalogue import Catalogue
from store.names.folders import Folder

_T = TypeVar("_T")
CONSTANTS = {"True": Scheme(0, BOOL), "False": Scheme(0, BOOL), "UNIT": Scheme(0, UNIT)}
_LISTED_FITS, _LISTED_HOLES = 8, 4


class _Contents(Protocol):
    def scheme(self, key: str) -> Scheme | None: ...

    def last_known(self, keys: list[str]) -> list[Scheme | None]:
        """Quicker than `scheme`, and good enough to rank by."""


class _InMemory:
    def __init__(self, layer: Layer, prefix: str) -> None:
        """A name that was imported plainly is listed with its qualifier only once that has been typed."""
        is_plain = isinstance(layer, Import) and layer.is_plain and "." not in prefix
        keys = [key for key in layer if key.startswith(prefix) and not (is_plain and re.search(r"\w\.", key))]
        self.schemes = layer.schemes() if isinstance(layer, ShellNames) else _schemes_in(layer, keys)
        self.keys = {*keys, *self.schemes}

    def scheme(self, key: str) -> Scheme | None:
        return self.schemes.get(key)

    def last_known(self, keys: list[str]) -> list[Scheme | None]:
        return [self.schemes.get(key) for key in keys]


def _schemes_in(layer: Layer, keys: list[str]) -> dict[str, Scheme]:
    entries = [(key, entry) for key in keys if (entry := layer.get(key))]
    return {key: entry.meaning.scheme for key, entry in entries if isinstance(entry.meaning, ValueName)}


class Names:
    """The keys that start with a prefix, those of the nearest layer first. A type is read only when it is asked for."""

    def __init__(self, catalogue: Catalogue, layers: Sequence[Layer], prefix: str = "") -> None:
        self._owners: dict[str, _Contents] = {}
        self._values: list[tuple[_Contents, list[str]]] = []
        for layer in layers:
            contents = catalogue.listing(layer) if isinstance(layer, Folder) else _InMemory(layer, prefix)
            keys = contents.keys if isinstance(contents, _InMemory) else contents.files
            new = sorted([key for key in keys if key.startswith(prefix) and key not in self._owners])
            self._owners |= dict.fromkeys(new, contents)
            self._values.append((contents, [key for key in new if " " not in key]))

    def all(self) -> list[str]:
        return list(self._owners)

    def values(self) -> list[str]:
        return [key for _, keys in self._values for key in keys]

    def scheme(self, key: str) -> Scheme | None:
        return self._owners[key].scheme(key)

    def judged(self, judge: Callable[[Scheme], _T]) -> dict[str, _T]:
        """Judge the type of each value. A type that many have is judged once."""
        schemes = [scheme for owner, keys in self._values for scheme in owner.last_known(keys)]
        identities = list(map(id, schemes))
        distinct = dict(zip(identities, schemes, strict=True))
        verdicts = {identity: judge(scheme) for identity, scheme in distinct.items() if scheme}
        return {key: verdicts[each] for key, each in zip(self.values(), identities, strict=True) if each in verdicts}


def is_operator(name: str) -> bool:
    first = unqualified(name)[0]
    return not (first.isalpha() or first in "_`")


def spelt(name: str) -> str:
    """Return a name as it is written where a value is expected."""
    return f"({name})" if is_operator(name) else name


def hole_notes(catalogue: Catalogue, unfilled: Unfilled) -> list[Note]:
    state, notes = unfilled.state, list[Note]()
    names = Names(catalogue, [state.environment.declared, *state.environment.layers])
    for hole in unfilled.holes[:_LISTED_HOLES]:
        goal = Goal(state, hole, unfilled.wanted)
        notes += [] if hole is unfilled.holes[0] else [Note("next-hole", hole.term.span, type=hole.type)]
        notes += [Note("hole-needs", constraint=constraint) for constraint in goal.context]
        notes += _fitting(goal, names) or ([Note("hole-is-free")] if goal.is_free else [])
    return notes


def _fitting(goal: Goal, names: Names) -> list[Note]:
    """List the names that fit as they are or, if there are none, those that need arguments. Variables come first."""
    variables = dict(goal.locals()) | {name: each for name, each in CONSTANTS.items() if each.body == goal.type}
    near = {name: goal.fit(scheme) for name, scheme in variables.items()}
    far = (
        {}
        if goal.is_free
        else {name: fit for name, fit in names.judged(goal.fit_of_stored).items() if name not in near}
    )
    for grade, heading in (Grade.DIRECT, "hole-fits"), (Grade.APPLIED, "hole-fits-applied"):
        fits = [name for name, fit in near.items() if fit.grade in (grade, Grade.VACUOUS)]
        fits += sorted([name for name, fit in far.items() if fit.grade is grade], key=far.__getitem__)
        if fits:
            listed = [
                Note("hole-fit", name=spelt(name), type=_open(variables[name]) if name in near else names.scheme(name))
                for name in fits[:_LISTED_FITS]
            ]
            more = [Note("hole-more", count=len(fits) - len(listed))] if len(fits) > len(listed) else []
            return [Note(heading), *listed, *more]
    return []


def _open(scheme: Scheme) -> object:
    """A variable's type is shown with the letters that the hole's type has."""
    return scheme if scheme.count else scheme.body


def find(workspace: Workspace, written: str) -> list[tuple[str, Scheme]]:
    """Return the names of a type, then those with their arguments in another order, then the more general ones."""
    source = Source(f"name :: {written}")
    match workspace.parse(source):
        case (tree.Signature(span, _, _, tree.Annotation() as annotation),):
            pass
        case _:
            raise Problem("not-a-type", Span(source, 0, len(source.text)), text=written)
    with workspace.reading(workspace.search_path()) as environment:
        search = Search(Inference(environment), TypeReader(environment).signature(annotation).scheme, span)
        names = Names(workspace.catalogue, environment.layers)
        like = {name: likeness for name, likeness in names.judged(search.likeness).items() if likeness}
    return [(name, scheme) for name in sorted(like, key=like.__getitem__) if (scheme := names.scheme(name))]
