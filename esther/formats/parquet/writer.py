"""Rows as a Parquet file, a row group at a time. What Parquet has no type for is a column of JSON."""

from __future__ import annotations

import io
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

from msgspec import Struct

from esther.effects import file_io, text_decoding
from esther.effects.context import Context
from esther.formats import json_writer, text_values
from esther.formats.parquet.arrow import DECLARES_MAYBE, pa, pq
from esther.formats.text_io import Options, data_error
from esther.formats.times import SECOND
from esther.formats.typed_tables import TO_CELL, Column, Instant, Rows, text_of
from esther.runtime import map_trees
from esther.runtime.library_types import MAP, SET
from store.encoding.definitions import data_type
from store.encoding.objects import Pool
from store.model import types, values
from store.model.notation import field_name
from store.model.types import BOOL, BYTES, INT, LIST, REAL, STRING, TIME, Con, Row, Type
from store.model.values import JUST, Value

_GROUP_ROWS, _GROUP_BYTES = 1 << 17, 1 << 25
_SAMPLED_BATCHES = 10
_DAY = 86_400 * SECOND
_SCALARS = {INT: pa.int64(), REAL: pa.float64(), BOOL: pa.bool_(), STRING: pa.string(), BYTES: pa.binary()}
_Convert = Callable[[Any], Any]


class _Unfit(Exception):
    pass


class _TooFine(_Unfit):
    pass


class _Layout(Struct):
    """How the values of one column are written. pyarrow makes JSON only of an array that has `is_storage`'s types."""

    pool: Pool
    unit: str
    is_storage: bool = False

    def field(self, name: str, type_: Type) -> tuple[Any, _Convert]:
        """Return the field for values of a type, and what makes pyarrow's data of one."""
        inner = text_values.inside_maybe(type_)
        if inner is None or text_values.inside_maybe(inner):
            arrow, convert = self.type(type_)
            return pa.field(name, arrow, nullable=False), lambda value: convert(values.peeked(value))
        field, convert = self.field(name, inner)
        return field.with_nullable(True), (
            lambda value: convert(maybe[1]) if (maybe := values.peeked(value))[0] is JUST else None
        )

    def type(self, type_: Type) -> tuple[Any, _Convert]:
        head, arguments = types.spine(types.resolve(STRING if type_ in (types.PATH, types.CHAR) else type_))
        if head == TIME:
            arrow = pa.date32() if self.unit == "day" else pa.timestamp(self.unit, "UTC")
            return arrow, lambda value: self.count(TO_CELL[TIME](value))
        if head in _SCALARS:
            return _SCALARS[head], TO_CELL[head]
        if isinstance(head, Row) and head.fields:
            fields = {name: self.field(name, its) for name, its in head.fields}
            return pa.struct([field for field, _ in fields.values()]), (
                lambda record: {name: convert(record[name]) for name, (_, convert) in fields.items()}
            )
        if head in (LIST, SET):
            element, convert = self.field("element", arguments[0])
            items_of = values.items_of if head == LIST else _members
            return pa.list_(element), lambda value: [convert(item) for item in items_of(value)]
        if head == MAP and not text_values.inside_maybe(arguments[0]):
            (key, key_of), (item, item_of) = self.field("key", arguments[0]), self.field("value", arguments[1])
            return pa.map_(key, item), lambda tree: [
                (key_of(node[map_trees.KEY]), item_of(node[map_trees.VALUE])) for node in map_trees.nodes_in_order(tree)
            ]
        if isinstance(head, Con) and head.digest and not any(data_type(self.pool, head).constructors.values()):
            return pa.string(), text_of
        return pa.string() if self.is_storage else pa.json_(), json_writer.to_json

    def count(self, time: Instant) -> int:
        if self.unit == "day":
            if time.nanoseconds % _DAY:
                raise _Unfit("a time of day, and its first rows had only dates")
            return time.nanoseconds // _DAY
        if self.unit == "ns" and time.nanoseconds.bit_length() > 63:
            raise _Unfit("a time outside the years 1678 to 2261, beside times with nanoseconds")
        if self.unit == "us" and time.nanoseconds % 1000:
            raise _TooFine("a time with nanoseconds, and its first rows had none")
        return time.nanoseconds // (1000 if self.unit == "us" else 1)


