"""Gives the entries of checked declarations their definitions: the source of each, and what it uses."""

from __future__ import annotations

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise

from msgspec import Struct, msgpack
from msgspec.structs import replace

from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.resolve.environment import Environment
from esther.compiler.syntax import tree
from esther.session.saving import helpers
from esther.session.workspace import Workspace
from store.encoding.entries import (
    Definition,
    Entry,
    Link,
    Use,
    class_key,
    fingerprint,
    is_instance_key,
    type_key,
)
from store.encoding.objects import Ref


class _Unit(Struct, eq=False):
    """The declarations that make one definition, such as a signature and clauses, each with its position."""

    nodes: list[tuple[int, tree.Declaration]]
    titles: dict[str, str] = {}
    mentions: dict[str, None] = {}
    code: list[tuple[Ref, str, Sequence[Span]]] = []


def recorded(
    declarations: Sequence[tree.Declaration], environment: Environment, workspace: Workspace,
    earlier: Sequence[tree.Signature] = (),
) -> dict[str, Entry]:  # fmt: skip
    """A link to one of the declared names has no folder, and no fingerprint yet: saving it supplies that.

    The `earlier` signatures are those that the checker was given.
    """
    signed = {each.name.text for each in declarations if isinstance(each, tree.Signature)}
    declarations = [*{each.name.text: each for each in earlier if each.name.text not in signed}.values(), *declarations]
    definitions: dict[str, list[Definition]] = {}
    declared, targets = dict(environment.declared), dict[str, list[Link | Entry]]()
    for unit in _units(declarations, environment):
        for key in unit.mentions.keys() - targets.keys():
            targets[key] = list(_targets(key, environment, workspace))
        used = [key for key in unit.mentions if key not in unit.titles or is_instance_key(key)]
        uses = tuple([Use(key, target) for key in used for target in targets[key]])
        runs, keys, first = _runs(unit), tuple(unit.titles), unit.nodes[0][1]
        source, places = "\n".join(map(_at_margin, runs)), _places(unit, runs)
        for key, title in unit.titles.items():
            definitions.setdefault(key, []).append(Definition(title or _title(first, keys), source, keys, uses, places))
            if isinstance(first, tree.Local):
                declared[key] = replace(
                    declared[key], source=source, doc=declared[key].doc or first.span.comment_above()
                )
    copied = [key for key, found in targets.items() if any(isinstance(each, Entry) for each in found)]
    offered = helpers.offered_by([(key, entry) for key in copied for _, entry in environment.found[key]])
    return {
        key: replace(entry, definitions=tuple([helpers.with_helpers(each, offered) for each in definitions[key]]))
        for key, entry in declared.items()
    }


def _units(declarations: Sequence[tree.Declaration], environment: Environment) -> list[_Unit]:
    starts: dict[Source, list[int]] = {}
    positions: dict[Source, list[int]] = {}
    for position, node in enumerate(declarations):
        starts.setdefault(node.span.source, []).append(node.span.start)
        positions.setdefault(node.span.source, []).append(position)

    def holder(span: Span) -> int:
        return positions[span.source][bisect_right(starts[span.source], span.start) - 1]

    units = {holder(span): _Unit([]) for span, _, _ in environment.sites}
    for span, key, title in environment.sites:
        units[holder(span)].titles[key] = title
    owners = dict(units)
    equations = {
        key: unit for at, unit in units.items() if isinstance(declarations[at], tree.Equation) for key in unit.titles
    }
    for position, node in enumerate(declarations):
        if isinstance(node, tree.Signature) and node.name.text in equations:
            owners[position] = equations[node.name.text]
        elif isinstance(node, tree.Equation) and position not in owners and position - 1 in owners:
            owners[position] = owners[position - 1]  # It is a further clause.
        if position in owners:
            owners[position].nodes.append((position, node))
    for span, key in environment.mentions:
        if unit := owners.get(holder(span)):
            unit.mentions[key] = None
    for ref, locate in environment.places:
        title, spans = locate()
        if spans and (unit := owners.get(holder(spans[0]))):
            unit.code.append((ref, title, spans))
    return list(units.values())


def _title(first: tree.Declaration, keys: Sequence[str]) -> str:
    if isinstance(first, tree.Class):
        return class_key(first.name.text)
    return type_key(first.name.text) if isinstance(first, tree.DataType | tree.Synonym) else keys[0]


def _runs(unit: _Unit) -> list[Span]:
    """Neighbours are taken with the text between them, and with a comment that ends their last line."""
    runs = groupby(enumerate(unit.nodes), lambda each: (each[1][0] - each[0], each[1][1].span.source))
    spans = [[node.span for _, (_, node) in run] for _, run in runs]
    return [_with_comment(run[0].to(run[-1])) for run in spans]


def _with_comment(span: Span) -> Span:
    found = re.compile(r"[ \t]*//(?:.*\S)?").match(span.source.text, span.end)
    return Span(span.source, span.start, found.end()) if found else span


def _places(unit: _Unit, runs: Sequence[Span]) -> bytes:
    """A place counts the characters before it other than white space, so it holds when the text goes to the margin."""
    starts, counts, count = sorted({span.start for _, _, spans in unit.code for span in spans}), {}, 0
    for run in runs:
        inside = starts[bisect_left(starts, run.start) : bisect_left(starts, run.end)]
        for start, end in pairwise([run.start, *inside, run.end]):
            counts[run.source, start] = count
            count += sum(map(len, run.source.text[start:end].split()))
    return msgpack.encode(
        [
            (ref.digest, ref.member, title, [counts.get((each.source, each.start), 0) for each in spans])
            for ref, title, spans in unit.code
        ]
    )


def _at_margin(span: Span) -> str:
    """Move text that starts within a line to the left, keeping its layout. If a literal may span lines, it stays."""
    before = span.source.text[span.line_start : span.start]
    margin = before if before.isspace() else " " * len(before)
    first, *rest = span.text.split("\n")
    if not (margin and rest and all(line.startswith(margin) for line in rest if line.strip())):
        return span.text
    if 'r"""' in span.text or "$(" in span.text:
        return margin + span.text
    return "\n".join([first, *[line.removeprefix(margin) for line in rest]])


def _targets(key: str, environment: Environment, workspace: Workspace) -> Iterator[Link | Entry]:
    """An instance of the user's type counts even if there is none, so that one added later reaches its users."""
    found = [(layer, entry) for layer, entry in environment.found.get(key, ()) if layer is not workspace.library]
    head = key.rpartition(" ")[2]
    may_come = (
        is_instance_key(key) and head[0].isupper() and not (head == "UNIT" or environment.standard(type_key(head)))
    )
    if key in environment.declared or may_come:
        yield Link("", key, b"")
    for layer, entry in found if key not in environment.declared or is_instance_key(key) else ():
        name = workspace.saved_name(layer, key)
        if name:
            yield Link(name.folder, name.key, fingerprint(entry))
        elif key not in environment.declared or entry.meaning != environment.declared[key].meaning:
            yield replace(entry, definitions=(), origin=None)
