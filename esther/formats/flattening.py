"""Nested rows as flat columns, for all that writes or shows a table. `nesting.py` is the way back.

A row's type gives its `Shape`: a record's fields are `a.b`, a tuple's parts `a.1`, and a Map has columns for each key.
A name depends only on that type and the key, and no two parts of a row have the same one.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import chain, zip_longest

from msgspec import Struct

from esther.formats import documents, json_tables, json_writer, times
from esther.formats.text_io import excerpt
from esther.formats.text_values import inside_maybe
from esther.runtime import json_values, map_trees, opaque, order
from esther.runtime.json_values import KEPT, SKIPPED
from esther.runtime.library_types import JSON, MAP, MAYBE
from esther.runtime.show import PREVIEW, show
from store.model import spellings, types, values
from store.model.types import BOOL, HIDDEN, STRING, Row, Type
from store.model.values import JUST, NOTHING, Raised, Value, failure, peeked

MOST_KEYS, MOST_CELLS = 10_000, 5_000_000
"""The columns of a table with a Map are known only at its end, so its cells are held until then."""
TEXTS = (STRING, types.PATH, types.CHAR)
Cells = dict[str, Value]


class Leaf(Struct, frozen=True):
    name: str
    type: Type
    is_optional: bool = False
    """Whether it is within something that a row may lack."""
    is_json: bool = False
    """Whether it is written by `text_of`, as no kind of cell tells all its values apart."""

    @property
    def column_type(self) -> Type:
        if self.is_json:
            return types.applied(MAYBE, STRING)
        return types.applied(MAYBE, self.type) if self.is_optional and not inside_maybe(self.type) else self.type


class Parts(Struct, frozen=True):
    """A record by its fields' names, or a tuple by its positions. With none, it is the unit."""

    parts: list[tuple[str | int, Shape]]


class Optional(Struct, frozen=True):
    """What is missing if all its cells are empty. If they may be so anyway, the column `mark` says that it is there."""

    name: str
    inner: Shape
    mark: str | None


class Entries(Struct, frozen=True, eq=False):
    """A Map. If it is a field of the row and the only Map, its keys need no prefix, and `fields` has the row's."""

    whole: Leaf
    key_type: Type
    value_type: Type
    fields: Sequence[str] | None


Shape = Leaf | Parts | Optional | Entries


class Shapes(Struct, frozen=True):
    is_exact: bool
    """Whether the cells must read back equal, or are only to be looked at."""
    is_whole: Callable[[str], bool] = lambda _: False
    """Says which parts stay in one cell."""

    def of_row(self, type_: Type) -> Shape:
        if arguments := types.arguments_of(MAP, type_):
            return Entries(Leaf("values", type_), arguments[0], arguments[1], ["values"])
        name = "values" if types.arguments_of(MAP, inside_maybe(type_) or type_) else ""
        shape = self.of(type_, name) if has_parts(type_) else Leaf("value", type_)
        maps = [part for part in walk(shape) if isinstance(part, Entries)]
        if len(maps) != 1 or not isinstance(row := types.resolve(type_), Row) or not isinstance(shape, Parts):
            return shape
        bare = Entries(maps[0].whole, maps[0].key_type, maps[0].value_type, [name.strip() for name, _ in row.fields])
        return Parts([(name, bare if part is maps[0] else part) for name, part in shape.parts])

    def of(self, type_: Type, name: str, *, depth: int = 0, is_optional: bool = False, in_map: bool = False) -> Shape:
        (head, arguments), inner = types.spine(type_), inside_maybe(type_)
        content = types.spine(inner or head)[0]
        has_unnamed_parts = (in_map and content == MAP) or (isinstance(content, Row) and KEPT in content.fields)
        if not has_parts(type_) or (name and (has_unnamed_parts or self.is_whole(name))):
            is_vague = types.resolve(inner or type_) in (JSON, types.UNIT, HIDDEN) or inside_maybe(inner or HIDDEN)
            is_json = self.is_exact and (depth > 1 or is_optional) and bool(is_vague)
            return Leaf(name, types.resolve(type_), is_optional, is_json)
        if inner:
            return self._optional(name, self.of(inner, name, depth=depth, is_optional=True, in_map=in_map))
        if head == MAP:
            return Entries(Leaf(name, type_, is_optional), arguments[0], arguments[1], None)
        fields: list[tuple[str | int, str, Type]]
        if isinstance(head, Row):
            fields = [(field, field, its) for field, its in head.fields]
        else:
            is_join = len(arguments) == 2 and any(map(_holds_records, arguments))
            fields = [
                (at, ("left", "right")[at - 1] if is_join else str(at), its) for at, its in enumerate(arguments, 1)
            ]
        parts: list[tuple[str | int, Shape]] = []
        for selector, label, its in fields:
            path = f"{name}.{label}" if name else label
            clashes = has_parts(its) and (not label or any(is_within(other, label) for _, other, _ in fields))
            if name and (label, its) == SKIPPED:
                parts.append((selector, Parts([])))
            elif clashes:
                parts.append((selector, Leaf(path, its, is_optional)))
            else:
                parts.append((selector, self.of(its, path, depth=depth + 1, is_optional=is_optional, in_map=in_map)))
        return Parts(parts)

    def of_entry(self, entries: Entries, name: str) -> Optional:
        return self._optional(name, self.of(entries.value_type, name, is_optional=True, in_map=True))

    def _optional(self, name: str, inner: Shape) -> Optional:
        mark = name + "?" * (1 + isinstance(inner, Optional))
        return Optional(name, inner, mark if self.is_exact and may_be_empty(inner) else None)


