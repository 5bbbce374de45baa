"""How rows of cells stand in lines of CSV or TSV: finding the separator, and reading and writing quotes.

Empty rows are skipped, so a row of blank cells is written with its first in quotes. An empty cell in quotes is
otherwise the empty text, and not a missing one. Neither holds for a file that quotes what needs no quotes.
"""

from __future__ import annotations

import csv
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from operator import itemgetter
from typing import Any

from msgspec import Struct

from esther.formats import text_io
from esther.formats.text_io import data_error

SEPARATORS = ",;\t|"
SAMPLED_ROWS = 200
_QUOTED_BLANK = re.compile(r'"\s*"')
_DECIMAL = re.compile(r"-?[0-9]+,[0-9]+")
FOOTER = re.compile(
    r"(?i)[-=*(\[< ]*+(?:"
    r"[0-9][0-9,.]*+ (?:rows?|records?|lines?|entr(?:y|ies)|results?)(?:\(s\))?(?:[.)\]]*$| [a-z]+ed\b| found| in )"
    r"|(?:(?:report|file|data|last) )?(?:generated|exported|printed|created|downloaded|extracted|updated)"
    r"(?::| (?:on|at|by|from|with)\b| [0-9])"
    r"|(?:sources?|notes?|(?:total|number of) (?:rows|records)|(?:row|record) count) ?:"
    r"|end of (?:report|file|data|export|list)|page [0-9]+ of [0-9]|copyright (?:©|\(c\)|[0-9])|©|# )"
)
"""How programs start the text that they put below a table."""
_BREAKS = re.compile(r"[\t\r\n]")


class BlankRow(list[str]):
    """A row of blank cells that is data, and no gap between rows."""


class _Text(str):
    __slots__ = ()


EMPTY_TEXT = _Text()
"""A cell that is `Just ""`. It is told from other empty cells with `is`."""


def is_empty(row: Sequence[str]) -> bool:
    return not "".join(row).strip() and type(row) is not BlankRow


def height_of(row: Sequence[str]) -> int:
    return 1 + len(re.findall(r"\r\n?|\n", "\0".join(row)))


def explained(error: csv.Error) -> str:
    text = str(error)
    if "limit" in text:
        return f"a field is longer than {text_io.MAX_FIELD} characters: is a quote not closed?"
    return "a quote is not closed" if "end of data" in text else "a quoted field goes on after its closing quote"


class Dialect(Struct):
    separator: str
    is_tsv: bool
    """Whether a quote is text."""
    width: int = 0
    is_spaced: bool = False
    quotes_freely: bool = False

    @staticmethod
    def of(name: str, separator: str | None) -> Dialect:
        """Tabs make TSV, except in a `.csv` file."""
        suffix = text_io.suffix_of(name)
        separator = separator or ("\t" if suffix == "tsv" else ",")
        return Dialect(separator, separator == "\t" and suffix != "csv")

    def fit(self, line: str, *, is_header: bool) -> None:
        """Learn from the first line of a table how all are written."""
        cells = line.rstrip("\r\n").split(self.separator)
        quoted = [cell[1:-1] for cell in map(str.strip, cells) if re.fullmatch(r'"[^"]+"', cell)]
        self.width = len(cells)
        self.is_tsv &= not (is_header and 0 < len(quoted) == len(cells) - cells.count(""))
        later = re.sub(r'"[^"]*("|$)', "_", line).split(self.separator)[1:]
        self.is_spaced = not self.is_tsv and bool(later) and all(cell.startswith(" ") for cell in later)
        self.quotes_freely = len(cells) > 1 and not all(map(_could_mislead, quoted))

    def reader(self, lines: Iterable[str], *, strict: bool) -> Any:
        if self.is_tsv:
            return _TsvReader(lines, self.width)
        return csv.reader(lines, delimiter=self.separator, skipinitialspace=self.is_spaced, strict=strict)

    def mark_blanks(self, rows: list[list[str]], lines: Sequence[str]) -> None:
        """Put back what `csv` drops of the rows that these lines start with: that a blank cell had quotes."""
        if self.is_tsv or self.is_spaced or self.quotes_freely or not _QUOTED_BLANK.search("".join(lines)):
            return
        end = 0
        for number, row in enumerate(rows):
            start, end = end, end + height_of(row)
            if is_empty(row) and lines[start].startswith('"'):
                row = rows[number] = BlankRow(row)
            text, at = "".join(lines[start:end]), 0
            for column, cell in enumerate(row if "" in row else ()):
                is_quoted = text.startswith('"', at)
                if is_quoted and not cell and (column or type(row) is not BlankRow):
                    row[column] = EMPTY_TEXT
                at += len(cell) + 1 + is_quoted * (cell.count('"') + 2)

    def line(self, cells: Sequence[str], *, is_first: bool = False, is_below_numbers: bool = False) -> str:
        """Write a row. What the reader could take for the separator, or for a footer, is in quotes."""
        is_blank, plain = not "".join(cells).strip(), self.separator.join(cells)
        if self.is_tsv and not is_blank and not _BREAKS.search("".join(cells)):
            return plain + "\t" * (plain[0] == '"' and _is_quoted_blank(plain, len(cells)))
        is_sampled = not self.is_tsv and (is_first or max(len(cells), self.width) == 1)
        is_like_footer = not (self.is_tsv or is_first) and _is_like_footer(cells, self.separator, is_below_numbers)
        special = {self.separator, *'"\r\n'}
        written = [
            _quoted(cell)
            if not special.isdisjoint(cell)
            or cell is EMPTY_TEXT
            or (is_sampled and _could_mislead(cell) and not (len(cells) > 1 and _DECIMAL.fullmatch(cell)))
            or (not at and (is_blank or is_like_footer))
            else cell
            for at, cell in enumerate(cells)
        ]
        text = self.separator.join(written)
        is_misread = self.is_tsv and not is_blank and _are_plain_tsv(text_io.lines_of(text), len(cells))
        return text + "\t" * is_misread

    def lines(self, columns: Sequence[Sequence[str]], *, is_below_numbers: bool) -> str:
        """Write later rows as `line` would. None is blank or like a footer if it has text after its first cell."""
        if not any(all(column) and all(map(str.strip, map(itemgetter(0), column))) for column in columns[1:]):
            rows = zip(*columns, strict=True)
            return "".join([self.line(row, is_below_numbers=is_below_numbers) + "\n" for row in rows])
        marks = f'{self.separator}"\r\n'
        has_mark, written = re.compile(f"[{re.escape(marks)}]").search, list(columns)
        for at, column in enumerate(columns):
            if any(map("".join(column).__contains__, marks)) or not all(column):
                if self.is_tsv:
                    return "".join([self.line(row) + "\n" for row in zip(*columns, strict=True)])
                written[at] = [_quoted(cell) if has_mark(cell) or cell is EMPTY_TEXT else cell for cell in column]
        return "\n".join(map(self.separator.join, zip(*written, strict=True))) + "\n"


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"'


