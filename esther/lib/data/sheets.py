"""The shape of a CSV file: its separator, what stands above its header, and its rows with their lines."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, islice
from operator import itemgetter
from typing import Any

from msgspec import Struct

from esther.lib.data import basics, cells
from esther.lib.data.basics import Options, fault
from store.notation import quote

_SEPARATORS = ",;\t|"
_ROWS_TO_JUDGE, _TITLE_ROWS, _BATCH = 200, 20, 1000


class Batch(Struct):
    """Rows that follow each other from `line` on. If the `text` after them is no CSV, `cause` says why."""

    line: int
    rows: list[list[str]]
    cause: str | None = None
    text: str = ""

    def __len__(self) -> int:
        return len(self.rows)

    def column(self, at: int) -> list[str]:
        return list(map(itemgetter(at), self.rows))

    def is_regular(self, width: int) -> bool:
        return not self.cause and width > 0 and set(map(len, self.rows)) == {width}

    def has_empty_row(self) -> bool:
        return not all(map(str.strip, map("".join, self.rows)))

    def numbered(self) -> Iterator[tuple[int, list[str]]]:
        line = self.line
        for row in self.rows:
            yield line, row
            line += _height_of(row)


class Grid(Struct):
    """Lines with no quotes and equally many cells, cut up in one step. In `cells`, a newline follows each row."""

    line: int
    cells: list[str]
    width: int

    def __len__(self) -> int:
        return len(self.cells) // (self.width + 1)

    def column(self, at: int) -> list[str]:
        return self.cells[at :: self.width + 1]

    def is_regular(self, width: int) -> bool:
        return width == self.width

    def has_empty_row(self) -> bool:
        has_full_column = any(all(map(str.strip, self.column(at))) for at in range(self.width))
        return not has_full_column and self.batch().has_empty_row()

    def batch(self) -> Batch:
        starts = range(0, len(self.cells), self.width + 1)
        return Batch(self.line, [self.cells[start : start + self.width] for start in starts])


class Sheet:
    def __init__(self, name: str, texts: Iterable[str], options: Options) -> None:
        csv.field_size_limit(basics.MAX_FIELD)
        self.name, self.options = name, options
        self._rest = basics.blocks_of(texts, name)
        lines, self._is_whole = basics.sampled(self._rest)
        hint = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
        start = options.header_line - 1 if options.header_line else 1 if hint else 0
        self.separator = options.separator or (hint[1] if hint else _likeliest_separator(name, lines[start:]))
        self._is_spaced = False
        opening = list(islice(self._rows(lines[start:], start + 1), _ROWS_TO_JUDGE))
        at = _first_filled(opening) if options.header_line or not options.has_header else _header_among(opening)
        self.header_line, header = opening[at] if at < len(opening) else (1, [])
        self._is_spaced = len(header) > 1 and all(cell.startswith(" ") for cell in header[1:])
        lines, self._height = lines[self.header_line - 1 :], 0
        if options.has_header:
            header = next(self._rows(lines, self.header_line), (1, []))[1]
            self._height = min(len(lines), _height_of(header))
        self._heading = "".join(lines[: self._height])
        self._opening = ["".join(lines[at : at + _BATCH]) for at in range(self._height, len(lines), _BATCH)]
        self.width = len(header)
        self.columns = self._columns(header if options.has_header else [""] * len(header))

    @cached_property
    def sample(self) -> list[tuple[int, list[str]]]:
        """The first rows below the header that are not empty, with their lines."""
        rows = self._rows(chain.from_iterable(map(basics.lines_of, self._opening)), self.header_line + self._height)
        sample = [(line, row) for line, row in rows if not is_empty(row)]
        if not self._is_whole and sample and sample[-1][1][-1].endswith(("\n", "\r")):
            sample.pop()  # The sample ends inside its quotes.
        return sample

    def sampled_cells(self, at: int) -> Iterator[str]:
        """Yield the different cells of a column in the sample, without the space around them."""
        seen: set[str] = set()
        for block in self._opening:
            grid = self._grid(block, 0)
            plain = grid.column(at) if grid and not grid.has_empty_row() else None
            texts = plain or [row[at] for _, row in self.sample if at < len(row)]
            yield from (new := [text for text in dict.fromkeys(map(str.strip, texts)) if text not in seen])
            if not plain:
                return
            seen.update(new)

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
            if cell.strip() or any(self.sampled_cells(at)):
                columns[name] = at
        return columns

    def batches(self) -> Iterator[Batch | Grid]:
        """Yield all the rows below the header. After text that is no CSV, reading goes on at the next line."""
        blocks, line = chain(self._opening, self._rest), self.header_line
        if self._heading:
            line = yield from self._parsed(self._heading, blocks, line, is_header=True)
        for block in blocks:
            if grid := self._grid(block, line):
                line += len(grid)
                yield grid
            else:
                line = yield from self._parsed(block, blocks, line)

    def _grid(self, block: str, line: int) -> Grid | None:
        """Where nothing is quoted, CSV is only separators and line ends, and `split` takes half the time of `csv`."""
        if '"' in block or self._is_spaced or len(block) > basics.MAX_FIELD or not block.endswith("\n"):
            return None
        if "\r" in block and "\r" in (block := block.replace("\r\n", "\n")):
            return None
        spread = block.replace("\n", f"{self.separator}\n{self.separator}")
        cells, count, width = spread.split(self.separator), (len(spread) - len(block)) // 2, self.width
        cells.pop()
        fits = len(cells) == count * (width + 1) and cells[width :: width + 1].count("\n") == count
        return Grid(line, cells, width) if fits else None

    def _parsed(
        self, block: str, later: Iterator[str], line: int, *, is_header: bool = False
    ) -> Generator[Batch, None, int]:
        """Read a block, and later ones until a row ends where a block does. Return the next line's number."""
        fed = len(lines := basics.lines_of(block))
        held = list(lines)
        """The last of the lines that were fed, from the start of the batch at the latest."""

        def more() -> Iterator[list[str]]:
            nonlocal fed
            for lines in map(basics.lines_of, later):
                fed += len(lines)
                held.extend(lines)
                yield lines

        reader = self._reader(chain(lines, chain.from_iterable(more())), strict=True)
        try:
            next(islice(reader, int(is_header)), None)
        except csv.Error as error:
            raise fault(self.name, line, explained(error)) from None
        while reader.line_num < fed:
            batch = Batch(line + reader.line_num, [])
            del held[: len(held) - (fed - reader.line_num)]
            try:
                batch.rows += islice(reader, min(_BATCH, fed - reader.line_num))
            except csv.Error as error:
                spoilt = held[sum(map(_height_of, batch.rows)) : line + reader.line_num - batch.line]
                batch.cause, batch.text = explained(error), "".join(spoilt).rstrip("\r\n")
            yield batch
        return line + fed

    def raggedness(self, row: Sequence[str]) -> str | None:
        """Empty cells beyond the last column do no harm. A missing cell may be any of them, so that does."""
        needed = max(self.columns.values(), default=-1) + 1
        if len(row) >= needed and is_empty([cell for at, cell in enumerate(row) if at >= needed]):
            return None
        return f"this row has {len(row)} field{'s' * (len(row) != 1)}, and the header has {needed}"


