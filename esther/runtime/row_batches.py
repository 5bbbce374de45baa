"""Rows of a table that are still held as columns, and how a compiled loop takes them from a stream.

To all other code a stream is a list of records. `compiler/core/row_loops.py` finds the loops that can do without those.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import repeat
from operator import length_hint
from typing import Any, Protocol

from store.model.values import CONS, Closure, Thunk, Value, failed, force, make_list

Spelling = Callable[[], Sequence[Value]]
Wanted = Sequence[tuple[str | None, bool]]
"""Fields, and whether the spelling of each matters. None comes last, and is the whole row as a *bundle*:
a tuple of the fields' names, followed by their values. If it does not matter, it only counts the rows."""
_FEWEST_ROWS, _MOST_ROWS = 8, 2000
"""Fewer are not worth keeping as columns. More would all become records as soon as one is wanted."""


class RowBatch(Sequence[Value]):
    """Records whose fields are all evaluated. `spellings` gives a column of numbers again, with their texts."""

    def __init__(
        self, size: int, columns: dict[str, Sequence[Value]], spellings: dict[str, Spelling] | None = None
    ) -> None:
        self._size, self._columns, self._spellings = size, columns, spellings or {}

    def column(self, name: str, is_spelt: bool = True) -> Sequence[Value]:
        if is_spelt and name in self._spellings:
            self._columns[name] = self._spellings.pop(name)()
        return self._columns[name]

    @property
    def names(self) -> tuple[str, ...]:
        return _shared(tuple(self._columns))

    @cached_property
    def records(self) -> list[Value]:
        return _records(self._size, {name: self.column(name) for name in self._columns})

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, at: Any) -> Any:
        return self.records[at]

    def __iter__(self) -> Iterator[Value]:
        return iter(self.records)

    def __reversed__(self) -> Iterator[Value]:
        return reversed(self.records)


@lru_cache(64)
def _shared(names: tuple[str, ...]) -> tuple[str, ...]:
    return names


def _records(size: int, columns: Mapping[str, Sequence[Value]]) -> list[Value]:
    """Most lines use few fields, and for those a literal is the quickest way to make a record."""
    rows = zip(*columns.values(), strict=True)
    match list(columns):
        case [a, b]:
            return [{a: x, b: y} for x, y in rows]
        case [a, b, c]:
            return [{a: x, b: y, c: z} for x, y, z in rows]
        case [a, b, c, d]:
            return [{a: x, b: y, c: z, d: w} for x, y, z, w in rows]
    made: list[dict[str, Value]] = list(map(dict.copy, repeat(dict.fromkeys(columns), size)))
    for name, column in columns.items():
        for record, value in zip(made, column, strict=True):
            record[name] = value
    return made


class Stream(Protocol):
    def next_batch(self) -> tuple[Sequence[Value], Value]:
        """Return some elements, and the list after them."""


def read_on(stream: Stream) -> Value:
    """The code of a stream's unread rest."""
    return make_list(*stream.next_batch())


def unpacked(held: tuple[RowBatch, Thunk]) -> Value:
    """The code of a list whose first rows have been read, and are still columns."""
    return make_list(*held)


def _awaited(reading: Thunk) -> Value:
    return make_list(*force(reading))


def _columns(cells: Thunk) -> tuple[RowBatch, Thunk] | None:
    """Read on if need be, and return the first rows of a list and the rest, if those are columns."""
    if cells.code is read_on:
        reading = Thunk(type(cells.held).next_batch, cells.held)  # Another strand may need the list meanwhile.
        cells.code, cells.held = _awaited, reading
        try:
            found = force(reading)
        except BaseException as error:
            cells.code, cells.held = failed, error
            raise
        if cells.code is _awaited and type(found[0]) is RowBatch:
            cells.code, cells.held = unpacked, found
    return cells.held if cells.code is unpacked else None


def _after_columns(cells: Thunk) -> Value:
    return found[1] if (found := _columns(cells)) else force(cells)


read_on.description = "a source that is still being read, such as a running program's pipe"  # type: ignore[attr-defined]
read_on.unevaluated = unpacked.unevaluated = _after_columns  # type: ignore[attr-defined]
unpacked.is_data = True  # type: ignore[attr-defined]
MAY_BE_COLUMNS = frozenset({read_on, unpacked})


def take_rows(cells: Thunk, wanted: Wanted) -> tuple[Closure, Thunk, Iterable[Sequence[Value]]] | None:
    """Return a function that gives the present row's list cell, the list after the batch, and each row's fields."""
    if not (found := _columns(cells)):
        return None
    (batch, rest), made = found, list[Value]()
    columns: list[Iterator[Value]] = [
        repeat(batch.names, len(batch)) if name is None else iter(batch.column(name, is_spelt))
        for name, is_spelt in wanted
    ]
    counter = columns[0]
    if wanted[-1] == (None, True):
        columns[-1] = zip(columns[-1], *[_once_each(batch.column(name)) for name in batch.names], strict=True)

    def present_cell(_: object) -> Value:
        if not made:
            made.append(force(cells))
            for _ in range(len(batch) - 1):
                made.append(made[-1][2])
        return made[-1 - length_hint(counter)]

    return Closure(present_cell, 1, ()), rest, zip(*columns, strict=True)


def _once_each(column: Sequence[Value]) -> Iterable[Value]:
    """Rows that will be kept share their equal texts. Empty ones are left, as one in quotes has a class of its own."""
    return (
        map(dict[str, str]().setdefault, column, column)
        if column and type(column[0]) is str and all(column)
        else column
    )


def unbundled(cells: list[Value], rest: Value) -> Value:
    """Make a list of bundles that lie end to end, and keep them as columns. None is followed by any one element.

    The first row is made a record, since even a loop over columns starts by evaluating its list.
    """
    runs, start = [], 0
    while start < len(cells):
        end = start + (step := 2 if (names := cells[start]) is None else len(names) + 1)
        last = min(len(cells), start + step * _MOST_ROWS) if start or names is None else end
        while end < last and cells[end] is names:
            end += step
        runs.append((names, start, step))
        start = end
    for names, start, step in reversed(runs):
        if names is None:
            rest = make_list(cells[start + 1 :: 2], rest)
        elif (size := (len(cells) - start) // step) < _FEWEST_ROWS:
            for end in range(len(cells), start, -step):
                rest = CONS, dict(zip(names, cells[end - step + 1 : end], strict=True)), rest
        else:
            batch = RowBatch(size, {name: cells[at::step] for at, name in enumerate(names, start + 1)})
            rest = Thunk(unpacked, (batch, rest if type(rest) is Thunk else Thunk(None, rest)))
        del cells[start:]
    return rest
