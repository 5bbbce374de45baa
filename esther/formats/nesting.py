"""Flat columns as nested rows: the inverse of `flattening.py`, for every reader of a table.

A part that has a column of its own name is read from that one cell, as JSON.
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import partial
from operator import itemgetter

from esther.formats import flattening, plain_data
from esther.formats.flattening import TEXTS, Cells, Entries, Leaf, Optional, Parts, Shape, Shapes, is_taken, is_within
from esther.runtime import map_trees, order
from esther.runtime.json_values import OTHERS
from esther.runtime.library_types import MAYBE
from store.encoding.objects import Pool
from store.model import types, values
from store.model.notation import field_name, show_type
from store.model.types import STRING, Row, Type
from store.model.values import JUST, NOTHING, Value

_Builder = Callable[[Cells], Value]


class Misfit(Exception):
    """The header, or a row's cells, make no value of the type."""


class Nesting:
    """Says at which type a table with these columns is read, and makes each such record a row of the wanted type."""

    def __init__(self, pool: Pool, row: Type, header: Collection[str]) -> None:
        self._header, self._decoders = header, plain_data.Decoders(pool, is_exact=False)
        self._shapes = Shapes(True, lambda name: name.strip() in header)
        self._read: dict[str, Type] = {}
        self.flat_type = row
        self._build: _Builder | None = None
        if flattening.is_nested(row):
            self._shape = self._shapes.of_row(row)
            self._build = self._builder(self._shape, [])
            self.flat_type = Row(tuple(self._read.items()))

    def rows(self, records: Sequence[Value]) -> Sequence[Value]:
        return records if self._build is None else list(map(self._build, records))

    def _builder(self, shape: Shape, used: list[str]) -> _Builder:
        """Add the columns that it reads to `used`."""
        if isinstance(shape, Leaf):
            self._read[shape.name] = shape.column_type
            used.append(shape.name)
            if shape.is_json:
                return partial(_from_json, shape, self._decoders(shape.type))
            return itemgetter(shape.name) if shape.column_type == shape.type else partial(_required, shape)
        if isinstance(shape, Parts):
            parts = [(selector, self._builder(part, used)) for selector, part in shape.parts]
            if not parts:
                return lambda _: values.UNIT
            if isinstance(parts[0][0], int):
                return lambda cells: values.make_tuple(*[build(cells) for _, build in parts])
            return lambda cells: {name: build(cells) for name, build in parts}
        if isinstance(shape, Optional):
            return self._optional(shape, used)
        return self._map(shape, used)

    def _optional(self, shape: Optional, used: list[str]) -> _Builder:
        """Where the columns in the type cannot tell whether it is there, its others do."""
        build = self._builder(shape.inner, own := list[str]())
        prefix = f"{shape.name}." if shape.name else ""
        for name in self._header if shape.mark else ():
            if name == shape.mark or (name.startswith(prefix) and not isinstance(shape.inner, Leaf)):
                self._read.setdefault(name, types.applied(MAYBE, STRING))
                own.append(name)
        used += own
        return lambda cells: (JUST, build(cells)) if any(cells[name][0] is JUST for name in own) else NOTHING

    def _map(self, shape: Entries, used: list[str]) -> _Builder:
        columns = self._columns_of(shape) if shape.whole.name not in self._header else []
        names = dict.fromkeys([found for column in columns if (found := self._entry(shape, column))])
        if shape.whole.name in self._header or (not names and shape.fields is None):
            return self._builder(shape.whole, used)
        pairs = [
            (self._key(shape, text, name), (rank, name, self._optional(self._shapes.of_entry(shape, name), used)))
            for rank, (name, text) in enumerate(names)
        ]
        nodes = map_trees.nodes_in_order(order.map_of(pairs))
        entries = [(node[map_trees.KEY], *node[map_trees.VALUE]) for node in nodes]
        if lost := {name for name, _ in names} - {name for _, _, name, _ in entries}:
            raise Misfit(f"the column {field_name(min(lost))} is the same key of a Map as a later one")

        def build(cells: Cells) -> Value:
            found = [(rank, key, cell[1]) for key, rank, _, read in entries if (cell := read(cells)) is not NOTHING]
            return map_trees.with_ranks(found)

        return build

    def _columns_of(self, shape: Entries) -> list[str]:
        """A row's only Map also has the columns that no field has, unless its keys show that it was one of several."""
        prefix = f"{shape.whole.name}."
        prefixed = [name for name in self._header if name.startswith(prefix)]
        if shape.fields is None:
            return prefixed
        known = {*shape.fields, *self._header, *[name.partition(".")[0] for name in self._header]}
        if any(not is_taken(key := name.removeprefix(prefix), known) and key[:1] != '"' for name in prefixed):
            return prefixed
        if OTHERS in shape.fields:
            cause = f"there is no column {field_name(shape.whole.name)}, and any other could be a key of that Map"
            raise Misfit(f"{cause}\nstate the whole type of a row, so that the Map gets the columns that are left")
        parts = self._shape.parts if isinstance(self._shape, Parts) else []
        spread = [str(name) for name, part in parts if isinstance(part, Parts | Optional)]
        return [
            name
            for name in self._header
            if name not in shape.fields and not any(is_within(name, field) for field in spread)
        ]

    def _entry(self, shape: Entries, column: str) -> tuple[str, str] | None:
        """Return the start of a column's name that stands for a key, and the key's text."""
        rest = column.removeprefix(f"{shape.whole.name}.")
        if rest != column and rest.startswith('"'):
            with suppress(ValueError):
                text, end = json.JSONDecoder().raw_decode(rest)
                return column[: len(column) - len(rest) + end], text
        entry = Shapes(True).of_entry(shape, "key")
        if isinstance(entry.inner, Leaf):
            return None if entry.mark and column.endswith("?") and column[:-1] in self._header else (column, rest)
        text = re.split(r"[.?]", rest)[0]
        return column[: len(column) - len(rest)] + text, text

    def _key(self, shape: Entries, text: str, column: str) -> Value:
        try:
            is_text = types.resolve(shape.key_type) in TEXTS
            return self._decoders(shape.key_type)(text if is_text else flattening.data_of(text))
        except plain_data.Mismatch:
            wanted = f"{field_name(shape.whole.name)}, whose keys are of type {show_type(shape.key_type)}"
            raise Misfit(f"the column {field_name(column)} is no field of the type, and no key of {wanted}") from None


def _required(leaf: Leaf, cells: Cells) -> Value:
    """Some formats cannot tell empty text from none."""
    if (cell := cells[leaf.name])[0] is JUST:
        return cell[1]
    if leaf.type == STRING:
        return ""
    wanted = show_type(types.applied(MAYBE, leaf.type))
    raise Misfit(f"the column {field_name(leaf.name)} is empty, but the rest of its record is not\nread it as {wanted}")


def _from_json(leaf: Leaf, decode: plain_data.Decoder, cells: Cells) -> Value:
    cell = cells[leaf.name]
    try:
        return decode(flattening.data_of(cell[1]) if cell[0] is JUST else None)
    except plain_data.Mismatch as mismatch:
        mismatch.path = f"the column {field_name(leaf.name)}{mismatch.path}"
        raise Misfit(str(mismatch)) from None
