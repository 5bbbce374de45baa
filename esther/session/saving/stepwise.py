"""Checks declarations a group at a time, each after the saved names that it uses have followed the groups before it.

If a text redefines a type, and a function in it calls a saved user of that type, then that user stands between the
two, and the function fits only its next version. Here that version is made in an update that is never committed.
The order goes by the words of each declaration, which may be more than it uses, but never fewer.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

from msgspec import Struct

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Source
from esther.compiler.graph import components, reached
from esther.compiler.resolve.definitions import group_definitions
from esther.compiler.resolve.environment import Layer
from esther.compiler.resolve.scope import Scope
from esther.compiler.syntax import tree
from esther.compiler.syntax.walk import walk
from esther.compiler.typecheck.units import check_declarations
from esther.session.saving.links import Links, listed
from esther.session.saving.rechecking import Unit, layers_of
from esther.session.saving.recording import recorded
from esther.session.saving.update import Update
from esther.session.workspace import Workspace
from store.encoding.entries import Entry, class_key, is_instance_key, superseding, type_key
from store.names.folders import Name
from store.names.users import Users


class _Part(Struct, eq=False):
    """The declarations of one definition. An instance has no keys, as only checking it tells them."""

    keys: list[str]
    nodes: list[tree.Declaration]

    def words(self) -> set[str]:
        found = set[str]()
        for node in walk(*self.nodes):
            if isinstance(node, tree.Context):
                found.add(class_key(node.klass.text))
            elif isinstance(node, tree.Name | tree.TypeWord):
                found.add(node.text if isinstance(node, tree.Name) else type_key(node.text))
        return found


class Saved:
    """Keys that stand for saved names, as a layer."""

    def __init__(self, names: Mapping[str, Name], known: Links) -> None:
        self._names, self._known = names, known

    def get(self, key: str, /) -> Entry | None:
        return self._known.read(self._names[key]) if key in self._names else None

    def origin(self, key: str) -> Name:
        return self._names[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)


class Stepwise:
    """`layers` gives what the definitions of some keys see, besides the other declarations."""

    def __init__(
        self, declarations: Sequence[tree.Declaration], layers: Callable[[Collection[str]], Sequence[Layer]],
        workspace: Workspace, folder: str, earlier: Sequence[tree.Signature] = (),
    ) -> None:  # fmt: skip
        self._layers, self._workspace, self._folder, self._earlier = layers, workspace, folder, earlier
        self._draft = Update(workspace)
        self._positions = {id(each): at for at, each in enumerate(declarations)}
        with workspace.reading(layers(())) as environment:
            self._parts = _parts(declarations, Scope(environment))
        self._makers = {Name(folder, key): part for part in self._parts for key in part.keys}
        index = Users(workspace.store, self._makers)
        earlier_keys = [key for name in self._makers for each in self._draft.definitions(name) for key in each.keys]
        changing = {*self._makers, *[Name(folder, key) for key in earlier_keys]}  # A type may lose constructors.
        self._affected = reached(changing, lambda name: self._draft.users(name, index)).keys() - changing
        self._affected_keys = {name.key for name in self._affected}
        self._instances = [part for part in self._parts if not part.keys]
        self._saved_instances = sorted([name for name in self._affected if is_instance_key(name.key)])
        self._meant: dict[_Part, dict[str, Name]] = {}
        self._graph: dict[_Part | Name, list[_Part | Name]] = reached(self._parts, self._uses)
        self.warnings: list[Problem] = []

    @property
    def has_names_between(self) -> bool:
        return len(self._graph) > len(self._parts)

    def _uses(self, node: _Part | Name) -> list[_Part | Name]:
        if isinstance(node, Name):
            used = self._draft.uses(node)
            words = {word for name in used if is_instance_key(name.key) for word in name.key.split(" ")[1:2]}
            instances = [part for part in self._instances if words & {key.split(" ")[-1] for key in part.words()}]
        else:
            self._meant[node] = self._saved_names(node)
            used = [*self._meant[node].values(), *[Name(self._folder, key) for key in sorted(node.words())]]
            used = [name for name in used if name in self._makers or name in self._meant[node].values()]
            is_type = isinstance(node.nodes[0], tree.DataType | tree.Synonym)
            used, instances = (used, []) if is_type else (used + self._saved_instances, self._instances)
        relevant = [name for name in used if name in self._makers or name in self._affected]
        return [*[self._makers.get(name, name) for name in relevant], *instances]

    def _saved_names(self, part: _Part) -> dict[str, Name]:
        """Return those of a part's words that mean saved users of the declarations."""
        found, layers = {}, self._layers(part.keys)
        for key in sorted(part.words() & self._affected_keys):
            layer = next((each for each in layers if each.get(key)), None)
            if layer is not None and (name := self._workspace.saved_name(layer, key)) in self._affected and name:
                found[key] = name
        return found

    def check(self) -> dict[str, Entry]:
        """Return the declared names, with their definitions."""
        declared: dict[str, Entry] = {}
        has_followed = True
        nodes: list[_Part | Name] = [*self._parts, *[each for each in self._graph if isinstance(each, Name)]]
        for group in components(nodes, self._graph.__getitem__):
            if not (parts := [each for each in group if isinstance(each, _Part)]):
                continue
            if not has_followed and any(isinstance(used, Name) for part in parts for used in self._graph[part]):
                self._draft.behind.clear()
                self._draft.follow()
            new = self._check_group(parts, [each for each in group if isinstance(each, Name)], declared)
            self._draft.save({Name(self._folder, key): entry for key, entry in new.items()})
            declared |= {key: superseding(entry, declared.get(key)) for key, entry in new.items()}
            has_followed = False
        order = {name.key: at for at, name in enumerate(self._makers)}
        return dict(sorted(declared.items(), key=lambda each: order.get(each[0], len(order))))

    def _check_group(self, parts: list[_Part], cycle: list[Name], done: Collection[str]) -> dict[str, Entry]:
        """Saved names that use the parts, and are used by them, may have to be checked along with them."""
        try:
            return self._check_together(parts, [], done)
        except Problem as problem:
            meant = {name for part in parts for name in self._meant[part].values()}
            for each in self._draft.behind:
                if meant.intersection(each.unit.names(self._draft)):
                    problem.notes.append(Note("behind", name=each.unit.definition.title, used=listed(each.outdated)))
            units = [Unit(name.folder, each) for name in cycle for each in self._draft.definitions(name)]
            if not (units := list({unit.identity: unit for unit in units if unit.folder == self._folder}.values())):
                raise
            try:
                return self._check_together(parts, units, done)
            except Problem as second:
                span = second.headline.span
                raise (second if span and span.source is parts[0].nodes[0].span.source else problem) from None

    def _check_together(self, parts: list[_Part], units: list[Unit], done: Collection[str]) -> dict[str, Entry]:
        workspace, draft = self._workspace, self._draft
        own = sorted([node for part in parts for node in part.nodes], key=lambda node: self._positions[id(node)])
        items = [item for unit in units for item in workspace.parse(Source(unit.definition.source))]
        heads = {_head(node) for node in own if isinstance(node, tree.Instance)}
        others = [item for item in items if isinstance(item, tree.Declaration) and _head(item) not in heads]
        names = {key: name for part in parts for key, name in self._meant[part].items()}
        names |= {name.key: name for name in self._saved_instances} | {key: Name(self._folder, key) for key in done}
        layers = self._layers([key for part in parts for key in part.keys])
        with workspace.reading(
            [Saved(names, draft), *layers, *(layers_of(units, draft) if units else ())]
        ) as environment:
            check_declarations([*own, *others], environment, self._earlier)
            declared = recorded([*own, *others], environment, workspace, self._earlier)
            workspace.fetch(environment, *declared.values())
        self.warnings += environment.warnings
        mine = {key for span, key, _ in environment.sites if any(span.source is node.span.source for node in own)}
        return {key: entry for key, entry in declared.items() if key in mine}