def _is_like_footer(cells: Sequence[str], separator: str, is_below_numbers: bool) -> bool:
    for cell in cells[1:]:
        if cell.strip() and cell[0] != " ":
            return False
    text = separator.join(filter(str.strip, cells)).strip()
    is_phrase = is_below_numbers and len(cells) > 1 and text[:1].isalpha() and len(text.split()) > 1
    return is_phrase or FOOTER.match(text) is not None


def _could_mislead(cell: str) -> bool:
    return cell.startswith((" ", "\ufeff")) or cell.isspace() or any(mark in cell for mark in SEPARATORS)


def _are_plain_tsv(lines: Sequence[str], width: int) -> bool:
    return all(line.count("\t") + 1 == width or line.isspace() for line in lines)


def _is_quoted_blank(line: str, width: int) -> bool:
    return re.fullmatch(r'"[^\S\t]*"(\t("")?|\s)*+', line) is not None and _are_plain_tsv([line], width)


class _TsvReader:
    """Like a `csv.reader`, but a quote is text. Only where lines would be ragged may quotes hold a tab or line end."""

    def __init__(self, lines: Iterable[str], width: int) -> None:
        self._lines, self._width, self.line_num = iter(lines), width, 0
        self._ahead: deque[str] = deque()

    def __iter__(self) -> _TsvReader:
        return self

    def __next__(self) -> list[str]:
        if not (line := self._line()):
            raise StopIteration
        self.line_num += 1
        if (line.startswith('"') or '\t"' in line) and (row := self._quoted_row(line)):
            return row
        return line.rstrip("\r\n").split("\t")

    def _line(self) -> str:
        return self._ahead.popleft() if self._ahead else next(self._lines, "")

    def _quoted_row(self, first: str) -> list[str] | None:
        taken = [first]

        def lines() -> Iterator[str]:
            yield first
            size = 0
            while size < text_io.SAMPLE_SIZE and (line := self._line()):
                taken.append(line)
                size += len(line)
                yield line

        with suppress(csv.Error):
            row = next(csv.reader(lines(), delimiter="\t", strict=True))
            if _is_quoted_blank(first, self._width):
                return BlankRow(row)
            fits = len(row) >= self._width and not any(row[self._width :])
            if fits and _BREAKS.search("".join(row)) and not _are_plain_tsv(taken, self._width):
                self.line_num += len(taken) - 1
                return row
        self._ahead.extendleft(reversed(taken[1:]))
        return None


def likeliest_separator(name: str, lines: Sequence[str]) -> str | None:
    """Prefer the one that gives the most rows the same number of fields, more than one, and cuts through no quotes."""

    def score(separator: str) -> tuple[float, bool, bool]:
        """A stray quote swallows the rows after it, so they are also scored one line at a time."""
        apart = chain.from_iterable(csv.reader([line], delimiter=separator) for line in lines)
        return max(regularity(separator, csv.reader(lines, delimiter=separator)), regularity(separator, apart))

    def regularity(separator: str, reader: Iterator[list[str]]) -> tuple[float, bool, bool]:
        rows: list[list[str]] = []
        with suppress(csv.Error):
            rows += islice(reader, SAMPLED_ROWS)
        widths = Counter([len(row) for row in rows if not is_empty(row)])
        width, count = max(widths.items(), key=lambda pair: (pair[1], pair[0]), default=(1, 0))
        return (count / widths.total() if width > 1 else 0, separator in unquoted, separator == "\t")

    opening = "".join(lines[:SAMPLED_ROWS])
    bare = re.sub(r'"[^"]*"', "", opening).splitlines()
    unquoted = next((line for line in bare if not set(SEPARATORS).isdisjoint(line)), "")
    scores = {separator: score(separator) for separator in SEPARATORS if separator in opening}
    if text_io.suffix_of(name) == "tsv":  # It is misnamed only if it has no tab, and another separates every row.
        scores = {} if "\t" in opening or len(lines) < 2 else {mark: its for mark, its in scores.items() if its[0] == 1}
    best = [separator for separator, its in scores.items() if its[0] and its == max(scores.values())]
    if len(best) > 1 and scores[best[0]][1]:
        cause = f"its separator could be '{best[0]}' or '{best[1]}'"
        raise data_error(name, None, f"{cause}\nsay which, as in: openWith [Separator '{best[1]}']")
    return best[0] if best else None
