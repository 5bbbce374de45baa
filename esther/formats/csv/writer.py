"""Values as CSV or TSV. A value that came from a cell is written as that cell was."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from itertools import islice, repeat
from operator import itemgetter

import msgspec

from esther.formats import flattening, json_writer, text_values
from esther.formats.csv import cells, outcomes
from esther.formats.csv.dialect import EMPTY_TEXT, Dialect
from esther.formats.csv.headers import is_number_or_date
from esther.formats.text_io import Options, excerpt
from esther.runtime import json_values, opaque
from esther.runtime.library_types import outcome_type
from store.model import spellings, types, values
from store.model.types import BOOL, INT, REAL, TIME, Row, Type
from store.model.values import JUST, Raised, Thunk, Value, evaluated, failure

_MOST_ROWS, _BATCH_SIZE, _BATCH_SECONDS = 400, 1 << 16, 0.05
"""A batch grows until it has so many rows or characters, or takes so long."""


class _Column:
    """Writes cells that read back equal. So it keeps to the decimal mark and order of dates of its earlier cells."""

    def __init__(self, type_: Type, dialect: Dialect, options: Options) -> None:
        self._dialect, self._guards = dialect, options.guards
        self._marks = list(options.decimal_mark or ".,")
        self._orders = [options.date_order] if options.date_order else list(cells.ORDERS)
        self._has_words_for_nothing = text_values.inside_maybe(type_) in (INT, REAL, BOOL, TIME)

    def cells(self, column: list[Value]) -> list[str]:
        """Give what `cell` would for each. Text, numbers and dates take no step of Python for a cell."""
        if Thunk in (kinds := set(map(type, column))):
            kinds = set(map(type, column := list(map(values.peeked, column))))
        if kinds == {str}:
            return cells.all_guarded(column) if self._guards else column
        if kinds == {int}:
            return list(map(str, column))
        if kinds <= {float, spellings.SpeltReal} and self._marks == ["."] and (texts := _reals(column, kinds)):
            return texts
        if kinds == {tuple} and set(map(itemgetter(0), column)) == {opaque.TIME} and (texts := _iso_times(column)):
            return texts
        known = {key: self.cell(value) for key, value in dict(zip(map(id, column), column, strict=True)).items()}
        return list(map(known.__getitem__, map(id, column)))

    def cell(self, value: Value) -> str:
        if type(value) is int:
            return str(value)
        if type(value := values.peeked(value)) is tuple and value[0] is JUST:
            value = evaluated(value[1])
            if value == "" and not self._dialect.is_tsv:
                return EMPTY_TEXT
        value = json_values.unwrapped(value) if type(value) is tuple else value
        if not isinstance(value, str) and (text := self._kept(value)) is not None:
            return text
        if isinstance(data := json_writer.plain(spellings.plain(value)), str):
            return cells.guarded(data) if self._guards else data
        if type(data) is float:
            self._marks = self._marks[:1]
            return repr(data).replace(".", self._marks[0])
        return "" if data is None else str(data) if type(data) is int else json_writer.to_json(value)

    def _kept(self, value: Value) -> str | None:
        """Return the value's own text, if that means the same in this column."""
        is_time = type(value) is tuple and value[0] is opaque.TIME
        if (written := spellings.text_of(scalar := evaluated(value[1]) if is_time else value)) is None:
            return None
        text, kind = written.strip(), spellings.kind_of(scalar)
        if is_time:
            instant = opaque.make_time(scalar)
            fits = cells.iso_instant(text) == instant or _narrowed(self._orders, cells.instant, text, instant)
        elif kind is tuple:
            fits = self._has_words_for_nothing or scalar[0] is not values.NOTHING[0]
        elif kind is bool:
            fits = cells.BOOLEANS.get(text.lower()) == scalar
        else:
            is_presumed = len(self._marks) > 1 and self._dialect.separator != ";" and "," not in text
            is_misread = is_presumed and cells.number(text, ".") not in (None, scalar)
            fits = not is_misread and _narrowed(self._marks, cells.number, text, scalar)
        return written if fits else None


