"""Tables whose cells have types, as in SQLite, Parquet and workbooks: from cells to records, and back.

A cell is what JSON has, or else `bytes`, a `Decimal`, a `date`, a `datetime`, a `time` or an `Instant`.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from decimal import Decimal
from functools import partial
from itertools import islice
from typing import Any, Protocol

from msgspec import Struct

from esther.compiler.diagnostics.spelling import did_you_mean
from esther.effects import streams
from esther.effects.context import Context
from esther.formats import documents, flattening, json_tables, json_writer, plain_data, text_values, times
from esther.formats.csv import cells as texts
from esther.formats.documents import JsonTime
from esther.formats.nesting import Misfit, Nesting
from esther.formats.plain_data import Mismatch
from esther.formats.text_io import EXACT_IN_A_REAL, Options, data_error
from esther.runtime import json_values, opaque
from esther.runtime.json_values import KEPT, OTHERS, SKIPPED
from esther.runtime.library_types import JSON, MAP
from esther.runtime.row_batches import RowBatch
from store.model import spellings, types, values
from store.model.notation import field_name, show_type
from store.model.types import BOOL, BYTES, HIDDEN, INT, LIST, REAL, STRING, TIME, Row, Type
from store.model.values import JUST, NOTHING, Raised, Value

BATCH_ROWS = 1000
_KINDS: dict[Type, type] = {INT: int, REAL: float, BOOL: bool, STRING: str}
_OF_TEXT = (STRING, types.PATH, types.CHAR)


class Instant(Struct, frozen=True):
    """A cell for a time that a `datetime` is too coarse for."""

    nanoseconds: int
    is_date: bool = False
    """Whether it stands for a day, and is so written."""
    text: str | None = None
    """How it was written where it was read."""

    @staticmethod
    def of(time: Value) -> Instant:
        return Instant(opaque.nanoseconds_of(time), text=spellings.text_of(values.evaluated(time[1])))


class Batch(Struct):
    numbers: Sequence[int]
    """Each row's number, for messages."""
    columns: Sequence[Sequence[Any]]


class Table(Protocol):
    """An open table. Its format's module has `open_table`, an `Opener`, and `write_table`, which takes `Rows`."""

    @property
    def name(self) -> str:
        """For messages, as in `shop.db, table orders`."""

    @property
    def columns(self) -> Sequence[str]: ...

    def types(self) -> Sequence[Type]:
        """Return each column's type. This is asked only before a line runs."""

    def batches(self, wanted: Sequence[int]) -> Iterator[Batch]:
        """Give the columns at these positions, which may be none."""


Opener = Callable[[Context, str, Options], AbstractContextManager[Table]]

# Reading


def type_of(table: Table) -> Type:
    return types.applied(LIST, Row(tuple(zip(table.columns, table.types(), strict=True))))


@streams.source
def read(context: Context, opening: AbstractContextManager[Table], type_: Type, *, is_exact: bool) -> streams.Batches:
    """Give the rows as records of this type. A column that it has and the table lacks fails at once."""
    with opening as table:
        type_, reshape = _as_record(table, type_)
        wanted = Row(()) if type_ == HIDDEN else Row((KEPT,)) if type_ == JSON else type_
        try:
            nesting = Nesting(context.linker.pool, wanted, dict.fromkeys(table.columns))
        except Misfit as misfit:
            raise data_error(table.name, None, str(misfit)) from None
        if not isinstance(row := nesting.flat_type, Row):
            raise data_error(table.name, None, f"a row is a record, and cannot be read as {show_type(row)}")
        named = dict(json_values.named_fields(row))
        columns = dict.fromkeys(table.columns, JSON) | named if KEPT in row.fields else named
        places = _places(table, list(columns), is_exact=is_exact and SKIPPED not in row.fields)
        decoders = _Decoders(context.linker.pool, is_exact=is_exact)
        fields = [(name, _converter(decoders, field)) for name, field in columns.items() if field != HIDDEN]
        batches = table.batches([places[name] for name, _ in fields])
        names = [name for name, _ in row.fields]

        def rows(batch: Batch) -> Sequence[Value]:
            records = _records(names, fields, batch)
            if KEPT not in row.fields:
                return nesting.rows(records)
            for record in records:
                members = [(name, record[name] if name in named else record.pop(name)) for name in columns]
                record[OTHERS] = json_values.others(members, named)
            return [record[OTHERS] for record in records] if type_ == JSON else nesting.rows(list(records))

        yield ()
        for batch in batches:
            try:
                records = rows(batch)
            except (Mismatch, Misfit):
                yield from map(reshape, _row_by_row(table, rows, batch))
            else:
                yield reshape(records)


