"""Loads a sheet in a fork, and gives it as CSV text, with a row for each of its own.

calamine holds the whole rectangle around a sheet's cells, and ends the process if there is no memory for it.
"""

from __future__ import annotations

import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import date, datetime, time, timedelta
from functools import partial
from itertools import chain, islice, repeat
from typing import Any, BinaryIO

from msgspec import msgpack

from esther.compiler.diagnostics.spelling import did_you_mean
from esther.effects.context import Context, reporting
from esther.formats import binary_files
from esther.formats.csv import cells
from esther.formats.csv.dialect import Dialect, height_of
from esther.formats.libraries import required
from esther.formats.text_io import EXACT_IN_A_REAL, SAMPLE_SIZE, Options, data_error
from esther.system import isolation, limits
from famke.wire import framing
from store.model.notation import quote

MOST_UNPACKED, MOST_GROWTH = 100_000_000, 200
"""A workbook may unpack to so many bytes, or to so many times its size."""
ROW_COUNT = b"Esther rows: "
"""Starts the archive's comment in a workbook that Esther wrote, where no row is a title, a gap or a footer.

A sheet itself does not record empty rows at its end. A spreadsheet that saves the file again drops the comment.
"""
_BATCH_CELLS = 20_000
_FAR_OFF = "is a cell far off the table?"
_Send = Callable[[Any], object]
Block = tuple[str, list[int]]
"""Some rows, and how many lines each takes."""


@contextmanager
def sheet_of(context: Context, path: str, options: Options, *, is_sample: bool) -> Iterator[Iterator[Any]]:
    """Give the sheet's name and whether Esther wrote it, and then its `Block`s. The first decides the type."""
    with _answers(context, path, partial(_send_sheet, options, is_sample)) as answers:
        yield answers


def sheet_names(context: Context, path: str) -> list[str]:
    with _answers(context, path, lambda book, _, send: send(book.sheet_names)) as answers:
        return list(next(answers))


@contextmanager
def _answers(context: Context, path: str, ask: Callable[[Any, int | None, _Send], object]) -> Iterator[Iterator[Any]]:
    calamine = required("python_calamine", "python-calamine", "Reading a workbook")

    def work(output: BinaryIO) -> None:
        _check_size(data)
        try:
            book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
            ask(book, _row_count(data), lambda answer: output.write(framing.framed(msgpack.encode(answer))))
        except (_Refused, MemoryError, OSError):
            raise
        except BaseException as error:
            if limit := re.match(r"Cell limit.* max ([0-9]+)", str(error)):
                raise _Refused(f"a sheet spans over {limit[1]} cells: {_FAR_OFF}") from None
            cause = "it has a password, is damaged, or is in another format" if "detect" in str(error) else error
            raise _Refused(f"it cannot be read as a workbook: {cause}") from None

    with binary_files.reading(context, path) as file:
        data = file.read()
    with ExitStack() as stack, reporting("read", path):
        try:
            answers = stack.enter_context(isolation.output_of(context.waiter, work))
        except isolation.Failed as error:
            raise data_error(path, None, str(error)) from None
        except isolation.Exhausted:
            cause = f"a sheet needs more than {limits.megabytes_allowed()} MB of memory: {_FAR_OFF}"
            raise data_error(path, None, f"{cause}\nESTHER_MEMORY_MB sets the limit") from None
        data = b""
        yield map(msgpack.decode, framing.read(answers))


class _Refused(Exception):
    pass


def _check_size(data: bytes) -> None:
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum([part.file_size for part in archive.infolist()]) > max(MOST_UNPACKED, MOST_GROWTH * len(data)):
            raise _Refused(f"it unpacks to over {MOST_UNPACKED // 10**6} MB and over {MOST_GROWTH} times its size")


def _row_count(data: bytes) -> int | None:
    found = re.search(ROW_COUNT + rb"([0-9]{1,7})\Z", data[-32:])
    return int(found[1]) if found else None


