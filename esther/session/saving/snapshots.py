"""Converts a snapshot to the present versions of its types, or says why that is not safe, with a line that does it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from msgspec.structs import replace

from esther.compiler.diagnostics.problems import Note, Problem
from esther.migration.conversion import Stored
from esther.migration.plans import Obstacle, Planner
from esther.session.saving.links import Links, listed
from esther.session.saving.recovery import was_snapshot
from esther.session.saving.type_links import BLANK, TypeLinks, records_of, updated
from store.encoding import codec, objects
from store.encoding.entries import Entry, TypeName, TypeUse, ValueName, needs
from store.encoding.objects import Object, Ref
from store.errors import StoreError
from store.model import types
from store.model.notation import field_name, show_type
from store.model.types import Bound, Row, Scheme, Type
from store.model.values import Value
from store.names.folders import Name
from store.names.users import Users, shape_term

_REASONS = {
    "gone": "data-gone", "reshaped": "data-reshaped", "required": "data-required", "retyped": "data-retyped",
    "replaced": "data-replaced", "dropped": "data-dropped", "code": "data-code",
}  # fmt: skip


class Snapshot:
    """A saved value, on its way from the types that it `follows` to those that `known` has."""

    def __init__(self, name: Name, entry: Entry, known: Links, renamed: Mapping[Name, Name] | None = None) -> None:
        assert isinstance(entry.meaning, ValueName)
        self._name, self._entry, self._value, self._known = name, entry, entry.meaning, known
        self._renamed = renamed or {}
        self._versions = self._present(entry.follows)
        self._type = updated(self._value.scheme.body, self._versions)

    def converted(self) -> Entry:
        """Raise a `Problem` if the old value has to stay."""
        value, obstacles = self._attempt()
        if obstacles or BLANK in set(types.leaves(self._type)) - set(types.leaves(self._value.scheme.body)):
            reasons = [_reason(each, is_seen) for each, is_seen in obstacles.items() if each.kind in _REASONS]
            raise Problem("data-unfit", None, *reasons, *self._advice(obstacles))
        scheme = replace(self._value.scheme, body=self._type)
        ref = self._value.ref if value is None else self._stored(value, scheme)
        return replace(self._entry, meaning=ValueName(scheme, ref), follows=tuple(self._versions.values()))

    def advice(self) -> list[Note]:
        return [] if self._type == self._value.scheme.body else self._advice(self._attempt()[1])

    def _present(self, uses: Iterable[TypeUse]) -> dict[TypeName, TypeUse]:
        found = {}
        for use in uses:
            name = Name(use.folder or self._name.folder, use.key)
            if (entry := self._known.entry(name := self._renamed.get(name, name))) is None:
                raise Problem("removed", None, name=use.key)
            assert isinstance(entry.meaning, TypeName)
            found[use.meaning] = TypeUse(
                "" if name.folder == self._name.folder else name.folder, name.key, entry.meaning
            )
        return found

    def _nameable(self, old: Type) -> Type:
        uses = TypeLinks(self._known, self._name.folder).data_types(old)
        return updated(old, self._present([each for each in uses if self._is_there(each)]))

    def _is_there(self, use: TypeUse) -> bool:
        return self._known.entry(Name(use.folder or self._name.folder, use.key)) is not None

    def _stored(self, value: Value, scheme: Scheme) -> Ref:
        """Code that a converted value holds has the earlier types, so only plain data is typed."""
        linker = self._known.workspace.linker
        writer, is_data = codec.written(value, codec.Unlinked())
        return linker.freeze(value, scheme) if is_data else Ref(linker.pool.add(Object.written(objects.VALUE, writer)))

    def _attempt(self) -> tuple[Value | None, dict[Obstacle, bool]]:
        """The value is None if the stored one will do."""
        pool, scheme = self._known.store.pool, self._value.scheme
        self._known.store.folder_of(self._name).get(self._name.key)  # That offers its value to the pool.
        pool.closure(needs(self._entry))
        planner = Planner(pool, {}, {old.key: new.key for old, new in self._renamed.items()}, self._nameable)
        if (plan := planner.plan(scheme.body, self._type)) is None:
            return None, {}
        if scheme.context:
            return None, {Obstacle("code", ""): True}
        value = (conversion := Stored(planner)).converted(self._value.ref, plan)
        return value, conversion.met

    def _advice(self, obstacles: Iterable[Obstacle]) -> list[Note]:
        """Code cannot be converted, only made again."""
        if any(each.kind == "code" for each in obstacles):
            line = self._entry.source
            return [Note("data-save-again"), Note("data-line", line=line)] if line and "\n" not in line else []
        rules, counts = [], Counter[str]()
        for name, type_ in dict.fromkeys([(each.name, each.rule) for each in obstacles if each.rule]):
            counts[name] += 1
            label = name if counts[name] == 1 else f"{name}_{counts[name]}"
            rules.append(f"{field_name(label)} = (_ :: {_written(type_)})")
        target, key = updated(self._value.scheme.body, self._versions, by_name=True), self._name.key
        line = f"(convertData {{{', '.join(rules)}}} (dynamic {key}) :: {_written(target)}) >> {key}"
        has_blanks = rules or any(leaf == BLANK or isinstance(leaf, Bound) for leaf in types.leaves(target))
        return [Note("data-fill-in" if has_blanks else "data-convert", name=key), Note("data-line", line=line)]


def _written(type_: Type) -> str:
    return show_type(types.rewrite(type_, lambda leaf: BLANK if isinstance(leaf, Bound) else leaf))


def _reason(obstacle: Obstacle, is_seen: bool) -> Note:
    if obstacle.kind == "gone" and not is_seen:
        return Note("data-may-hold", name=obstacle.name)
    return Note(_REASONS[obstacle.kind], name=field_name(obstacle.name))


def _snapshot(name: Name, known: Links) -> Entry | None:
    """No definition of format 1 is recovered here, as that may be what has met a type error."""
    if (entry := known.entry(name)) and entry.definitions is None and was_snapshot(name.key, entry):
        entry = known.recorded(name)
    return entry if entry and entry.definitions == () else None


def lookalikes(synonym: Name, known: Links, index: Users) -> dict[Name, Entry]:
    """Return the snapshots that have the fields which a synonym had, but do not follow it, as if they did."""
    old, new, found = known.stored(synonym), known.entry(synonym), {}
    if not (old and new and isinstance(meaning := old.meaning, TypeName) and isinstance(meaning.body, Row)):
        return {}
    for name in index.of(shape_term(meaning.body)):
        if (entry := known.entry(name)) and isinstance(entry.meaning, ValueName) and name not in known.changes:
            rows = records_of(meaning, types.records(entry.meaning.scheme.body))
            entry = _snapshot(name, known) if rows else None
            if entry and not any(records_of(each.meaning, rows) for each in entry.follows):
                use = TypeUse("" if synonym.folder == name.folder else synonym.folder, synonym.key, meaning)
                found[name] = replace(entry, follows=(*entry.follows, use))
    return found


def lookalike_warning(name: Name, entry: Entry, synonym: Name, known: Links) -> list[Problem]:
    try:
        advice = Snapshot(name, entry, known).advice()
    except (Problem, StoreError):
        return []
    return [Problem("data-lookalike", None, *advice, name=name.key, used=listed([synonym]))] if advice else []


def advice_on(names: Sequence[Name], known: Links) -> list[Note]:
    """Return the lines that convert those of the names which are snapshots of earlier types, for a type error."""
    notes = []
    for name in names:
        if (entry := _snapshot(name, known)) and isinstance(entry.meaning, ValueName):
            type_, found = entry.meaning.scheme.body, TypeLinks(known, name.folder)
            rows = types.records(type_)
            free = [row for row in rows if not any(records_of(each.meaning, [row]) for each in entry.follows)]
            guessed = [
                each
                for each in found.synonyms(type_, found.all_keys() if free else ())
                if records_of(each.meaning, free)
            ]
            try:
                notes += Snapshot(name, replace(entry, follows=(*entry.follows, *guessed)), known).advice()
            except (Problem, StoreError):
                continue
    return notes