def _as_record(table: Table, type_: Type) -> tuple[Type, Callable[[Sequence[Value]], Sequence[Value]]]:
    """A row can also be read as a tuple, or as its only cell. Return the type of its record, and what makes rows so."""
    (head, parts), names = types.spine(type_), table.columns
    is_flattened = flattening.is_nested(type_) and re.match(r"(left|1)($|[.?])", "".join(names[:1]))
    if types.is_tuple(head) and len(parts) == len(names) and not is_flattened:
        return Row(tuple(zip(names, parts, strict=True))), lambda rows: [values.make_tuple(*r.values()) for r in rows]
    if len(names) == 1 and (text_values.inside_maybe(type_) or type_) in (*_KINDS, *_OF_TEXT, TIME, BYTES):
        return Row(((names[0], type_),)), lambda rows: [row[names[0]] for row in rows]
    return type_, lambda rows: rows


_Converter = Callable[[Sequence[Any]], Sequence[Value]]
_Fields = Sequence[tuple[str, _Converter]]


def _places(table: Table, names: Sequence[str], *, is_exact: bool) -> dict[str, int]:
    places = {name: at for at, name in enumerate(table.columns)}
    for name in names:
        if name not in places:
            near = did_you_mean(name, places)
            hint = f"did you mean {near.facts['name']}?" if near else f"it has {', '.join(map(field_name, places))}"
            raise data_error(table.name, None, f"there is no column {field_name(name)}\n{hint}")
    if is_exact and (extra := [name for name in places if name not in names]):
        cause = f"the column {field_name(extra[0])} was not there when this was checked, and would be lost"
        raise data_error(table.name, None, cause)
    return places


def _records(names: Sequence[str], fields: _Fields, batch: Batch) -> RowBatch:
    columns: dict[str, Sequence[Value]] = dict.fromkeys(names, [values.UNIT] * len(batch.numbers))
    for (name, convert), column in zip(fields, batch.columns, strict=True):
        try:
            columns[name] = convert(column)
        except Mismatch as mismatch:
            mismatch.path = f"the column {field_name(name)}{mismatch.path}"
            raise
    return RowBatch(len(batch.numbers), columns)


def _row_by_row(table: Table, rows: Callable[[Batch], Sequence[Value]], batch: Batch) -> Iterator[Sequence[Value]]:
    """The rows before a bad one can be used."""
    for at, number in enumerate(batch.numbers):
        try:
            yield rows(Batch([number], [[column[at]] for column in batch.columns]))
        except (Mismatch, Misfit) as mismatch:
            raise data_error(f"{table.name}, row {number}", None, str(mismatch)) from None


def _converter(decoders: plain_data.Decoders, type_: Type) -> _Converter:
    """A column whose cells are already values is passed on as it is."""
    inner = text_values.inside_maybe(type_)
    decode, kind = decoders(type_), _KINDS.get(inner or type_)

    def convert(column: Sequence[Any]) -> Sequence[Value]:
        kinds = set(map(type, column))
        if inner is None:
            return column if kinds == {kind} else list(map(decode, column))
        if kinds <= {kind, type(None)}:
            return [NOTHING if each is None else (JUST, each) for each in column]
        return list(map(decode, column))

    return convert


class _Decoders(plain_data.Decoders):
    """The parts of a list or record are cells too."""

    def _make(self, type_: Type) -> plain_data.Decoder:
        decode = super()._make(type_)
        return decode if text_values.inside_maybe(type_) else partial(_cell, decode, type_)


def fits_a_real(number: Decimal) -> bool:
    """Whether the nearest Real is shown with the same digits."""
    return Decimal(repr(float(number))) == number


def _time(cell: Instant) -> Value:
    if (time := times.nearest_time(cell.nanoseconds))[1] != cell.nanoseconds:
        raise Mismatch("is a time outside the years 1 to 9999")
    return (opaque.TIME, spellings.spelt(time[1], JsonTime(opaque.show_time(time)[:10]))) if cell.is_date else time


def _as_in_json(cell: Any) -> Any:
    if type(cell) is list:
        return [_as_in_json(item) for item in cell]
    if type(cell) is dict:
        return {name: _as_in_json(item) for name, item in cell.items()}
    if type(cell) is Decimal:
        text = f"{cell:f}"
        return (
            int(text) if "." not in text else documents.with_spelling(float(cell), text) if fits_a_real(cell) else text
        )
    return json_writer.plain(_time(cell)) if type(cell) is Instant else cell.hex() if type(cell) is bytes else cell


