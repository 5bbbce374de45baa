"""Values as CSV or TSV, a row at a time. A value that came from a cell is written as that cell was."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from esther.formats import flattening, json_writer, text_values
from esther.formats.csv import cells, outcomes
from esther.formats.csv.dialect import EMPTY_TEXT, Dialect
from esther.formats.csv.headers import is_number_or_date
from esther.formats.text_io import Options, excerpt
from esther.runtime import json_values, opaque
from esther.runtime.library_types import outcome_type
from store.model import spellings, types, values
from store.model.types import BOOL, INT, REAL, TIME, Row, Type
from store.model.values import JUST, Value, evaluated, failure


class _Column:
    """Writes cells that read back equal. So it keeps to the decimal mark and order of dates of its earlier cells."""

    def __init__(self, type_: Type, dialect: Dialect, options: Options) -> None:
        self._dialect, self._guards = dialect, options.guards
        self._marks = list(options.decimal_mark or ".,")
        self._orders = [options.date_order] if options.date_order else list(cells.ORDERS)
        self._has_words_for_nothing = text_values.inside_maybe(type_) in (INT, REAL, BOOL, TIME)

    def cell(self, value: Value) -> str:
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
            fits = _narrowed(self._orders, cells.instant, text, opaque.make_time(scalar))
        elif kind is tuple:
            fits = self._has_words_for_nothing or scalar[0] is not values.NOTHING[0]
        elif kind is bool:
            fits = cells.BOOLEANS.get(text.lower()) == scalar
        else:
            is_presumed = len(self._marks) > 1 and self._dialect.separator != ";" and "," not in text
            is_misread = is_presumed and cells.number(text, ".") not in (None, scalar)
            fits = not is_misread and _narrowed(self._marks, cells.number, text, scalar)
        return written if fits else None


def _narrowed(conventions: list[str], read: Callable[[str, str], Value | None], text: str, value: Value) -> bool:
    """Keep only the conventions by which the text is this value, if there are any."""
    fitting = [convention for convention in conventions if read(text, convention) == value]
    conventions[:] = fitting or conventions
    return bool(fitting)


def pieces(value: Value, type_: Type, options: Options, name: str = "") -> Iterator[str]:
    """Records get a header. The file's `name` picks the format."""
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
    for item in items:
        fields = [evaluated(item)[name] for name in names] if names is not None else _fields(evaluated(item))
        columns += [_Column(types.HIDDEN, dialect, options) for _ in range(len(fields) - len(columns))]
        texts = [column.cell(field) for column, field in zip(columns, fields, strict=False)]
        yield dialect.line(texts, is_first=is_first, is_below_numbers=bool(is_below_numbers)) + "\n"
        if is_below_numbers is None and texts and (first := texts[0].strip()) not in cells.MISSING:
            is_below_numbers = is_number_or_date(first)
        is_first = False


def _fields(item: Value) -> list[Value]:
    while type(item) is tuple and item[0] in (JUST, values.constructor("JsonArray", 1)):
        item = evaluated(item[1])
    if type(item) is tuple and item[0] in (values.CONS, values.NIL[0]):
        return values.items_of(item)
    return list(item[1:]) if type(item) is tuple and item[0].name == values.TUPLE else [item]
