"""CSV columns and types: which type a column's sample shows, and how its cells become values of a given one."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import compress, count, islice
from operator import ne

import msgspec
from msgspec.structs import replace

from esther.compiler.diagnostics.spelling import did_you_mean
from esther.formats import amounts, documents, plain_data, text_values
from esther.formats.csv import cells
from esther.formats.csv.dialect import EMPTY_TEXT, is_empty
from esther.formats.csv.sheet import Batch, Grid, Sheet
from esther.formats.nesting import Misfit, Nesting
from esther.formats.text_io import EXACT_IN_A_REAL, data_error, excerpt
from esther.runtime import json_values, opaque
from esther.runtime.json_values import KEPT, SKIPPED
from esther.runtime.library_types import JSON, MAYBE
from esther.runtime.row_batches import RowBatch, Spelling
from store.encoding.objects import Pool
from store.model import spellings, types, values
from store.model.notation import field_name, show_type
from store.model.types import BOOL, HIDDEN, INT, PATH, REAL, STRING, TIME, Row, Type
from store.model.values import JUST, NOTHING, Raised, Value

_SAMPLED_CELLS = 5000
_OF_CELLS = (INT, REAL, BOOL, STRING, PATH, TIME, types.CHAR, JSON)
_OF_TEXT = (STRING, PATH, types.CHAR)
_IN_JSON: dict[Type, Sequence[Type]] = {INT: (INT, REAL), REAL: (REAL, INT), BOOL: (BOOL,)}
_EMPTY_IS_NOTHING = {"": NOTHING}
_NOTHINGS = _EMPTY_IS_NOTHING | spellings.NOTHINGS
_SHAPE = str.maketrans("23456789", "1" * 8)
_VERSION = re.compile(r"^[0-9]+\.[0-9]+\.[0-9]{1,2}$", re.MULTILINE)
"""`1.2.13` is seldom a date."""


class Mismatch(Exception):
    pass


class Column:
    def __init__(self, sheet: Sheet, name: str) -> None:
        self.name, self.at, self.options = name, sheet.columns[name], sheet.options
        self.sheet, self.separator = sheet, sheet.separator
        self.choice: text_values.Parser | None = None
        """How its cells are read, if they are the names of constructors or are JSON."""

    @cached_property
    def present(self) -> list[str]:
        return [text for text in self.sheet.sampled_cells(self.at) if text not in cells.MISSING]

    @cached_property
    def own_marks(self) -> list[str]:
        """Cells that are no numbers at all say nothing of the mark, nor do plain integers. Only shapes matter."""
        marked = (
            text for text in self.sheet.sampled_cells(self.at) if not text.isdigit() and text not in cells.MISSING
        )
        shapes = {text.translate(_SHAPE) for text in islice(marked, _SAMPLED_CELLS)}
        return cells.marks_for([shape for shape in shapes if cells.marks_for([shape])])

    @cached_property
    def marks(self) -> list[str]:
        """If the column leaves it open, a point is a point, except among semicolons."""
        if self.options.decimal_mark:
            return [self.options.decimal_mark]
        if len(self.own_marks) == 1:
            return self.own_marks
        has_commas = any("," in text for text in self.present)
        return ["."] if self.separator != ";" and not has_commas else [".", ","]

    @cached_property
    def orders(self) -> list[str]:
        if self.options.date_order:
            return [self.options.date_order]
        dates = [text for text in self.present[:_SAMPLED_CELLS] if cells.orders_for([text])]
        return cells.orders_for(dates) or list(cells.ORDERS)

    def inferred(self) -> Type:
        """Return the first type that all the cells have. Anything doubtful stays text."""
        first = next((text for text in self.sheet.sampled_cells(self.at) if text not in cells.MISSING), "")
        numbers = (INT, REAL) if cells.marks_for([first]) else ()
        for type_ in (*numbers, BOOL, *[TIME] * bool(cells.orders_for([first]))) if first else ():
            with suppress(Mismatch):
                return types.applied(MAYBE, type_) if self._has_gaps(type_) else type_
        is_missing = any("" in block and any(map(_is_missing, block)) for block in self.sheet.sampled_blocks(self.at))
        return types.applied(MAYBE, STRING) if is_missing else STRING

    def _has_gaps(self, type_: Type) -> bool:
        """Raise `Mismatch` if a cell of the sample is neither missing nor of this type."""
        seen: set[str] = set()
        for block in self.sheet.sampled_blocks(self.at):
            if not self.numbers(type_, block):
                new = set(map(str.strip, block)) - seen
                self.convert(type_, present := list(new - cells.MISSING))
                if type_ == TIME and not self.options.date_order and _VERSION.search("\n".join(present)):
                    raise Mismatch
                seen |= new
        return not seen.isdisjoint(cells.MISSING)

    @cached_property
    def _shown(self) -> Type:
        return text_values.inside_maybe(type_ := self.inferred()) or type_

    def _as_json(self, text: str) -> Value:
        """A cell is a number or a Bool if its column is one. Any other, a date too, is text."""
        is_text = self._shown not in (INT, REAL, BOOL, TIME)
        if _is_missing(text) if is_text else text.strip() in cells.MISSING:
            return spellings.spelt(null := (json_values.NULL,), text) or null
        for type_ in _IN_JSON.get(self._shown, ()):
            with suppress(Mismatch):
                value = self._cell(type_, text)
                return json_values.SCALARS[spellings.kind_of(value)], value
        return json_values.STRING, self.convert(STRING, [text])[0]

    def numbers(self, type_: Type, texts: Sequence[str]) -> list[Value] | None:
        """Convert a whole column of plain numbers at once, and without their spellings."""
        if type_ == INT or (type_ == REAL and self.marks == ["."]):
            return cells.plain_numbers(int if type_ == INT else float, texts)
        if type_ == REAL and self.marks == [","] and "." not in (joined := "\0".join(texts)):
            numbers = cells.plain_numbers(float, joined.replace(",", ".").split("\0"))
            return numbers if numbers and len(numbers) == len(texts) else None
        return None

    def convert(self, type_: Type, texts: Sequence[str]) -> Sequence[Value]:
        if type_ == JSON:
            known = {text: self._as_json(text) for text in dict.fromkeys(texts) if text}
            return [known.get(text) or self._as_json(text) for text in texts]
        if type_ in _OF_TEXT and self.options.guards and "'" in "".join(texts):
            texts = list(map(cells.unguarded, texts))
        if type_ == STRING:
            return texts
        if numbers := self.numbers(type_, texts):
            return _with_texts(numbers, texts)
        if inner := text_values.inside_maybe(type_):
            if inner in _OF_TEXT or (inner == JSON and self._shown == STRING):
                absent = [NOTHING if _is_missing(text) else None for text in texts]
            else:
                absent = list(map((_EMPTY_IS_NOTHING if self.choice else _NOTHINGS).get, map(str.strip, texts)))
            found = iter(self.convert(inner, [text for text, gap in zip(texts, absent, strict=True) if not gap]))
            return [gap or (JUST, next(found)) for gap in absent]
        if type_ == TIME and all(instants := list(map(cells.iso_instant, texts))):
            return instants
        known = {text: self._cell(type_, text) for text in dict.fromkeys(texts)}
        return list(map(known.__getitem__, texts))

    def _cell(self, type_: Type, written: str) -> Value:
        text, value = written.strip(), None
        if self.choice is not None:
            if (value := self.choice.read(text)) is None:
                raise Mismatch(f"{excerpt(text)} in column {field_name(self.name)} is not {self.choice.wanted}")
            is_respelt = type(value) is tuple and written != value[0].name
            return (is_respelt and spellings.spelt(value, written)) or value
        try:
            if type_ in (INT, REAL):
                value = _fitted(self._number(text), type_)
            elif type_ == TIME:
                value = cells.unambiguous(cells.instant, text, ["ymd"] if _has_year_first(text) else self.orders)
        except cells.Ambiguous:
            hint = 'DateOrder "dmy"' if type_ == TIME else "DecimalMark ','"
            cause = f"{excerpt(text)} in column {field_name(self.name)} can be read in two ways"
            raise Mismatch(f"{cause}\nsay which, as in: readCsvWith [{hint}]") from None
        if type_ == BOOL:
            value = cells.BOOLEANS.get(text.lower())
        elif type_ == PATH or (type_ == types.CHAR and len(written) == 1):
            value = (values.Path if type_ == PATH else values.Char)(written)
        if value is None:
            wider = (
                f"Maybe {show_type(type_)}"
                if text in cells.MISSING
                else "Real"
                if type_ == INT and cells.marks_for([text])
                else "String"
            )
            advice = f"state the type, as in: (readCsv file :: IO [{{{field_name(self.name)} :: {wider}, ...}}])"
            advice = (type_ in (INT, REAL) and amounts.hint(text)) or advice
            raise Mismatch(
                f"{excerpt(text)} in column {field_name(self.name)} is not of type {show_type(type_)}\n{advice}"
            )
        return _with_text(value, written) if type_ not in _OF_TEXT else value

    def _number(self, text: str) -> Value | None:
        """If the decimal point was only assumed, a cell that is a number with a decimal comma is ambiguous."""
        is_presumed = not self.options.decimal_mark and len(self.own_marks) != 1 and self.marks == ["."]
        if is_presumed and "," in text and cells.number(text, ",") is not None:
            raise cells.Ambiguous
        return cells.unambiguous(cells.number, text, self.marks)


def _is_missing(text: str) -> bool:
    return not text and text is not EMPTY_TEXT


def _with_text(value: Value, text: str) -> Value:
    """Let a value remember its cell, unless that is how it would be written anyway."""
    if type(value) is tuple:
        is_usual = text.endswith("Z") and text == opaque.show_time(value)
        return value if is_usual else (opaque.TIME, spellings.spelt(value[1], text))
    return value if text == repr(value).lower() else spellings.spelt(value, text)


def _with_texts(numbers: list[Value], texts: Sequence[str]) -> list[Value]:
    """`_with_text` for a column of numbers. msgspec spells all but tiny ones as `repr` does, and is much faster."""
    usual, joined = msgspec.json.encode(numbers)[1:-1].decode(), "\0".join(texts)
    if "0.0000" in joined:
        return list(map(_with_text, numbers, texts))
    if usual.replace(",", "\0") != joined:
        kind = spellings.SPELT[type(numbers[0])]
        for at in compress(count(), map(ne, texts, usual.split(","))):
            numbers[at] = number = kind(numbers[at])
            number.text = texts[at]
    return numbers


def _fitted(number: int | float | None, type_: Type) -> Value | None:
    """`1.0` is no Int, and an integer that a Real cannot hold exactly is no Real."""
    if type(number) is not int:
        return number if type_ == REAL else None
    return number if type_ == INT else float(number) if abs(number) <= EXACT_IN_A_REAL else None


def _has_year_first(text: str) -> bool:
    """Such a date is the same in any order, so it is read only once."""
    return text[4:5] == "-" and text[:4].isdigit()


def _nested(pool: Pool, type_: Type) -> text_values.Parser:
    """Data of several parts stands in a cell as JSON, and a constructor without fields as its name."""
    decode = plain_data.Decoders(pool, is_exact=False)(type_)

    def read(text: str) -> Value | None:
        try:
            return decode(documents.parse_json(text, "") if text.startswith(("[", "{")) else text)
        except (plain_data.Mismatch, Raised) as error:
            if values.passes_through(error):
                raise
            return None

    return text_values.Parser("json", f"JSON of type {show_type(type_)}", read)


def row_type(sheet: Sheet) -> Type:
    sheet.check_sample()
    return Row(tuple([(name, Column(sheet, name).inferred()) for name in sheet.columns]))


_Converted = tuple[Sequence[Value], Spelling | None]
"""A column's values, and if they lack their spellings, what gives those."""
Rejected = Callable[[int, str, str], Value]
"""Takes a bad row's line, the reason and its text. It raises, or gives what stands for the row."""


