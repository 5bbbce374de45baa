"""A sheet of a workbook is read as CSV is, so the same rules find its header, its end and its columns' types."""

from __future__ import annotations

from array import array
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import NoReturn

from msgspec.structs import replace

from esther.effects import streams
from esther.effects.context import Context
from esther.formats.csv import columns
from esther.formats.csv.sheet import Sheet
from esther.formats.text_io import Options, data_error
from esther.formats.workbook import loading
from store.model.types import HIDDEN, Type
from store.model.values import Raised


class _Worksheet(Sheet):
    """Its messages count rows, and not the lines that they take."""

    unit = "row"

    def __init__(
        self, name: str, blocks: Iterator[loading.Block], options: Options, type_: Type, *, is_ours: bool
    ) -> None:
        self.heeds_quotes = is_ours
        self._later_lines = array("q")
        """The lines that are not the first of their row."""
        sample = next(blocks)
        header = options.header_line and options.header_line + sum(
            [n - 1 for n in sample[1][: options.header_line - 1]]
        )
        options = replace(options, separator=",", guards=False, header_line=header or (1 if is_ours else None))
        super().__init__(name, self._texts(chain([sample], blocks)), options, type_)

    def _texts(self, blocks: Iterable[loading.Block]) -> Iterator[str]:
        line = 1
        for text, heights in blocks:
            for height in heights:
                self._later_lines.extend(range(line + 1, line := line + height))
            yield text

    def number(self, line: int) -> int:
        return line - bisect_right(self._later_lines, line)

    def error(self, line: int, message: str) -> Raised:
        cause, end, hint = message.partition("\n")
        hint = hint.replace("readCsvWith", "openWith").replace("readCsv file", "open (path file)")
        return data_error(f"{self.name}, row {self.number(line)}", None, cause + end + hint)


@contextmanager
def _opened(context: Context, path: str, options: Options, type_: Type, *, is_sample: bool) -> Iterator[Sheet]:
    with loading.sheet_of(context, path, options, is_sample=is_sample) as answers:
        name, is_ours = next(answers)
        yield _Worksheet(f"{path}, sheet {name}", answers, options, type_, is_ours=is_ours)


def row_type(context: Context, path: str, options: Options) -> Type:
    with _opened(context, path, options, HIDDEN, is_sample=True) as sheet:
        return columns.row_type(sheet)


@streams.source
def read_rows(context: Context, path: str, type_: Type, options: Options) -> streams.Batches:
    def rejected(line: int, cause: str, _: str) -> NoReturn:
        raise sheet.error(line, cause)

    with _opened(context, path, options, type_, is_sample=False) as sheet:
        reader = columns.RowReader(context.linker.pool, sheet, type_)
        yield ()
        yield from reader.batches(lambda rows: rows, rejected)