def _height_of(row: Sequence[str]) -> int:
    return 1 + len(re.findall(r"\r\n?|\n", "\0".join(row)))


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
        """A stray quote swallows the rows after it, so they are also judged one line at a time."""
        apart = chain.from_iterable(csv.reader([line], delimiter=separator) for line in lines)
        return max(regularity(separator, csv.reader(lines, delimiter=separator)), regularity(separator, apart))

    def regularity(separator: str, reader: Iterator[list[str]]) -> tuple[float, bool, int]:
        rows: list[list[str]] = []
        try:
            rows += islice(reader, _ROWS_TO_JUDGE)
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
    """Skip what is plainly a title: rows narrower than the table, of one cell or with an empty row below them.

    So is a row that is half empty, as the names of groups of columns are, if the next is plainly the header.
    """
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
            is_title |= 2 * max(above, default=width) <= width and _names_figures(row, rows[at + 1 :])
            return at if is_title and not all(map(_is_figure, filter(None, row))) else first
    return first


def _names_figures(row: Sequence[str], below: Sequence[tuple[int, list[str]]]) -> bool:
    """Whether a row is all different words, one of them above a column of numbers."""
    names = [cell.strip() for cell in row]
    if len(set(names)) < len(names) or any(name in cells.MISSING or _is_figure(name) for name in names):
        return False
    columns = zip(*[each for _, each in below if len(each) == len(row) and not is_empty(each)], strict=True)
    return any(all(map(_is_figure, column)) for column in columns)


def _is_figure(cell: str) -> bool:
    return bool(cells.marks_for([cell.strip()]))