class RowReader:
    """Converts only the columns that the type has, a batch at a time. A batch with anything odd goes row by row."""

    def __init__(self, pool: Pool, sheet: Sheet, type_: Type) -> None:
        self.sheet, columns = sheet, sheet.columns
        self._is_json = type_ == JSON
        type_ = Row(()) if type_ == HIDDEN else Row((KEPT,)) if self._is_json else type_
        try:
            self._nesting = Nesting(pool, type_, columns)
        except Misfit as misfit:
            raise sheet.error(sheet.header_line, str(misfit)) from None
        if not isinstance(type_ := self._nesting.flat_type, Row):
            raise data_error(sheet.name, None, f"a row of CSV is a record, and cannot be read as {show_type(type_)}")
        self.names = [name for name, _ in type_.fields]
        self._refuses_empty = any(field in (INT, REAL, BOOL, TIME) for _, field in type_.fields)
        """Whether converting would find an empty row, so that there is no need to look for one."""
        self.converters: list[Callable[[Batch | Grid], _Converted]] = []
        sheet.options = replace(sheet.options, is_exact=KEPT in type_.fields or sheet.options.is_exact)
        sheet.options.is_exact &= SKIPPED not in type_.fields
        wanted = {name.strip() for name, _ in json_values.named_fields(type_)}
        for name, field in type_.fields if sheet.width else ():
            if (name, field) == SKIPPED:
                self.converters.append(lambda batch: ([values.UNIT] * len(batch), None))
                continue
            if (name, field) == KEPT:
                self.converters.append(partial(_others, [Column(sheet, each) for each in columns], wanted))
                continue
            if (name := name.strip()) in sheet.unused and name not in columns:
                columns[name] = sheet.unused.pop(name)
            if name not in columns:
                near = did_you_mean(name, columns)
                hint = (
                    f"did you mean {near.facts['name']}?" if near else f"it has {', '.join(map(field_name, columns))}"
                )
                raise sheet.error(sheet.header_line, f"there is no column {field_name(name)}\n{hint}")
            column, inner = Column(sheet, name), text_values.inside_maybe(field) or field
            if inner not in _OF_CELLS and field != HIDDEN:
                column.choice = text_values.parser_for(pool, inner) or _nested(pool, inner)
            self.converters.append(partial(_converted, column, field))
        extra = [name for name in columns if name not in wanted]
        if sheet.options.is_exact and extra and KEPT not in type_.fields:
            cause = f"the column {field_name(extra[0])} was not there when this was checked, and would be lost"
            raise sheet.error(sheet.header_line, cause)

    def records(self, batch: Batch | Grid) -> Sequence[Value]:
        try:
            return self._nesting.rows(self._flat_records(batch))
        except Misfit as misfit:
            raise Mismatch(str(misfit)) from None

    def _flat_records(self, batch: Batch | Grid) -> Sequence[Value]:
        converted = dict(zip(self.names, [convert(batch) for convert in self.converters], strict=True))
        columns = {name: column for name, (column, _) in converted.items()}
        if self._is_json:
            return columns[json_values.OTHERS]
        return RowBatch(len(batch), columns, {name: spelt for name, (_, spelt) in converted.items() if spelt})

    def batches(
        self, accepted: Callable[[Sequence[Value]], Sequence[Value]], rejected: Rejected
    ) -> Iterator[Sequence[Value]]:
        sheet = self.sheet
        unnamed = sheet.unused.values()
        for batch in sheet.batches():
            try:
                if not batch.is_regular(sheet.width) or any(any(map(str.strip, batch.column(at))) for at in unnamed):
                    raise Mismatch
                if not self._refuses_empty and batch.has_empty_row():
                    raise Mismatch
                whole = self.records(batch)
            except Mismatch:
                for line, text, row in self.row_by_row(batch):
                    yield [rejected(line, str(row), text)] if isinstance(row, Mismatch) else accepted([row])
            else:
                yield accepted(whole)

    def row_by_row(self, batch: Batch | Grid) -> Iterator[tuple[int, str, Value | Mismatch]]:
        """Give each row's line, its text, and its record or why it has none."""
        batch = batch.batch() if isinstance(batch, Grid) else batch
        batch.rows.append([])  # It gets the line at which the batch ends.
        for line, row in batch.numbered():
            if row is batch.rows[-1] and batch.cause:
                yield line, batch.text, Mismatch(batch.cause)
            if is_empty(row):
                continue
            try:
                if cause := self.sheet.width_error(row):
                    raise Mismatch(cause)
                (outcome,) = self.records(Batch(line, [row]))
            except Mismatch as mismatch:
                outcome = mismatch
            yield line, self.sheet.dialect.line(row), outcome


def _others(columns: Sequence[Column], named: set[str], batch: Batch | Grid) -> _Converted:
    names = [column.name for column in columns]
    converted = [_converted(column, HIDDEN if column.name in named else JSON, batch)[0] for column in columns]
    rows = zip(*converted, strict=True)
    return [json_values.others(zip(names, row, strict=True), named) for row in rows], None


def _converted(column: Column, type_: Type, batch: Batch | Grid) -> _Converted:
    if type_ == HIDDEN:
        return [values.UNIT] * len(batch), None
    if numbers := column.numbers(type_, texts := batch.column(column.at)):
        return numbers, partial(_with_texts, numbers, texts)
    return column.convert(type_, texts), None
