"""A Parquet file as a table: its type from the schema and statistics, and its columns in batches."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from functools import cached_property
from itertools import accumulate
from typing import Any, BinaryIO

from msgspec import Struct, msgpack

from esther.effects.context import Context
from esther.formats import binary_files
from esther.formats.csv.headers import distinct_names
from esther.formats.parquet.arrow import DECLARES_MAYBE, pa, pq
from esther.formats.parquet.cells import cells_of, is_list, refined
from esther.formats.text_io import MAX_FIELD, Options, data_error
from esther.formats.typed_tables import BATCH_ROWS, Batch, fits_a_real
from esther.runtime.library_types import JSON, MAP, MAYBE
from esther.system import isolation
from store.model import types
from store.model.types import BOOL, BYTES, INT, LIST, REAL, STRING, TIME, Row, Type

_BATCH_BYTES, _BUFFER_BYTES = 1 << 22, 1 << 16
_SAMPLED_ROWS = 10_000
_DIGITS_OF_A_REAL = 15
_EXTENSIONS = {"arrow.json": JSON, "arrow.uuid": STRING, "arrow.bool8": BOOL}
_SCALARS = (
    (pa.types.is_integer, INT),
    (pa.types.is_floating, REAL),
    (pa.types.is_boolean, BOOL),
    (pa.types.is_timestamp, TIME),
    (pa.types.is_date, TIME),
    (pa.types.is_time, STRING),
    (pa.types.is_null, JSON),
    (lambda type_: "string" in str(type_), STRING),
)


@contextmanager
def open_table(context: Context, path: str, _: Options) -> Iterator[_Table]:
    with binary_files.reading(context, path) as file:
        with _explained(path, "it cannot be read as Parquet"):
            table = _Table(context, path, file)
        yield table


@contextmanager
def _explained(place: str, what: str) -> Iterator[None]:
    """pyarrow's own `OSError`s have no number."""
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        cause = "it is encrypted" if "crypt" in str(error) else str(error).strip().partition("\n")[0]
        raise data_error(place, None, f"{what}: {cause}") from None


def _stored(type_: Any) -> Any:
    return _stored(type_.storage_type) if isinstance(type_, pa.BaseExtensionType) else type_


def _leaf_ranges(fields: Sequence[Any], start: int) -> list[range]:
    """Parquet stores a column for each scalar in the schema, in order. Return those of each field."""
    ends = list(accumulate([_leaf_count(field.type) for field in fields], initial=start))
    return list(map(range, ends, ends[1:]))


def _children(type_: Any) -> list[Any]:
    return [type_.field(at) for at in range(type_.num_fields)]


def _leaf_count(type_: Any) -> int:
    return sum([_leaf_count(field.type) for field in _children(_stored(type_))]) or 1


class _Group(Struct):
    """What the footer says of a row group, and of each leaf in it."""

    rows: int
    sizes: list[int]
    null_counts: list[int | None]


def _row_groups(context: Context, path: str, metadata: Any) -> list[_Group]:
    """A fork asks, since pyarrow ends the process if a column's entry is encrypted or damaged."""

    def described(group: Any) -> _Group:
        leaves = [group.column(at) for at in range(group.num_columns)]
        counts = [getattr(leaf.statistics, "null_count", None) for leaf in leaves]
        return _Group(group.num_rows, [leaf.total_uncompressed_size for leaf in leaves], counts)

    def work(output: BinaryIO) -> None:
        output.write(msgpack.encode([described(metadata.row_group(at)) for at in range(metadata.num_row_groups)]))

    try:
        with isolation.output_of(context.waiter, work) as answer:
            return msgpack.decode(answer.read(), type=list[_Group])
    except (isolation.Failed, isolation.Exhausted):
        raise data_error(path, None, "it cannot be read as Parquet: a column is encrypted or damaged") from None


