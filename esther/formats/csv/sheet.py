"""A table in a CSV or TSV file: its columns, a sample of their cells, and its rows with their lines."""

from __future__ import annotations

import csv
import re
from collections.abc import Generator, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, dropwhile, islice
from operator import itemgetter

from msgspec import Struct

from esther.formats import text_io
from esther.formats.csv import cells, dialect, headers
from esther.formats.csv.dialect import SAMPLED_ROWS, BlankRow, Dialect, explained, height_of, is_empty
from esther.formats.csv.footers import Footers
from esther.formats.flattening import has_parts
from esther.formats.text_io import Options, data_error
from esther.runtime.json_values import named_fields
from store.model.types import HIDDEN, Row, Type
from store.model.values import Raised

_BATCH = 1000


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
            line += height_of(row)


class Grid(Struct):
    """Lines with equally many cells, cut up in one step. In `cells`, a newline follows each row."""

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


def _put_back(quoted: list[str], cells: list[str], stride: int) -> bool:
    """Replace each cell that is a lone quote by the next of the texts. Tell whether all were whole cells."""
    if not quoted:
        return True
    columns, rows = [at for at in range(stride) if cells[at] == '"'], len(cells) // stride
    if len(quoted) == rows * len(columns) and all(cells[at::stride].count('"') == rows for at in columns):
        for number, at in enumerate(columns):
            cells[at::stride] = quoted[number :: len(columns)]
        return True
    if cells.count('"') != len(quoted):
        return False
    at = -1
    for text in quoted:
        cells[at := cells.index('"', at + 1)] = text
    return True


