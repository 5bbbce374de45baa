"""The shape of a CSV file: its separator, what stands above its header, and its rows with their lines."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

from msgspec import Struct

from esther.lib.data import basics, cells
from esther.lib.data.basics import Options, fault
from store.notation import quote

_SEPARATORS = ",;\t|"
_ROWS_TO_JUDGE, _TITLE_ROWS, _BATCH = 200, 20, 1000


class Batch(Struct):
    """Rows that follow each other from `line` on. If the text after them is no CSV, `cause` says why."""

    line: int
    rows: list[list[str]]
    cause: str | None = None

    def numbered(self) -> Iterator[tuple[int, list[str]]]:
        line = self.line
        for row in self.rows:
            yield line, row
            line += 1 + len(re.findall(r"\r\n?|\n", "\0".join(row)))


class Sheet:
    """`sample` holds the first rows below the header that are not empty."""

    def __init__(self, name: str, texts: Iterable[str], options: Options) -> None:
        csv.field_size_limit(basics.MAX_FIELD)
        self.name, self.options = name, options
        self._rest = basics.line_batches(texts, name)
        lines, is_whole = basics.sampled(self._rest)
        hint = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
        start = options.header_line - 1 if options.header_line else 1 if hint else 0
        self.separator = options.separator or (hint[1] if hint else _likeliest_separator(name, lines[start:]))
        self._is_spaced = False
        opening = list(islice(self._rows(lines[start:], start + 1), _ROWS_TO_JUDGE))
        at = _first_filled(opening) if options.header_line or not options.has_header else _header_among(opening)
        self.header_line, header = opening[at] if at < len(opening) else (1, [])
        self._is_spaced = len(header) > 1 and all(cell.startswith(" ") for cell in header[1:])
        self._lines = lines[self.header_line - 1 :]
        rows = self._rows(self._lines, self.header_line)
        if options.has_header:
            header = next(rows, (1, []))[1]
        self.sample = [(line, row) for line, row in rows if not is_empty(row)]
        if not is_whole and self.sample and self.sample[-1][1][-1].endswith(("\n", "\r")):
            self.sample.pop()  # The sample ends inside its quotes.
        self.width, self.columns = len(header), self._columns(header if options.has_header else [""] * len(header))

    def _reader(self, lines: Iterable[str], *, strict: bool) -> Any:
        return csv.reader(lines, delimiter=self.separator, skipinitialspace=self._is_spaced, strict=strict)

    def _rows(self, lines: Iterable[str], first: int) -> Iterator[tuple[int, list[str]]]:
        reader, line = self._reader(lines, strict=False), first
        try:
            for row in reader:
                yield line, row
                line = first + reader.line_num
        except csv.Error as error:
            raise fault(self.name, line, explained(error)) from None

    def _columns(self, header: Sequence[str]) -> dict[str, int]:
        """A column with neither a name nor any data is only a trailing separator."""
        columns: dict[str, int] = {}
        for at, cell in enumerate(header):
            name = cell.strip() or f"column{at + 1}"
            if name in columns:
                raise fault(self.name, self.header_line, f"the header has {quote(name)} twice")
            if cell.strip() or any(row[at].strip() for _, row in self.sample if at < len(row)):
                columns[name] = at
        return columns

    def batches(self) -> Iterator[Batch]:
        """Yield all the rows below the header. After text that is no CSV, reading goes on at the next line."""
        reader = self._reader(chain(self._lines, chain.from_iterable(self._rest)), strict=True)
        self._lines, self.sample = [], []
        try:
            next(islice(reader, int(self.options.has_header)), None)
        except csv.Error as error:
            raise fault(self.name, self.header_line, explained(error)) from None
        while True:
            batch = Batch(self.header_line + reader.line_num, [])
            try:
                batch.rows += islice(reader, _BATCH)
            except csv.Error as error:
                batch.cause = explained(error)
            if not batch.rows and not batch.cause:
                return
            yield batch

    def raggedness(self, row: Sequence[str]) -> str | None:
        """Empty cells beyond the last column do no harm. A missing cell may be any of them, so that does."""
        needed = max(self.columns.values(), default=-1) + 1
        if len(row) >= needed and is_empty([cell for at, cell in enumerate(row) if at >= needed]):
            return None
        return f"this row has {len(row)} field{'s' * (len(row) != 1)}, and the header has {needed}"


def is_empty(row: Sequence[str]) -> bool:
    return not "".join(row).strip()


def explained(error: csv.Error) -> str:
    text = str(error)
    if "limit" in text:
        return f"a field is longer than {basics.MAX_FIELD} characters: is a quote not closed?"
    return "a quote is not closed" if "end of data" in text else "a quoted field goes on after its closing quote"


def _likeliest_separator(name: str, lines: Sequence[str]) -> str:
    """Prefer the one that gives the most rows the same number of fields, more than one, and then the most fields."""

    def merit(separator: str) -> tuple[float, bool, int]:
        rows: list[list[str]] = []
        try:
            rows += islice(csv.reader(lines, delimiter=separator), _ROWS_TO_JUDGE)
        except csv.Error:
            rows += [[]]
        widths = Counter([len(row) for row in rows if not is_empty(row)])
        width, count = max(widths.items(), key=lambda pair: (pair[1], pair[0]), default=(1, 0))
        is_named = separator == "\t" and ".tsv" in name.lower()
        return (count / widths.total() if width > 1 else 0, is_named, width)

    best = max(_SEPARATORS, key=merit)
    return best if merit(best)[0] else "\t" if ".tsv" in name.lower() else ","


def _first_filled(rows: Sequence[tuple[int, list[str]]]) -> int:
    return next((at for at, (_, row) in enumerate(rows) if not is_empty(row)), len(rows))


def _header_among(rows: Sequence[tuple[int, list[str]]]) -> int:
    """Skip what is plainly a title: rows narrower than the table, of one cell or with an empty row below them."""
    filled = [sum([bool(cell.strip()) for cell in row]) for _, row in rows]
    first = _first_filled(rows)
    widths = Counter([len(row) for _, row in rows if not is_empty(row)])
    width = max(widths, key=lambda each: (widths[each], each), default=0)
    fullest = max([count for count, (_, row) in zip(filled, rows, strict=True) if len(row) == width], default=0)
    for at in range(first, min(len(rows), _TITLE_ROWS)):
        row = rows[at][1]
        may_lack_one = filled[at] >= max(2, fullest - 1) and filled[at + 1 : at + 2] != [0]
        if len(row) == width and (filled[at] == fullest or may_lack_one):
            above = filled[first:at]
            is_set_apart = bool(above) and above[-1] == 0
            has_figures = any(_is_figure(cell) for _, below in rows[at + 1 :] for cell in below)
            is_title = is_set_apart or (max(above, default=0) == 1 and (width > 2 or has_figures))
            return at if is_title and not all(map(_is_figure, filter(None, row))) else first
    return first


def _is_figure(cell: str) -> bool:
    return bool(cells.marks_for([cell.strip()]))
