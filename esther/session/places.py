"""Says where in the user's definitions a failure was, and which of them called it.

The trace gives sites of code, by hash. Code gets its name from the words with which the line reaches it, so two names
with one hash are kept apart. Where a tail call or a thunk has cut the trace, a caller is added if there is only one.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

from msgspec import DecodeError, Struct, msgpack

from esther.compiler.codegen.tracebacks import ANYWHERE, Chain, chains
from esther.compiler.core import tree as core
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.graph import reached
from esther.compiler.resolve.environment import Layer
from esther.compiler.resolve.imports import Import
from esther.session.modules import importable
from esther.session.names import LAST
from esther.session.workspace import Workspace
from esther.stdlib import sources
from store.encoding import entries
from store.encoding.entries import Entry
from store.encoding.objects import Ref
from store.errors import StoreError
from store.model.values import Trace

_INNERMOST, _OUTERMOST, _WIDEST = 6, 3, 100
_StoredPlaces = list[tuple[bytes, int, str, list[int]]]
_NAME = re.compile(r"(?:[A-Z]\w*\.(?=[^\W\d]))*([^\W\d][\w'`]*|[-~@#$%^?!+*<>\\/|&=:.]+)")


class _Owner(Struct, frozen=True):
    """A definition of the user's, with the offset of each of a code's sites if those are known. A line has no title."""

    title: str
    text: str
    file: str = ""
    offsets: tuple[int, ...] = ()

    def names_at(self, number: int) -> list[str]:
        """Return the names by which a site may refer to other code."""
        if number >= len(self.offsets):
            return _NAME.findall(self.text)
        return [found[1]] if (found := _NAME.search(self.text, self.offsets[number])) else []


class _Code(Struct, frozen=True, cache_hash=True):
    """The library's code has no owner."""

    ref: Ref
    owner: _Owner | None


class _Place(Struct, frozen=True):
    code: _Code
    number: int = ANYWHERE


def described(trace: Trace, line: Ref, workspace: Workspace, layers: Sequence[Layer]) -> list[str]:
    """Return a line for each definition, the innermost first. A process or a thunk may be of an earlier line."""
    found: dict[str, tuple[str, _Place]] = {}
    with suppress(StoreError):
        traced, graph = chains(trace, workspace.linker), _CallGraph([line], workspace, layers)
        if any(site.code not in graph.codes for chain in traced for site in chain.sites):
            graph = _CallGraph([line, *workspace.lines], workspace, layers)
        for verb, place in graph.places(traced):
            if owner := place.code.owner:
                earlier = found.setdefault(f"{owner.file} {owner.title}", (verb, place))
                if earlier[1].number == ANYWHERE and verb != "needed by":
                    found[f"{owner.file} {owner.title}"] = earlier[0], place
    worded = [_worded(verb, place) for verb, place in found.values()]
    if (hidden := len(worded) - _INNERMOST - _OUTERMOST) > 1:
        worded[_INNERMOST:-_OUTERMOST] = [f"... and {hidden} more ..."]
    return worded


def _owner(title: str, spans: Sequence[Span]) -> _Owner:
    source = spans[0].source if spans else Source("")
    return _Owner(title, source.text, source.name, tuple([span.start for span in spans]))


def _worded(verb: str, place: _Place) -> str:
    owner = place.code.owner
    assert owner
    opening = f"{verb} `{owner.title}`"
    if not 0 <= place.number < len(owner.offsets):
        is_one_line = owner.text and "\n" not in owner.text and not owner.file
        return f"{opening}: {_excerpt(owner.text, 0)}" if is_one_line else opening
    span = Span(Source(owner.text), start := owner.offsets[place.number], start)
    text, column = owner.text[span.line_start :].partition("\n")[0], start - span.line_start
    return f"{opening}, at {owner.file}{':' if owner.file else ''}{span.line}:{column + 1}: {_excerpt(text, column)}"


