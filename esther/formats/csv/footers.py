"""Lines of text below a table, such as `3 rows selected`. None is skipped that could be a row, or its start."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from esther.formats import text_io
from esther.formats.csv import cells
from esther.formats.csv.dialect import FOOTER, SAMPLED_ROWS, Dialect
from esther.formats.csv.headers import is_number_or_date

_LONGEST = 1 << 13
"""Characters in a footer, with the empty lines around it."""
_USUAL_LINES = 1 << 9


class Footers:
    def __init__(self, dialect: Dialect, body: Sequence[str], *, heeds_quotes: bool) -> None:
        """The lines below the header show what a row starts with. A writer may mark a row by quoting its first cell."""
        self._dialect, self._heeds_quotes = dialect, heeds_quotes and not dialect.quotes_freely
        rows = [row for line in islice(body, SAMPLED_ROWS) if (row := self._cells(line))]
        while rows and self._text(rows[-1]) and (dialect.width > 1 or FOOTER.match(rows[-1][0])):
            rows.pop()
        firsts = [first for row in rows if (first := row[0].strip()) not in cells.MISSING]
        self._words = max([len(first.split()) for first in firsts], default=0)
        self._starts_with_numbers = bool(firsts) and all(is_number_or_date(it) and not it[0].isalpha() for it in firsts)
        self._starts_alike = any(map(FOOTER.match, firsts))
        self._has_sparse_rows = dialect.width == 1 or any(map(self._text, rows))

    def _cells(self, line: str) -> list[str] | None:
        """Return no cells for an empty row, and None for a line that is only a part of a row."""
        if not line.strip(f"\r\n {self._dialect.separator}"):
            return []
        is_partial = (line.count('"') % 2 and not self._dialect.is_tsv) or len(line) > _LONGEST
        return None if is_partial else next(self._dialect.reader([line], strict=False))

    def _text(self, row: Sequence[str]) -> str | None:
        """Return the line's text if it is one piece. A separator with a space after it is punctuation."""
        first, *later = [cell for cell in row if cell.strip()] or [""]
        if not row[0].strip() or (later and (self._dialect.is_tsv or not all(cell[0] == " " for cell in later))):
            return None
        text = self._dialect.separator.join([first, *later]).strip()
        return text if any(map(str.isalpha, text)) and (not later or FOOTER.match(text)) else None

    def _non_row(self, line: str) -> list[str] | None:
        """Return the cells of a line that is empty or one piece of text."""
        return None if (row := self._cells(line)) and not self._text(row) else row

    def _is_footer(self, line: str, row: Sequence[str], *, is_set_apart: bool) -> bool:
        dialect, text = self._dialect, self._text(row)
        is_whole_row = len(row) == dialect.width
        is_quoted = self._heeds_quotes and line.startswith('"')
        is_marked = is_quoted and dialect.separator not in row[0] if is_set_apart else is_quoted or dialect.is_tsv
        if text is None or (is_whole_row and is_marked):
            return False
        if is_whole_row and self._has_sparse_rows and not self._starts_with_numbers and not is_set_apart:
            return False
        if FOOTER.match(text):
            return not self._starts_alike
        if dialect.width == 1 or not text[0].isalpha() or re.search(r"[\t|]|[,;]\S", text):
            return False
        words = len(text.split())
        if self._starts_with_numbers:
            return words > 1 or (is_set_apart and not is_whole_row and len(text) > 4)
        return words > max(2, self._words) if is_set_apart else self._words == 1 and words > 3 and not is_whole_row

    def start(self, lines: Sequence[str]) -> int:
        """Return where the footer and the empty lines around it begin, if the file ends with these lines."""
        tail: list[tuple[int, list[str]]] = []
        size = 0
        for at in reversed(range(len(lines))):
            if (row := self._non_row(lines[at])) is None or (size := size + len(lines[at])) > _LONGEST:
                break
            tail.append((at, row))
        start = len(lines)
        for at, row in reversed(tail):
            is_skipped = not row or self._is_footer(lines[at], row, is_set_apart=start < at)
            start = min(start, at) if is_skipped else len(lines)
        return start

    def removed(self, held: str, blocks: Iterable[str]) -> Iterator[str]:
        """Hold back what would be a footer, until more rows show that it is none."""
        for block in blocks:
            text = held + block
            last = text_io.lines_of(text[-_USUAL_LINES:])
            if len(last) < 2 or self._non_row(last[-1]) is not None:
                last = text_io.lines_of(text[-2 * _LONGEST :])
            held = "".join(last[self.start(last) :])
            if len(held) < len(text):
                yield text[: len(text) - len(held)]