class _Table:
    def __init__(self, context: Context, name: str, file: BinaryIO) -> None:
        self.name, self._file = name, file
        self._parquet = self._opened()
        self._schema, self._groups = self._parquet.schema_arrow, _row_groups(context, name, self._parquet.metadata)
        self._leaves = _leaf_ranges(list(self._schema), 0)
        self.columns = distinct_names(self._schema.names)

    def _opened(self, **options: Any) -> Any:
        """Reading ahead would take threads."""
        return pq.ParquetFile(
            self._file, pre_buffer=False, buffer_size=_BUFFER_BYTES, page_checksum_verification=True,
            arrow_extensions_enabled=True, **options,
        )  # fmt: skip

    @cached_property
    def _in_milliseconds(self) -> Any:
        return self._opened(coerce_int96_timestamp_unit="ms")

    def types(self) -> list[Type]:
        with _explained(self.name, "it cannot be read as Parquet"):
            return self._types(list(self._schema), 0)

    def _types(self, fields: Sequence[Any], start: int) -> list[Type]:
        found = []
        for field, leaves in zip(fields, _leaf_ranges(fields, start), strict=True):
            type_ = self._type(field.type, leaves.start)
            is_optional = field.nullable and not any(map(self._is_never_null, leaves))
            found.append(types.applied(MAYBE, type_) if is_optional or pa.types.is_null(field.type) else type_)
        return found

    def _type(self, type_: Any, leaf: int) -> Type:
        if isinstance(type_, pa.BaseExtensionType):
            return _EXTENSIONS.get(type_.extension_name) or self._type(type_.storage_type, leaf)
        if pa.types.is_dictionary(type_):
            return self._type(type_.value_type, leaf)
        if pa.types.is_map(type_):
            return types.applied(MAP, *self._types([type_.key_field, type_.item_field], leaf))
        if is_list(type_):
            return types.applied(LIST, *self._types([type_.value_field], leaf))
        if pa.types.is_struct(type_):
            names = distinct_names([field.name for field in type_])
            return Row(tuple(zip(names, self._types(list(type_), leaf), strict=True)))
        if pa.types.is_decimal(type_) and type_.scale <= 0:
            return INT
        if pa.types.is_decimal(type_) or pa.types.is_duration(type_):
            is_short = getattr(type_, "precision", 19) <= _DIGITS_OF_A_REAL
            return REAL if is_short or self._starts_with_reals(leaf) else STRING
        return next((its for is_kind, its in _SCALARS if is_kind(type_)), BYTES)

    def _is_never_null(self, leaf: int) -> bool:
        """A leaf's count takes in the nulls of all the fields around it, and their empty lists."""
        if DECLARES_MAYBE in (self._schema.metadata or ()):
            return False
        return {group.null_counts[leaf] for group in self._groups if group.rows} == {0}

    def _starts_with_reals(self, leaf: int) -> bool:
        def fits(cell: Any) -> bool:
            if isinstance(cell, list | dict):
                return all(map(fits, cell.values() if isinstance(cell, dict) else cell))
            return not isinstance(cell, Decimal) or fits_a_real(cell)

        for batch in self.batches([next(at for at, leaves in enumerate(self._leaves) if leaf in leaves)]):
            if not (is_fit := fits(batch.columns[0])) or batch.numbers[-1] >= _SAMPLED_ROWS:
                return is_fit
        return True

    def batches(self, wanted: Sequence[int]) -> Iterator[Batch]:
        places, first = sorted(set(wanted)), 1
        leaves = [leaf for at in places for leaf in self._leaves[at]]
        for number, group in enumerate(self._groups):
            parts = self._parts(number, leaves, first) if leaves else _counts(group.rows)
            while True:
                with _explained(f"{self.name}, row {first}", "the rows from here on cannot be read"):
                    count, columns = next(parts, (None, []))
                if count is None:
                    break
                if count:
                    by_place = dict(zip(places, columns, strict=True))
                    yield Batch(range(first, first + count), [by_place[at] for at in wanted])
                first += count

    def _parts(self, number: int, leaves: list[int], first: int) -> Iterator[tuple[int, list[list[Any]]]]:
        """Give a row group as counts of rows and their columns. Large rows come fewer at a time."""
        group = self._groups[number]
        row_bytes = sum([group.sizes[leaf] for leaf in leaves]) // max(1, group.rows)
        if row_bytes > MAX_FIELD:
            raise data_error(f"{self.name}, row {first}", None, f"the rows here have over {MAX_FIELD} bytes each")
        size = max(1, min(BATCH_ROWS, _BATCH_BYTES // max(1, row_bytes)))

        def read(file: Any) -> Iterator[tuple[int, list[list[Any]]]]:
            for batch in file.reader.iter_batches(size, [number], column_indices=leaves, use_threads=False):
                yield batch.num_rows, list(map(cells_of, batch.columns))

        if all(self._parquet.schema.column(leaf).physical_type != "INT96" for leaf in leaves):
            yield from read(self._parquet)
        else:
            for (count, coarse), (_, fine) in zip(read(self._in_milliseconds), read(self._parquet), strict=True):
                yield count, refined(coarse, fine)


def _counts(rows: int) -> Iterator[tuple[int, list[list[Any]]]]:
    return ((min(BATCH_ROWS, rows - start), []) for start in range(0, rows, BATCH_ROWS))