def has_parts(type_: Type) -> bool:
    head = types.spine(inside_maybe(type_) or type_)[0]
    return head == MAP or types.is_tuple(head) or (isinstance(head, Row) and bool(head.fields))


def _holds_records(type_: Type) -> bool:
    head, arguments = types.spine(inside_maybe(type_) or type_)
    return any(map(_holds_records, arguments)) if types.is_tuple(head) else has_parts(type_)


def is_nested(row: Type) -> bool:
    """Whether rows of this type have named columns other than their fields. A tuple of scalars has no names."""
    row = types.resolve(row)
    return any(has_parts(field) for _, field in row.fields) if isinstance(row, Row) else _holds_records(row)


def is_within(column: str, name: str) -> bool:
    return column.startswith((f"{name}.", f"{name}?"))


def may_be_empty(shape: Shape) -> bool:
    if isinstance(shape, Parts):
        return all(may_be_empty(part) for _, part in shape.parts)
    return not isinstance(shape, Leaf) or shape.is_json or inside_maybe(shape.type) is not None


def walk(shape: Shape) -> Iterator[Shape]:
    yield shape
    if isinstance(shape, Optional):
        yield from walk(shape.inner)
    elif isinstance(shape, Parts):
        for _, part in shape.parts:
            yield from walk(part)


def text_of(value: Value) -> str:
    """Return JSON, but with no quotes around a string that could be nothing else."""
    data = json_writer.plain(value)
    return data if isinstance(data, str) and data and data_of(data) is data else json_writer.to_json(value)


def data_of(text: str) -> object:
    try:
        return documents.parse_json(text, "")
    except Raised as error:
        if values.passes_through(error):
            raise
        return text


def is_taken(column: str, names: Iterable[str]) -> bool:
    return any(column == name or is_within(column, name) for name in names)


class _Key(Struct):
    value: Value
    shape: Optional
    rank: int | None = None
    needs_mark: bool = False