def _members(set_: Value) -> list[Value]:
    return [node[map_trees.KEY] for node in map_trees.nodes_in_order(set_[1])]


class _Encoder:
    def __init__(self, pool: Pool, column: Column, unit: str) -> None:
        self.field = pa.field(column.name, _Layout(pool, unit).type(column.type)[0], column.is_optional)
        layout = _Layout(pool, unit, is_storage=True)
        self._storage, convert = layout.type(column.type)
        self._convert = None if column.type in _SCALARS else layout.count if column.type == TIME else convert

    def array(self, cells: Sequence[Any]) -> Any:
        if convert := self._convert:
            cells = [None if cell is None else convert(cell) for cell in cells]
        try:
            array = pa.array(cells, self._storage)
        except OverflowError:
            raise _Unfit("an Int of more than 64 bits") from None
        except UnicodeEncodeError:
            raise _Unfit("text that is not UTF-8") from None
        return array if self._storage == self.field.type else array.cast(self.field.type)

    def checked_array(self, cells: Sequence[Any], path: str, first: int) -> Any:
        try:
            return self.array(cells)
        except _Unfit as unfit:
            if len(cells) > 1:
                for at, cell in enumerate(cells):
                    self.checked_array([cell], path, first + at)
            cause = f"the column {field_name(self.field.name)} has {unfit}, which Parquet cannot hold"
            raise data_error(f"{path}, row {first}", None, cause) from None


def _encoder(pool: Pool, column: Column, sample: Sequence[Sequence[Any]]) -> _Encoder:
    """Times are in microseconds, which hold any year and which every reader knows, unless the sample needs more."""
    times = [cell for cells in sample for cell in cells if cell is not None] if column.type == TIME else []
    if times and all(time.text and ":" not in time.text and not time.nanoseconds % _DAY for time in times):
        return _Encoder(pool, column, "day")  # Other programs would show a midnight in UTC as the day before.
    encoder = _Encoder(pool, column, "us")
    try:
        for cells in sample if "timestamp" in str(encoder.field.type) else ():
            encoder.array(cells)
    except _Unfit as unfit:
        return _Encoder(pool, column, "ns") if isinstance(unfit, _TooFine) else encoder
    return encoder


class _Sink(io.RawIOBase):
    """Takes what pyarrow writes, so that only Esther writes to the file."""

    def __init__(self) -> None:
        self.chunks: deque[bytes] = deque()

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self.chunks.append(bytes(data))
        return len(data)

    def taken(self) -> Iterator[bytes]:
        while self.chunks:
            yield self.chunks.popleft()


def write_table(context: Context, path: str, rows: Rows, _: Options) -> None:
    file_io.write_all(context, path, text_decoding.packed(_chunks(context.linker.pool, path, rows), path))


def _chunks(pool: Pool, path: str, rows: Rows) -> Iterator[bytes]:
    batches = rows.batches()
    sample = deque(islice(batches, _SAMPLED_BATCHES))
    encoders = [_encoder(pool, column, [batch[at] for batch in sample]) for at, column in enumerate(rows.columns)]
    schema, sink = pa.schema([encoder.field for encoder in encoders], {DECLARES_MAYBE: b""}), _Sink()
    group: list[Any] = []
    count = written = size = 0
    with pq.ParquetWriter(sink, schema, write_page_checksum=True) as writer:
        while columns := sample.popleft() if sample else next(batches, None):
            arrays = [each.checked_array(cells, path, count + 1) for each, cells in zip(encoders, columns, strict=True)]
            group.append(part := pa.Table.from_arrays(arrays, schema=schema))
            count, size = count + part.num_rows, size + part.get_total_buffer_size()
            if count - written >= _GROUP_ROWS or size >= _GROUP_BYTES:
                writer.write_table(pa.concat_tables(group))
                group, written, size = [], count, 0
                yield from sink.taken()
        if group:
            writer.write_table(pa.concat_tables(group))
    yield from sink.taken()