def _head(node: tree.Declaration) -> str | None:
    """Return what an instance is for, without the names of its variables."""
    if not isinstance(node, tree.Instance):
        return None
    return node.head.klass.text + re.sub(
        r"\b[a-z]\w*|[\s()]", "", " ".join([each.span.text for each in node.head.types])
    )


def _parts(declarations: Sequence[tree.Declaration], scope: Scope) -> list[_Part]:
    """Declarations that share a key are one part, so that the checker finds what is defined twice."""
    block = group_definitions([each for each in declarations if isinstance(each, tree.Local)], scope, is_top=True)
    functions = {id(clause): name for name, each in block.functions.items() for _, clause in each.clauses}
    parts: list[_Part] = []
    by_key: dict[str, _Part] = {}
    for node in [each for each in declarations if not isinstance(each, tree.Import | tree.Module)]:
        keys = [functions[id(node)]] if id(node) in functions else _keys(node, scope)
        parts.append(part := _Part(keys, [node]))
        for earlier in dict.fromkeys([by_key[key] for key in keys if key in by_key]):
            part.keys, part.nodes = list(dict.fromkeys(earlier.keys + part.keys)), earlier.nodes + part.nodes
            earlier.nodes = []
        by_key |= dict.fromkeys(part.keys, part)
    return [part for part in parts if part.nodes]


def _keys(node: tree.Declaration, scope: Scope) -> list[str]:
    match node:
        case tree.Signature():
            return [node.name.text]
        case tree.Equation():
            fields = [field for each in walk(node.left) if isinstance(each, tree.Record) for field in each.fields]
            labels = [path[0] for path, inner in fields if path and inner is not path[0]]
            names = [each for each in walk(node.left) if isinstance(each, tree.Name) and each not in labels]
            return [each.text for each in names if not (each.is_symbol or each.text[0].isupper())]
        case tree.DataType():
            return [type_key(node.name.text), *[variant.name.text for variant in node.variants]]
        case tree.Synonym():
            return [type_key(node.name.text)]
        case tree.Class():
            members = group_definitions(node.members, scope, is_top=True)
            return [class_key(node.name.text), *(members.signatures | members.functions)]
    return []