class Columns:
    """The columns of the rows seen so far. A Map's are in the order that it carries, or else in that of its keys."""

    def __init__(self, row: Type, *, is_exact: bool) -> None:
        self._shapes = Shapes(is_exact)
        self._members: dict[str, int] | None = {} if json_tables.has_members(row) else None
        """If only the rows show their members, the position of each that they have shown."""
        if self._members is not None:
            row = Row(tuple(json_values.named_fields(row) if isinstance(row, Row) else ()))
        self._named = dict(row.fields) if isinstance(row, Row) else {}
        self._shape = Parts([]) if self._members is not None and not self._named else self._shapes.of_row(row)
        self._keys: dict[Entries, dict[Hashable, _Key]] = {
            part: {} for part in walk(self._shape) if isinstance(part, Entries)
        }
        self._of_keys: set[str] = set()
        self.can_grow = bool(self._keys)

    def cells(self, row: Value) -> Cells:
        """Return a row's cells, each of its column's type. A column that is not among them is `Nothing`."""
        self._fill(self._shape, row, cells := Cells())
        if self._members is not None:
            members = json_values.as_record(row)
            for name, member in ({"value": row} if members is None else members).items():
                self._members.setdefault(name, len(self._members))
                cells.update({} if name in self._named else {name: member})
        return cells

    def check_width(self) -> None:
        if len(self._of_keys) + len(self._members or ()) > MOST_KEYS:
            raise _too_large(f"{MOST_KEYS:,} different keys")

    def fields(self) -> list[tuple[str, Type]]:
        fields, places = list(self._fields(self._shape)), self._members or {}
        fields += [(name, JSON) for name in places if name not in self._named]
        return sorted(fields, key=lambda field: places.get(field[0], len(places)))

    def _fields(self, shape: Shape) -> Iterator[tuple[str, Type]]:
        if isinstance(shape, Leaf):
            yield shape.name, shape.column_type
        elif isinstance(shape, Parts):
            for _, part in shape.parts:
                yield from self._fields(part)
        elif isinstance(shape, Optional):
            yield from self._fields(shape.inner)
            yield from [(shape.mark, types.applied(MAYBE, BOOL))] if shape.mark else ()
        elif keys := list(self._keys[shape].values()):
            plain = order.map_of([(key.value, key) for key in keys if key.rank is None])
            ranked = sorted([key for key in keys if key.rank is not None], key=lambda key: key.rank or 0)
            for key in ranked + [node[map_trees.VALUE] for node in map_trees.nodes_in_order(plain)]:
                yield from self._fields(key.shape if key.needs_mark else key.shape.inner)
        elif len(shape.fields or ()) < 2:
            yield from self._fields(shape.whole)

    def _fill(self, shape: Shape, value: Value, cells: Cells) -> bool:
        """Tell whether any cell is not empty."""
        if type(shape) is Leaf:
            if shape.is_json:
                value = NOTHING if json_writer.plain(value) is None else (JUST, text_of(value))
            elif shape.is_optional and not inside_maybe(shape.type):
                value = JUST, value
            cells[shape.name] = value
            return not shape.is_optional or peeked(value)[0] is JUST
        if type(value := peeked(value)) is tuple and value[0] is NOTHING[0]:
            return False
        if type(shape) is Parts:
            return sum([self._fill(part, value[selector], cells) for selector, part in shape.parts]) > 0
        if type(shape) is Optional:
            self._fill(shape.inner, value[1], cells)
            cells.update({shape.mark: (JUST, True)} if shape.mark else {})
            return True
        assert isinstance(shape, Entries)
        keys, nodes = self._keys[shape], map_trees.nodes_in_order(value)
        for node, rank in zip_longest(nodes, map_trees.ranks_of(value, len(nodes)) or ()):
            if (key := keys.get(hashed := order.hashable(node[map_trees.KEY]))) is None:
                key = keys[hashed] = self._new_key(shape, peeked(node[map_trees.KEY]))
            if key.rank is None:
                key.rank = rank
            is_shown = self._fill(key.shape.inner, node[map_trees.VALUE], cells)
            if key.shape.mark:
                key.needs_mark |= not is_shown
                cells[key.shape.mark] = JUST, True
        return bool(nodes) or self._fill(shape.whole, value, cells)

    def _new_key(self, entries: Entries, key: Value) -> _Key:
        text = self._key_text(entries.key_type, key)
        shape = self._shapes.of_entry(entries, text)
        is_ambiguous = (
            bool(shape.mark) and text.endswith("?") if isinstance(shape.inner, Leaf) else "." in text or "?" in text
        )
        name, leaves = text, [part.name for part in walk(shape) if isinstance(part, Leaf)]
        if is_ambiguous or not text or text != text.strip() or text.startswith('"') or not text.isprintable():
            name = f"{entries.whole.name}.{json.dumps(text, ensure_ascii=not text.isprintable())}"
        elif entries.fields is None or any(is_taken(each, entries.fields) for each in [*leaves, shape.mark or text]):
            name = f"{entries.whole.name}.{text}"
        if name in self._of_keys:
            raise failure("data", f"Two keys of a Map would both be the column {excerpt(name)}")
        self._of_keys.add(name)
        return _Key(key, self._shapes.of_entry(entries, name))

    def _key_text(self, type_: Type, key: Value) -> str:
        if types.resolve(type_) in TEXTS:
            return str(key)
        try:
            text = text_of(key)
        except Raised as error:
            if self._shapes.is_exact or values.passes_through(error):
                raise
            return show(key, PREVIEW)
        inner = peeked(key[1]) if type(key) is tuple and key[0] is JUST else key
        if type(inner) is not tuple or inner[0] is not opaque.TIME:
            return text
        written = str(spellings.text_of(peeked(inner[1])))
        is_kept = data_of(written) is written and times.from_text(written) == (opaque.TIME, peeked(inner[1]))
        return written if is_kept else text.removesuffix("T00:00:00Z")


