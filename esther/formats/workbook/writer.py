"""Rows as a workbook of one sheet. They are checked and put aside as they come, and a fork then runs XlsxWriter."""

from __future__ import annotations

import math
import os
import stat
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, BinaryIO

from msgspec import msgpack

from esther.effects import file_io, streams, text_decoding
from esther.effects.context import Context, reporting
from esther.formats.libraries import required
from esther.formats.text_io import Options, data_error, suffix_of
from esther.formats.times import SECOND
from esther.formats.typed_tables import Column, Instant, Rows, text_of
from esther.formats.workbook import loading
from esther.runtime import opaque
from esther.system import files, isolation, scratch
from famke.wire import framing
from store.model.notation import field_name, quote
from store.model.types import BOOL, BYTES, INT, REAL, STRING, TIME, Type

MOST_ROWS, MOST_COLUMNS, MOST_CHARACTERS = 1 << 20, 1 << 14, (1 << 15) - 1
_MOST_DIGITS = 15
_DAY = 86_400_000
"""In milliseconds, the finest that a spreadsheet shows."""
_DAYS_BEFORE_1970, _FIRST_DAY = 25_569, 61
"""Programs disagree about the days before March 1900."""
_DATE_FORMATS = ((_DAY, "yyyy-mm-dd"), (1000, "yyyy-mm-dd hh:mm:ss"), (1, "yyyy-mm-dd hh:mm:ss.000"))


class _Unfit(Exception):
    pass


def write_table(context: Context, path: str, rows: Rows, options: Options) -> None:
    if suffix_of(path) != "xlsx":
        raise data_error(path, None, "of the formats of workbooks, only .xlsx can be written")
    library = required("xlsxwriter", "XlsxWriter", "Writing a workbook")
    if len(rows.columns) > MOST_COLUMNS:
        raise data_error(path, None, f"a sheet can have only {MOST_COLUMNS} columns")
    if options.table is not None and stat.S_ISREG(files.mode_of(context.system, path)):
        others = [name for name in loading.sheet_names(context, path) if name.casefold() != options.table.casefold()]
        if others:
            cause = f"a workbook is written whole, so its sheet {quote(others[0])} would be lost"
            raise data_error(path, None, f"{cause}\nwrite to another file, or remove this one first")
    with reporting("write", path), os.fdopen(scratch.nameless_file(), "rb") as spool:
        size = 0
        for batch in _checked(path, rows, options):
            scratch.write_at(spool.fileno(), size, frame := framing.framed(msgpack.encode(batch)))
            size += len(frame)
        try:
            with isolation.private_folder(context.system) as folder:
                work = partial(_write, library, folder, rows.columns, options, spool)
                with isolation.output_of(context.waiter, work) as book:
                    chunks = iter(partial(book.read, streams.CHUNK), b"")
                    file_io.write_all(context, path, text_decoding.packed(chunks, path))
        except (isolation.Failed, isolation.Exhausted) as error:
            raise data_error(path, None, f"it cannot be written: {str(error) or 'out of memory'}") from None


def _checked(path: str, rows: Rows, options: Options) -> Iterator[list[Any]]:
    """Give rows whose cells are None, text, numbers, Bools, or for a date a list of its milliseconds."""
    count = 0

    def converted(column: Column, convert: Callable[[Any], Any], cells: Sequence[Any]) -> list[Any]:
        made: list[Any] = []
        try:
            for cell in cells:
                made.append(None if cell is None else convert(cell))
        except _Unfit as unfit:
            cause = f"the column {field_name(column.name)} has {unfit}, which a sheet cannot hold"
            raise data_error(f"{path}, row {count + len(made) + 1}", None, cause) from None
        return made

    if options.has_header:
        yield [[converted(column, _text, [column.name])[0] for column in rows.columns]]
        count = 1
    converters = [_CONVERTERS.get(column.type, lambda value: _text(text_of(value))) for column in rows.columns]
    for batch in rows.batches():
        if count + len(batch[0]) > MOST_ROWS:
            raise data_error(path, None, f"a sheet can have only {MOST_ROWS} rows\nwrite CSV or Parquet instead")
        yield list(zip(*map(converted, rows.columns, converters, batch), strict=True))
        count += len(batch[0])


def _text(text: str) -> str:
    try:
        if len(text.encode("utf-16-le")) > 2 * MOST_CHARACTERS:
            raise _Unfit(f"a text of over {MOST_CHARACTERS} characters")
    except UnicodeEncodeError:
        raise _Unfit("text that is not UTF-8") from None
    return text


def _real(number: float) -> float:
    if not math.isfinite(number):
        raise _Unfit("NaN or Infinity")
    return number


def _time(time: Instant) -> Any:
    milliseconds = time.nanoseconds // (SECOND // 1000) + _DAYS_BEFORE_1970 * _DAY
    return [milliseconds] if milliseconds >= _FIRST_DAY * _DAY else opaque.show_time(opaque.make_time(time.nanoseconds))


_CONVERTERS: dict[Type, Callable[[Any], Any]] = {
    INT: lambda number: number if abs(number) < 10**_MOST_DIGITS else _text(str(number)),
    REAL: _real,
    BOOL: bool,
    STRING: _text,
    BYTES: lambda data: _text(data.hex()),
    TIME: _time,
}


class _AllDigits(float):
    """XlsxWriter formats a number with 16 digits, and a Real may need 17."""

    def __format__(self, _: str) -> str:
        return repr(self).removesuffix(".0").upper()


def _write(
    library: Any, folder: str, columns: Sequence[Column], options: Options, spool: BinaryIO, output: BinaryIO
) -> None:
    file, number = os.fdopen(scratch.nameless_file(), "r+b"), -1
    book = library.Workbook(file, {"constant_memory": True, "tmpdir": folder, "use_zip64": True})
    sheet, bold = book.add_worksheet(options.table), book.add_format({"bold": True})
    dates = [(step, book.add_format({"num_format": layout})) for step, layout in _DATE_FORMATS]
    for at, column in enumerate(columns):
        sheet.set_column(at, at, min(50, max(len(column.name) + 2, 23 if column.type == TIME else 12)))
    sheet.freeze_panes(int(options.has_header), 0)
    for number, row in enumerate(row for frame in framing.read(spool) for row in msgpack.decode(frame)):
        for at, cell in enumerate(row):
            if type(cell) is str:
                sheet.write_string(number, at, cell, bold if options.has_header and not number else None)
            elif type(cell) is bool:
                sheet.write_boolean(number, at, cell)
            elif type(cell) is list:
                layout = next(layout for step, layout in dates if not cell[0] % step)
                sheet.write_number(number, at, _AllDigits(cell[0] / _DAY), layout)
            elif cell is not None:
                sheet.write_number(number, at, _AllDigits(cell))
    book.close()
    with zipfile.ZipFile(file, "a") as archive:
        archive.comment = b"%s%d" % (loading.ROW_COUNT, number + 1)
    file.seek(0)
    output.writelines(iter(partial(file.read, streams.CHUNK), b""))