def _reals(column: list[Value], kinds: set[type]) -> list[str] | None:
    """msgspec spells all but tiny and huge numbers as `repr` does, and is much faster."""
    usual = msgspec.json.encode(list(map(float, column))).decode()
    if "e" in usual or "0.0000" in usual or not math.isfinite(sum(column)):
        return None
    texts = usual[1:-1].split(",")
    if kinds == {float}:
        return texts
    texts = list(map(getattr, column, repeat("text"), texts))
    return texts if cells.plain_numbers(float, texts) == column else None


def _iso_times(column: list[Value]) -> list[str] | None:
    texts = list(map(getattr, map(itemgetter(1), column), repeat("text"), repeat("")))
    return texts if list(map(cells.iso_instant, texts)) == column else None


def _narrowed(conventions: list[str], read: Callable[[str, str], Value | None], text: str, value: Value) -> bool:
    """Keep only the conventions by which the text is this value, if there are any."""
    fitting = [convention for convention in conventions if read(text, convention) == value]
    conventions[:] = fitting or conventions
    return bool(fitting)


def pieces(
    value: Value, type_: Type, options: Options, name: str = "", may_wait: Callable[[], bool] = lambda: False
) -> Iterator[str]:
    """Records get a header. The file's `name` picks the format. Rows come one by one, except while they `may_wait`."""
    value, type_ = json_values.as_list(value, type_)
    dialect, item_type = Dialect.of(name, options.separator), types.arguments_of(types.LIST, type_)
    items, value = values.iterate(value) if item_type else iter([value]), None
    row = types.resolve(item_type[0] if item_type else type_)
    if (result_type := outcome_type(type_)) is not None:
        items, row = outcomes.flattened(items, result_type)
    items, row = flattening.flattened(items, row)
    names = [name for name, _ in row.fields] if isinstance(row, Row) else None
    columns = [_Column(field, dialect, options) for _, field in row.fields] if isinstance(row, Row) else []
    is_first, is_below_numbers = True, None
    if names is not None and options.has_header:
        if dialect.is_tsv and (broken := [name for name in names if {*"\t\r\n"} & {*name}]):
            raise failure("data", f"A header of TSV cannot hold the tab or line end in {excerpt(broken[0])}")
        yield dialect.line(list(map(cells.guarded, names)) if options.guards else names, is_first=True) + "\n"
        is_first = False

    def line(item: Value) -> str:
        nonlocal is_first, is_below_numbers
        fields = [evaluated(item)[name] for name in names] if names is not None else _fields(evaluated(item))
        columns.extend([_Column(types.HIDDEN, dialect, options) for _ in range(len(fields) - len(columns))])
        texts = [column.cell(field) for column, field in zip(columns, fields, strict=False)]
        written = dialect.line(texts, is_first=is_first, is_below_numbers=bool(is_below_numbers)) + "\n"
        if is_below_numbers is None and texts and (first := texts[0].strip()) not in cells.MISSING:
            is_below_numbers = is_number_or_date(first)
        is_first = False
        return written

    def lines(names: Sequence[str], size: int) -> Generator[str, None, int]:
        """Write up to so many rows a column at a time, and return how many to take next."""
        batch, started = list[Value](), time.monotonic()
        try:
            batch += islice(items, size)
            fields = [list(map(itemgetter(name), batch)) for name in names]
            texts = list(map(_Column.cells, columns, fields))
        except Raised as error:
            if not values.passes_through(error):
                yield from map(line, batch)  # The rows before a failure are written, and one of them may fail first.
            raise
        if not batch:
            return 0
        yield (text := dialect.lines(texts, is_below_numbers=bool(is_below_numbers)))
        load = max(1 / 2, len(text) / _BATCH_SIZE, (time.monotonic() - started) / _BATCH_SECONDS)
        return min(_MOST_ROWS, int(size / load))

    for item in items:
        yield line(item)
        size = 2
        while size > 1 and names and is_below_numbers is not None and may_wait():
            size = yield from lines(names, size)


def _fields(item: Value) -> list[Value]:
    while type(item) is tuple and item[0] in (JUST, values.constructor("JsonArray", 1)):
        item = evaluated(item[1])
    if type(item) is tuple and item[0] in (values.CONS, values.NIL[0]):
        return values.items_of(item)
    return list(item[1:]) if type(item) is tuple and item[0].name == values.TUPLE else [item]