def _too_large(amount: str) -> Raised:
    advice = "keep each Map in one cell, as in: map (\\r -> {...r, values = toList r.values})"
    return failure("data", f"A table whose Maps are columns can have at most {amount}\n{advice}")


def flattened(rows: Iterator[Value], row: Type, *, is_exact: bool = True) -> tuple[Iterator[Value], Type]:
    """Return flat records and their type. They stream, unless a Map makes it necessary to see them all first."""
    rows, row = json_tables.spread(rows, row)
    if not is_nested(row):
        return rows, row
    columns = Columns(row, is_exact=is_exact)
    flat: Iterator[Cells] = map(columns.cells, rows)
    if columns.can_grow:
        held, count = [], 0
        for cells in flat:
            held.append(tuple(chain.from_iterable(cells.items())))  # A third of the size of a small dict.
            columns.check_width()
            if (count := count + len(cells)) > MOST_CELLS:
                raise _too_large(f"{MOST_CELLS:,} filled cells")
        flat = (dict(zip(each[::2], each[1::2], strict=True)) for each in held)
    blank = dict.fromkeys(dict(fields := columns.fields()), NOTHING)
    return (blank | cells for cells in flat), Row(tuple(fields))


def type_shown_by(found: Sequence[Value]) -> Type:
    """Return as much of these values' type as decides their columns, for code that is given no type."""
    found = [peeked(each) for each in found]
    if found and all(type(each) is dict and each.keys() == found[0].keys() for each in found):
        return Row(tuple([(name, type_shown_by([each[name] for each in found])) for name in found[0]]))
    made_by = found[0][0] if set(map(type, found)) == {tuple} else None
    if made_by in (JUST, NOTHING[0]):
        return types.applied(MAYBE, type_shown_by([each[1] for each in found if each[0] is JUST]))
    if made_by in (map_trees.LEAF, map_trees.NODE):
        nodes = [node for each in found for node in map_trees.nodes_in_order(each)]
        key = STRING if nodes and isinstance(peeked(nodes[0][map_trees.KEY]), str) else HIDDEN
        return types.applied(MAP, key, type_shown_by([node[map_trees.VALUE] for node in nodes]))
    if made_by is not None and made_by.name == values.TUPLE:
        return types.tuple_of([type_shown_by(parts) for parts in list(zip(*found, strict=True))[1:]])
    return JSON if made_by is json_values.OBJECT else HIDDEN