def _chosen(book: Any, name: str | None) -> Any:
    """A name's case does not matter, as in a spreadsheet. A hidden sheet counts only if no other has data."""
    if name is not None:
        for each in sorted(book.sheet_names, key=lambda each: each != name):
            if each.casefold() == name.casefold():
                return book.get_sheet_by_name(each)
        near = did_you_mean(name, book.sheet_names)
        hint = f"did you mean {near.facts['name']}?" if near else f"it has {', '.join(map(quote, book.sheet_names))}"
        raise _Refused(f"there is no sheet {quote(name)}\n{hint}")
    sheets = [each for each in book.sheets_metadata if each.typ == type(each.typ).WorkSheet]
    for candidates in ([each for each in sheets if each.visible == type(each.visible).Visible], sheets):
        names, found = [], None
        for each in candidates:
            if (sheet := book.get_sheet_by_name(each.name)).height and any(map(_has_data, sheet.iter_rows())):
                names.append(each.name)
                found = None if names[1:] else sheet
        if found is not None:
            return found
        if names:
            hint = f"say which, as in: openTable file {quote(names[0])}"
            raise _Refused(f"it has data in the sheets {', '.join(map(quote, names))}\n{hint}")
    if not sheets:
        raise _Refused("it has no sheet of cells")
    return book.get_sheet_by_name(sheets[0].name)


def _has_data(row: Sequence[Any]) -> bool:
    return row.count("") < len(row)


def _send_sheet(options: Options, is_sample: bool, book: Any, row_count: int | None, send: _Send) -> None:
    sheet = _chosen(book, options.table)
    rows: Iterator[list[Any]] = sheet.iter_rows() if sheet.height else iter(())
    if row_count is None:
        rows = (row if _has_data(row) else [] for row in rows)
    else:
        missing = row_count - (sheet.end[0] + 1 if sheet.height else 0)
        rows = chain(rows, repeat([""] * max(1, sheet.width), missing))
    sample: list[list[Any]] = []
    size = 0
    for row in rows:
        sample.append(row)
        if (size := size + 1 + len(row) + sum(map(len, map(_text, row)))) > SAMPLE_SIZE:
            break
    marks = [options.decimal_mark or _mark_in(column) for column in zip(*filter(None, sample), strict=True)]
    texts = partial(_texts, [at for at, mark in enumerate(marks) if mark == ","])
    send((sheet.name, is_ours := row_count is not None))
    send(_block(list(map(texts, sample)), is_ours=is_ours, is_first=True))
    while not is_sample and (batch := list(map(texts, islice(rows, 1 + _BATCH_CELLS // max(1, sheet.width))))):
        send(_block(batch, is_ours=is_ours))


def _block(rows: list[list[str]], *, is_ours: bool, is_first: bool = False) -> Block:
    """In a sheet that Esther wrote, quotes mark the rows that would be skipped, as in its CSV."""
    if is_ours and (is_first or not all(len(row) > 1 and row[-1][:1].strip() for row in rows)):
        line = partial(Dialect(",", is_tsv=False).line, is_below_numbers=True)
        text = "".join([line(row, is_first=is_first and not at) + "\r\n" for at, row in enumerate(rows)])
    else:
        csv.writer(written := io.StringIO()).writerows(rows)
        text = written.getvalue()
    is_plain = text.count("\n") == text.count("\r") == len(rows)
    return text, [1] * len(rows) if is_plain else list(map(height_of, rows))


def _mark_in(column: Sequence[Any]) -> str:
    """A number is spelt like those that its column holds as text, so that both are read by one rule."""
    texts = (cell.strip() for cell in column if type(cell) is str and "," in cell)
    return "," if any(cells.marks_for([text]) == [","] for text in texts) else "."


def _texts(with_commas: Sequence[int], row: list[Any]) -> list[str]:
    texts = [cell if type(cell) is str else _text(cell) for cell in row]
    for at in with_commas if row else ():
        if type(row[at]) is float:
            texts[at] = texts[at].replace(".", ",")
    return texts


def _text(cell: Any) -> str:
    if type(cell) is float:
        return str(int(cell)) if cell.is_integer() and abs(cell) <= EXACT_IN_A_REAL else repr(cell)
    if isinstance(cell, datetime | time):
        text = cell.isoformat(timespec="microseconds").removesuffix("000").removesuffix(".000")
        return text.removesuffix("T00:00:00")
    if isinstance(cell, timedelta):
        hours, rest = divmod(abs(cell), timedelta(hours=1))
        return f"{'-' * (cell < timedelta())}{hours:02}{_text((datetime.min + rest).time())[2:]}"
    return cell.isoformat() if isinstance(cell, date) else str(cell).lower() if type(cell) is bool else str(cell)