def _excerpt(line: str, column: int) -> str:
    start = max(0, min(column - _WIDEST // 2, len(line) - _WIDEST))
    return "..." * bool(line[:start].strip()) + line[start:][:_WIDEST].strip() + "..." * (start + _WIDEST < len(line))


def _own_layers(workspace: Workspace, layers: Sequence[Layer]) -> list[Layer]:
    """Add the user's libraries, which a script or a saved name may have imported, and leave out Esther's."""
    names = [name for name in importable(workspace) if name not in (sources.NAME, *sources.OPTIONAL)]
    libraries = [folder for folder in map(workspace.store.library, names) if os.path.isdir(folder.path)]
    layers = [layer.module.names if isinstance(layer, Import) else layer for layer in layers]
    return [*[layer for layer in layers if not workspace.is_supplied(layer)], *libraries]


class _CallGraph:
    """All the code that some lines can reach, and for each, the sites that name it."""

    def __init__(self, lines: Sequence[Ref], workspace: Workspace, layers: Sequence[Layer]) -> None:
        self.workspace, self.layers = workspace, _own_layers(workspace, layers)
        self.saved: dict[str, list[tuple[Ref, _Owner]]] = {}
        self.in_files: dict[Ref, list[_Owner]] = {}
        self.copies: dict[str, list[Entry]] = {}
        """The names that saved definitions hold copies of."""
        self.roots = {_Code(line, self.line(line)) for line in lines}
        self.callers: dict[_Code, list[_Place]] = {root: [] for root in self.roots}
        self.codes: dict[Ref, list[_Code]] = {}
        for code in reached(self.roots, self.callees):
            self.codes.setdefault(code.ref, []).append(code)

    # Building it

    def callees(self, code: _Code) -> list[_Code]:
        """A stored value may hold closures of any code that it needs."""
        linker, found = self.workspace.linker, []
        if (expr := linker.definition(code.ref)) is None:
            needs = self.workspace.pool.get(code.ref.digest).needs
            named = [(0, Ref(digest, member)) for digest in needs for member in range(len(linker.members(digest)))]
        else:
            sites = enumerate(filter(core.is_site, core.walk(expr)))
            named = [(number, node) for number, node in sites if isinstance(node, Ref)]
        for number, ref in named:
            for owner in self.owners(ref, code.owner, number):
                found.append(callee := _Code(ref, owner))
                self.callers.setdefault(callee, []).append(_Place(code, number))
        return found

    def owners(self, ref: Ref, caller: _Owner | None, number: int) -> Sequence[_Owner | None]:
        """Methods and the parts of a pattern binding have no name in the source that uses them."""
        names = caller.names_at(number) if caller else []
        saved = [owner for key in [*names, caller.title] for owner in self.named(key, ref)] if caller else []
        owners = [*self.unsaved(ref), *saved, *self.methods.get(ref, ())]
        if named := [owner for owner in owners if owner.title in names]:
            return list({owner.title: owner for owner in reversed(named)}.values())
        unnamed = [
            each for each in owners if not _NAME.fullmatch(each.title) or (caller and caller.title == each.title)
        ]
        earlier_line = [self.line(ref)] if LAST in names and ref in self.workspace.lines else []
        return list({owner.title: owner for owner in reversed(unnamed)}.values()) or earlier_line or [None]

    def line(self, ref: Ref) -> _Owner:
        return _owner(*self.workspace.lines[ref]()) if ref in self.workspace.lines else _Owner("", "")

    def unsaved(self, ref: Ref) -> list[_Owner]:
        """Return the owners in scripts and imported files, the newest first."""
        if ref not in self.in_files:
            owners = [_owner(*locate()) for locate in reversed(self.workspace.unsaved.get(ref, ()))]
            self.in_files[ref] = [owner for owner in owners if owner.title]
        return self.in_files[ref]

    def named(self, key: str, ref: Ref) -> list[_Owner]:
        return [owner for code, owner in self.declared(key) if code == ref]

    def declared(self, key: str) -> list[tuple[Ref, _Owner]]:
        if key in (LAST, ""):
            return []
        if key not in self.saved:
            found = [*self.copies.get(key, ()), *filter(None, [layer.get(key) for layer in self.layers])]
            self.saved[key] = [each for entry in reversed(found) for each in self.owners_in(key, entry)][::-1]
        return self.saved[key]

    def owners_in(self, key: str, entry: Entry) -> Iterator[tuple[Ref, _Owner]]:
        """A snapshot, a name of format 1, and code that names nothing have no places. A plug-in has no source."""
        unplaced = entries.refs(entry.meaning)
        for each in entry.definitions or ():
            for use in each.uses:
                if isinstance(use.target, Entry):
                    self.copies.setdefault(use.key, []).append(use.target)
                    self.saved.pop(use.key, None)
            visible = [found.start() for found in re.finditer(r"\S", each.source)]
            with suppress(DecodeError, IndexError):
                for digest, member, title, places in msgpack.decode(each.places, type=_StoredPlaces):
                    ref, offsets = Ref(digest, member), tuple([visible[at] for at in places])
                    yield ref, _Owner(title, each.source, "", offsets)
                    unplaced = [other for other in unplaced if other != ref]
        yield from [(ref, _Owner(key, entry.source)) for ref in unplaced if entry.source]

    @cached_property
    def methods(self) -> dict[Ref, list[_Owner]]:
        found: dict[Ref, list[_Owner]] = {}
        for key in {key for layer in self.layers for key in layer if key.startswith(("instance ", "class "))}:
            for ref, owner in self.declared(key):
                found.setdefault(ref, []).append(owner)
        return found

    # Reading it

    def places(self, found: Sequence[Chain]) -> Iterator[tuple[str, _Place]]:
        """Yield each place with how it relates to the one before, until the line is reached."""
        verb = "in"
        for chain in found:
            places = self.resolved(chain)
            places += self.only_callers(places[-1].code) if places else []
            for place in places:
                if owner := place.code.owner:
                    if not owner.title:
                        return
                    yield verb, place
                    verb = "called from"
            verb = "needed by" if chain.was_forced else verb

    def resolved(self, chain: Chain) -> list[_Place]:
        """Of several names for a site's code, take the one that the site outside it, or that definition, has."""
        places: list[_Place] = []
        for site in reversed(chain.sites):
            codes, number = self.codes.get(site.code, []), site.number
            if len(codes) > 1 and places:
                last, users = places[-1], [each.code for each in places if each.code.owner]
                head = _Place(last.code, ANYWHERE if last.number == ANYWHERE else last.number + 1)
                near = [code for code in codes if users and users[-1] in self.users_of(code) | {code}]
                codes = [code for code in codes if head in self.callers[code]] or near or codes
            if len(codes) == 1:
                places.append(_Place(codes[0], number))
            else:
                titles = sorted({code.owner.title if code.owner else "" for code in codes})
                owner = _Owner("` or `".join(titles), "") if titles and all(titles) else None
                places.append(_Place(_Code(site.code, owner)))
        return places[::-1]

    def users_of(self, code: _Code) -> set[_Code]:
        return {place.code for place in self.callers[code]}

    def only_callers(self, code: _Code) -> list[_Place]:
        """Go outwards for as long as all the ways from the line pass through one definition."""
        found, passed = list[_Place](), {code}
        while code in self.callers and code not in self.roots:
            nearest = self.nearest_callers(code, passed)
            if len({place.code for place in nearest}) != 1:
                break
            code, owner = nearest[0].code, nearest[0].code.owner
            offsets = {owner.offsets[each.number :][:1] for each in nearest} if owner else set()
            found.append(nearest[0] if len(offsets) == 1 else _Place(code))
            passed.add(code)
        return found

    def nearest_callers(self, code: _Code, passed: set[_Code]) -> list[_Place]:
        """Return the user's sites that lead to code through the library, other than by way of a recursion."""
        inside = reached([code], lambda each: [user for user in self.users_of(each) if not user.owner])
        places = [place for each in inside for place in self.callers[each] if place.code.owner]
        users = {place.code for place in places} - passed

        def is_entered(user: _Code) -> bool:
            outer = reached([user], lambda each: list(self.users_of(each) - passed))
            return not self.roots.isdisjoint(outer)

        users = set(filter(is_entered, users)) if len(users) > 1 else users
        return [place for place in places if place.code in users]
