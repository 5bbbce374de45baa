"""`describe`: figures for each column of a table, in one pass and in bounded memory."""

from __future__ import annotations

from functools import cmp_to_key
from hashlib import blake2b
from itertools import islice

from esther.formats.flattening import Columns
from esther.runtime import json_values, opaque, order
from esther.runtime.primitive import Lazy
from esther.runtime.show import show
from store.model import values
from store.model.notation import show_type
from store.model.types import Type
from store.model.values import JUST, NOTHING, Raised, Value, peeked

MOST_DISTINCT = 20_000
_BATCH = 500
_MISSING = (NOTHING[0], json_values.NULL)


class _Distinct:
    """Counts hashes. Whenever they are too many, it keeps to half their range, and each counts double."""

    def __init__(self) -> None:
        self._hashes: set[int] = set()
        self._halvings = self._incomparable = 0

    def add(self, cells: list[Value]) -> None:
        try:
            keys = set(map(order.hashable, set(cells) if isinstance(cells[0], int | float | str) else cells))
        except Raised as error:
            if getattr(error.dynamic.value, "kind", None) != "compare":
                raise
            self._incomparable += len(cells)
            return
        hashes = [int.from_bytes(blake2b(repr(key).encode(), digest_size=8).digest()) for key in keys]
        self._hashes.update([each for each in hashes if not each >> (64 - self._halvings)])
        while len(self._hashes) > MOST_DISTINCT:
            self._halvings += 1
            self._hashes = {each for each in self._hashes if not each >> (64 - self._halvings)}

    def estimate(self) -> int:
        return (len(self._hashes) << self._halvings) + self._incomparable

    def is_exact(self) -> bool:
        return not (self._halvings or self._incomparable)


class _Summary:
    def __init__(self) -> None:
        self.count, self.distinct = 0, _Distinct()
        self.ends: list[Value] = []
        """The least and the greatest value, if the column has scalars or times."""

    def add(self, cells: list[Value]) -> None:
        if not (cells := [cell for cell in map(_present, cells) if cell is not None]):
            return
        self.count += len(cells)
        self.distinct.add(cells)
        is_time = type(cells[0]) is tuple and cells[0][0] is opaque.TIME
        if is_time or isinstance(cells[0], int | float | str):
            cells, key = self.ends + cells, opaque.nanoseconds_of if is_time else None
            self.ends = [min(cells, key=key), max(cells, key=key)]
        elif scalars := [cell for cell in cells if json_values.unwrapped(cell) is not cell]:
            scalars = sorted(self.ends + scalars, key=cmp_to_key(json_values.compare))
            self.ends = [scalars[0], scalars[-1]]


def _present(cell: Value) -> Value | None:
    while type(cell := peeked(cell)) is tuple and cell[0] is JUST:
        cell = cell[1]
    is_missing = cell[0] in _MISSING if type(cell) is tuple else isinstance(cell, float) and cell != cell
    return None if is_missing else cell


def describe(row: Type, cell: Lazy) -> Value:
    rows, cell = values.iterate(cell), None
    columns, summaries, total = Columns(row, is_exact=False), dict[str, _Summary](), 0
    while batch := list(map(columns.cells, islice(rows, _BATCH))):
        columns.check_width()
        total += len(batch)
        by_column: dict[str, list[Value]] = {}
        for cells in batch:
            for name, value in cells.items():
                by_column.setdefault(name, []).append(value)
        for name, column in by_column.items():
            summaries.setdefault(name, _Summary()).add(column)
    return values.make_list(
        [_figures(*field, summaries.get(field[0], _Summary()), total) for field in columns.fields()]
    )


def _figures(name: str, type_: Type, summary: _Summary, total: int) -> Value:
    ends = [(JUST, str.__str__(end) if isinstance(end, str) else show(end)) for end in summary.ends]
    least, greatest = ends or (NOTHING, NOTHING)
    return {
        "column": name,
        "type": show_type(type_),
        "count": summary.count,
        "missing": total - summary.count,
        "min": least,
        "max": greatest,
        "distinct": min(summary.count, summary.distinct.estimate()),
        "exact": summary.distinct.is_exact(),
    }