def _cell(decode: plain_data.Decoder, type_: Type, cell: Any) -> Value:
    """A cell is read as in JSON, or failing that, as what it stands for in a format with fewer types."""
    if type(cell) is Instant and type_ == TIME:
        return _time(cell)
    if type(cell) is bytes and type_ == BYTES:
        return opaque.make_bytes(cell)
    if type(cell) is bytes and type_ != JSON:
        with suppress(UnicodeDecodeError):
            if type_ in _OF_TEXT:
                return decode(cell.decode())
        raise Mismatch(f"holds bytes, which are not of type {show_type(type_)}")
    if type(cell) is Decimal and type_ == REAL and not fits_a_real(cell):
        raise Mismatch(f"is {cell:f}, which has more digits than a Real\nstate that its type is String")
    if type(cell) is Decimal and type_ in _OF_TEXT:
        cell = f"{cell:f}"
    if type(cell) in (Instant, Decimal) or type_ == JSON:
        cell = _as_in_json(cell)
    try:
        return decode(cell)
    except Mismatch:
        if (meant := _meant(type_, cell)) is cell:
            raise
    return decode(meant)


def _meant(type_: Type, cell: Any) -> Any:
    if type(cell) is str and type_ in (INT, REAL):
        number = texts.number(cell.strip(), ".") if "," not in cell else None
        return number if type(number) is int or (type_ == REAL and number is not None) else cell
    if type(cell) is str and type_ == BOOL:
        return texts.BOOLEANS.get(cell.strip().lower(), cell)
    if type(cell) is str and type_ not in (*_OF_TEXT, TIME, BYTES) and re.match(r"\s*[\[{]", cell):
        try:
            return documents.parse_json(cell, "")
        except Raised as error:
            if values.passes_through(error):
                raise
    if type(cell) in (int, float, bool) and type_ in _OF_TEXT:
        return repr(cell).lower()
    if type(cell) in (int, float) and type_ == BOOL and cell in (0, 1):
        return bool(cell)
    if type(cell) is float and type_ == INT and cell.is_integer() and abs(cell) <= EXACT_IN_A_REAL:
        return int(cell)
    return cell


# Writing


class Column(Struct, frozen=True):
    name: str
    type: Type
    """Without its `Maybe`. The cells of an Int, Real, Bool, String or Bytes are Python's, and a Time's are `Instant`s.

    A Path or a Char counts as a String. The cells of any other type are its values; `text_of` writes them.
    """
    is_optional: bool
    """Whether a cell may be None."""


class Rows:
    """A list of records that is to be written. It holds no row that it has given."""

    def __init__(self, value: Value, type_: Type, name: str, *, keeps_records: bool = False) -> None:
        """In a format that `keeps_records` in a column, only the Maps among a row's fields become several."""
        value, type_ = json_values.as_list(value, type_)
        item = types.arguments_of(LIST, type_)
        items, value = values.iterate(value) if item else iter([value]), None
        row, kept = types.resolve(item[0] if item else type_), {}
        if keeps_records and isinstance(row, Row):
            kept = {field: its for field, its in row.fields if flattening.has_parts(its) and types.spine(its)[0] != MAP}
            row = Row(tuple([(field, HIDDEN if field in kept else its) for field, its in row.fields]))
        self._items, row = json_tables.typed(*flattening.flattened(items, row))
        if not isinstance(row, Row) or not row.fields:
            cause = f"it holds a table, which is a list of records with fields, and this has type {show_type(type_)}"
            raise data_error(name, None, cause)
        self.columns = [_column(field, kept.get(field, its)) for field, its in row.fields]

    def batches(self) -> Iterator[list[list[Any]]]:
        """Give the cells of some rows at a time, column by column."""
        while records := [values.evaluated(item) for item in islice(self._items, BATCH_ROWS)]:
            yield [_cells(column, [record[column.name] for record in records]) for column in self.columns]


def _column(name: str, type_: Type) -> Column:
    inner = text_values.inside_maybe(type_)
    if inner is not None and text_values.inside_maybe(inner):
        return Column(name, type_, is_optional=False)
    return Column(name, STRING if (inner or type_) in _OF_TEXT else inner or type_, is_optional=inner is not None)


def _cells(column: Column, fields: list[Value]) -> list[Any]:
    convert = TO_CELL.get(column.type, values.evaluated)
    fields = [values.peeked(field) for field in fields]
    if column.is_optional:
        return [convert(values.peeked(field[1])) if field[0] is JUST else None for field in fields]
    return fields if set(map(type, fields)) == {_KINDS.get(column.type)} else [convert(field) for field in fields]


TO_CELL: dict[Type, Callable[[Value], Any]] = {
    INT: int,
    REAL: float,
    BOOL: spellings.plain,
    STRING: str.__str__,
    BYTES: opaque.bytes_of,
    TIME: Instant.of,
}


def text_of(value: Value) -> str:
    """As in CSV, data of several parts stands in a cell as JSON, and a constructor without fields as its name."""
    return data if isinstance(data := json_writer.plain(value), str) else json_writer.to_json(value)