class Sheet:
    unit = "line"
    """What messages count."""
    heeds_quotes = True
    """Whether the quotes are those of the program that wrote the table."""

    def __init__(self, name: str, texts: Iterable[str], options: Options, type_: Type = HIDDEN) -> None:
        """The type of the rows, if it is known, can tell which of two lines is the header."""
        csv.field_size_limit(text_io.MAX_FIELD)
        self.name, self.options = name, options
        fields = named_fields(type_) if isinstance(type_, Row) else []
        self._wanted = {name for name, field in fields if not has_parts(field)}
        self._rest = text_io.blocks_of(texts, name)
        lines, self._is_whole = text_io.sampled(self._rest)
        hint = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
        start = options.header_line - 1 if options.header_line else 1 if hint else 0
        stated = options.separator or (hint[1] if hint else None)
        self.dialect = Dialect.of(name, stated or dialect.likeliest_separator(name, lines[start:]))
        self.separator, self._advice = self.dialect.separator, ""
        self.header_line = self._find_header(lines, start, is_separator_sure=bool(stated) or self.separator in ",\t")
        lines = lines[self.header_line - 1 :]
        self.dialect.fit(lines[0] if lines else "", is_header=options.has_header)
        header = next(self._rows(lines, self.header_line), (1, []))[1]
        self._height = min(len(lines), height_of(header)) if options.has_header else 0
        self._heading = "".join(lines[: self._height])
        self.width = self.dialect.width = len(header)
        footers = Footers(self.dialect, body := lines[self._height :], heeds_quotes=self.heeds_quotes)
        body, footer = body[: (end := footers.start(body))], "".join(body[end:])
        self._rest = footers.removed(footer, self._rest)
        self._opening = ["".join(body[at : at + _BATCH]) for at in range(0, len(body), _BATCH)]
        self._grids: dict[int, Grid | None] = {}
        self.columns: dict[str, int] = {}
        self.unused: dict[str, int] = {}
        """The columns with neither a name nor any data in the sample, as a trailing separator makes one."""
        self._name_columns(header if options.has_header else [""] * len(header))

    def number(self, line: int) -> int:
        """Return the number by which the user knows a line."""
        return line

    def error(self, line: int, message: str) -> Raised:
        return data_error(self.name, line, message)

    def _find_header(self, lines: list[str], start: int, *, is_separator_sure: bool) -> int:
        """Return its line, or that of the first row if there is no header."""
        options = self.options
        start = next((at for at in range(start, len(lines)) if lines[at].strip(f"\r\n {self.separator}")), len(lines))
        self.dialect.fit("".join(lines[start : start + 1]), is_header=options.has_header)
        if options.header_line or not options.has_header:
            return start + 1
        rows = list(islice(self._rows(lines[start:], start + 1), SAMPLED_ROWS))
        rows = list(dropwhile(lambda each: is_empty(each[1]), [each for each in rows if type(each[1]) is not BlankRow]))
        if not rows:
            return start + 1
        at, alternative = headers.header_among([row for _, row in rows], is_separator_sure=is_separator_sure)
        if alternative is not None:
            (first, row), (line, other) = rows[at], rows[alternative]
            if self._wanted <= {*row} and not self._wanted <= {*other}:
                return first
            number = self.number(line)
            if len(row) >= len(other):
                cause = f"the header could be this {self.unit}, or {self.unit} {number}"
                raise self.error(first, f"{cause}\nsay which, as in: openWith [HeaderLine {number}]")
            self._advice = f"\nif {self.unit} {number} is the header, say so, as in: openWith [HeaderLine {number}]"
        return rows[at][0]

    @cached_property
    def sample(self) -> list[tuple[int, list[str]]]:
        """The first rows below the header that are not empty, with their lines."""
        lines = [line for block in self._opening for line in text_io.lines_of(block)]
        sample = [(line, row) for line, row in self._rows(lines, self.header_line + self._height) if not is_empty(row)]
        if not self._is_whole and sample and (self.dialect.is_tsv or sample[-1][1][-1].endswith(("\n", "\r"))):
            sample.pop()  # The sample may end inside its quotes.
        return sample

    def sampled_blocks(self, at: int) -> Iterator[list[str]]:
        """Yield the cells of a column in the sample, many at a time, and some perhaps twice."""
        for number in range(len(self._opening)):
            if (block := self._regular_block(number)) is None:
                yield [row[at] for _, row in self.sample if at < len(row)]
                return
            yield block.column(at)

    def sampled_cells(self, at: int) -> Iterator[str]:
        """Yield the different cells of a column in the sample, without the space around them."""
        seen: set[str] = set()
        for texts in self.sampled_blocks(at):
            yield from (new := [text for text in dict.fromkeys(map(str.strip, texts)) if text not in seen])
            seen.update(new)

    def check_sample(self) -> None:
        """Fail at its first row of a wrong width."""
        if not all(map(self._regular_block, range(len(self._opening)))):
            for line, row in self.sample:
                if cause := self.width_error(row):
                    raise self.error(line, cause)

    def _regular_block(self, number: int) -> Grid | None:
        """Return a block of the sample, unless anything in it must be looked at row by row."""
        if number not in self._grids:
            grid = self._grid(self._opening[number], 0)
            self._grids[number] = None if grid is None or grid.has_empty_row() else grid
        return self._grids[number]

    def _rows(self, lines: Sequence[str], first: int) -> Iterator[tuple[int, list[str]]]:
        reader, start = self.dialect.reader(lines, strict=False), 0
        try:
            for row in reader:
                if not all(map(str.strip, row)):
                    self.dialect.mark_blanks(marked := [row], lines[start : reader.line_num])
                    (row,) = marked
                yield first + start, row
                start = reader.line_num
        except csv.Error as error:
            raise self.error(first + start, explained(error)) from None

    def _name_columns(self, header: Sequence[str]) -> None:
        written = [(cells.unguarded(cell) if self.options.guards else cell).strip() for cell in header]
        for at, (cell, name) in enumerate(zip(header, headers.distinct_names(written), strict=True)):
            (self.columns if cell.strip() or any(self.sampled_cells(at)) else self.unused)[name] = at

    def batches(self) -> Iterator[Batch | Grid]:
        """Yield all the rows below the header. After text that is no CSV, reading goes on at the next line."""
        blocks, line = chain(self._opening, self._rest), self.header_line
        self._grids.clear()
        if self._heading:
            line = yield from self._parsed(self._heading, blocks, line, is_header=True)
        for block in blocks:
            if grid := self._grid(block, line):
                line += len(grid)
                yield grid
            else:
                line = yield from self._parsed(block, blocks, line)

    def _grid(self, block: str, line: int) -> Grid | None:
        """Where quotes only enclose cells, `split` does the work of `csv` in half the time."""
        if self.dialect.is_spaced or len(block) > text_io.MAX_FIELD or not block.endswith("\n"):
            return None
        if "\r" in block and "\r" in (block := block.replace("\r\n", "\n")):
            return None
        quoted: list[str] = []
        if '"' in block:
            quoted, block = (parts := block.split('"'))[1::2], '"'.join(parts[::2])
            has_blanks = not self.dialect.quotes_freely and not all(map(str.strip, quoted))
            if self.dialect.is_tsv or not len(parts) % 2 or has_blanks or "\n" in "".join(quoted):
                return None
        spread = block.replace("\n", f"{self.separator}\n{self.separator}")
        cells, count, width = spread.split(self.separator), (len(spread) - len(block)) // 2, self.width
        cells.pop()
        fits = len(cells) == count * (width + 1) and cells[width :: width + 1].count("\n") == count
        return Grid(line, cells, width) if fits and _put_back(quoted, cells, width + 1) else None

    def _parsed(
        self, block: str, later: Iterator[str], line: int, *, is_header: bool = False
    ) -> Generator[Batch, None, int]:
        """Read a block, and later ones until a row ends where a block does. Return the next line's number."""
        fed = len(lines := text_io.lines_of(block))
        held = list(lines)
        """The last of the lines that were fed, from the start of the batch at the latest."""

        def more() -> Iterator[list[str]]:
            nonlocal fed
            for lines in map(text_io.lines_of, later):
                fed += len(lines)
                held.extend(lines)
                yield lines

        reader = self.dialect.reader(chain(lines, chain.from_iterable(more())), strict=True)
        try:
            next(islice(reader, int(is_header)), None)
        except csv.Error as error:
            raise self.error(line, explained(error)) from None
        while reader.line_num < fed:
            batch = Batch(line + reader.line_num, [])
            del held[: len(held) - (fed - reader.line_num)]
            try:
                batch.rows += islice(reader, min(_BATCH, fed - reader.line_num))
            except csv.Error as error:
                bad_lines = held[sum(map(height_of, batch.rows)) : line + reader.line_num - batch.line]
                batch.cause, batch.text = explained(error), "".join(bad_lines).rstrip("\r\n")
            self.dialect.mark_blanks(batch.rows, held)
            yield batch
        return line + fed

    def width_error(self, row: Sequence[str]) -> str | None:
        """Empty cells beyond the last column do no harm. A missing cell may be any of them, so that does."""
        needed = max(self.columns.values(), default=-1) + 1
        if len(row) >= needed and not "".join(row[needed:]).strip():
            lost = [name for name, at in self.unused.items() if at < needed and row[at].strip()]
            is_lost = bool(lost) and self.options.is_exact
            return f"{lost[0]} was empty when this was checked, and would be lost" if is_lost else None
        cause = f"this row has {len(row)} field{'s' * (len(row) != 1)}, and the header has {needed}{self._advice}"
        if len(row) < needed and not "".join(row[1:]).strip() and " " in row[0].strip():
            cause += "\nit could be a row that was cut short, or a note; `tryCsv` sets it aside"
        if needed == 1 and not self.dialect.is_tsv:
            other = ";" if self.separator == "," else ","
            cause += f"\nif the file has one column, name another separator, as in: openWith [Separator '{other}']"
        return cause
