"""Records as a table that fits the terminal, drawn a batch of rows at a time.

The first batch sets the column widths. If a later one needs them changed, or has a new key in a Map, the header
is drawn again.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import zip_longest

from msgspec import Struct
from rich.cells import cell_len, chop_cells, set_cell_size

from esther.compiler.diagnostics.render import visible
from esther.formats.flattening import Columns, is_nested
from esther.formats.json_tables import has_members
from esther.session.output.colours import Palette, Style
from esther.shell.screen.cells import MOST_LINES, Cell, cell_of, sizes_among
from esther.shell.screen.lists import Layout
from esther.shell.screen.units import counted
from store.model.types import Type
from store.model.values import NOTHING, Value

_GAP = "  "
_NARROWEST_TEXT, _WIDEST_NUMBER = 12, 32
_NUMERIC = (Style.NUMBER, Style.TIME)
_REAL = re.compile(r"(-?\d+)(\.\d+)")
_ABSENT = cell_of(NOTHING)
Row = Sequence[Cell]


class _Column(Struct):
    """A column's measurements, over the cells seen so far."""

    name: str
    widest: int = 0
    has_text: bool = False
    has_numbers: bool = False
    has_clock: bool = False
    whole: int = 0
    fraction: int = 0
    """The most characters that a real has had before its decimal point, and from the point on."""

    def text_of(self, cell: Cell) -> str:
        if self.fraction and not self.has_text and (real := _REAL.fullmatch(cell.text)):
            return real[1] + real[2].ljust(self.fraction)
        return cell.date if cell.date and not self.has_clock else cell.text

    def measure(self, cells: Sequence[Cell]) -> None:
        self.has_text |= any(cell.style not in (*_NUMERIC, Style.FAINT) for cell in cells)
        self.has_numbers |= any(cell.style is Style.NUMBER for cell in cells)
        self.has_clock |= any(cell.style is Style.TIME and not cell.date for cell in cells)
        for real in filter(None, [_REAL.fullmatch(cell.text) for cell in cells if cell.style is Style.NUMBER]):
            self.whole, self.fraction = max(self.whole, len(real[1])), max(self.fraction, len(real[2]))
        self.widest = max(self.widest, self.whole + self.fraction)
        self.widest = max(self.widest, *[cell_len(line) for cell in cells for line in self.text_of(cell).split("\n")])

    @property
    def wanted(self) -> int:
        return max(1, self.widest, cell_len(self.name))

    @property
    def least(self) -> int:
        """A truncated number would mislead, so only text columns shrink."""
        return min(self.wanted, max(_NARROWEST_TEXT, 0 if self.has_text else min(self.widest, _WIDEST_NUMBER)))


class Table(Layout[dict[str, Cell]]):
    def __init__(self, palette: Palette, row: Type) -> None:
        self._palette = palette
        self._flat = Columns(row, is_exact=False) if is_nested(row) or has_members(row) else None
        self._sizes = sizes_among(dict(self._flat.fields())) if self._flat else None
        self._named: dict[str, _Column] = {}
        self._columns: list[_Column] = []
        self._widths: list[int] = []
        self._is_clipped = False

    def item(self, record: Value) -> dict[str, Cell]:
        if self._sizes is None:
            self._sizes = sizes_among(record)
        cells = self._flat.cells(record) if self._flat else record
        return {name: cell_of(value, self._sizes.get(name)) for name, value in cells.items()}

    def weight(self, item: dict[str, Cell]) -> tuple[int, int]:
        return 1, len(item)

    def draw(self, items: Sequence[dict[str, Cell]], width: int, *, is_whole: bool) -> str:
        names = list(dict(self._flat.fields()) if self._flat else self._named or items[0])
        has_grown = bool(self._named) and names != list(self._named)
        self._named = {name: self._named.get(name) or _Column(visible(name)) for name in names}
        self._columns = list(self._named.values())
        names = names[: width // len(_GAP) + 1]  # No more could fit.
        rows = [[item.get(name, _ABSENT) for name in names] for item in items]
        for column, cells in zip(self._columns, zip(*rows, strict=True), strict=False):
            column.measure(cells)
        lines = []
        widths = _fitted(self._columns, width)
        if has_grown or not self._widths_suffice(widths, width):
            lines += [""] if self._widths else []
            self._widths = widths if is_whole else _with_slack(widths, width, len(self._columns))
            lines += self._lines([Cell(column.name, Style.HEADER) for column in self._columns])
            lines.append(self._palette.paint(_GAP.join(["─" * each for each in self._widths]), Style.FAINT))
        for row in rows:
            lines += self._lines(row)
        return "".join([line + "\n" for line in lines])

    def _widths_suffice(self, widths: list[int], width: int) -> bool:
        """Whether the current widths are good enough. A last column of text is first widened into any free space."""
        if not self._widths or _span(self._widths) > width:
            return False
        if len(self._widths) == len(self._columns) and self._columns[-1].has_text:
            self._widths[-1] = max(self._widths[-1], min(self._columns[-1].wanted, self._room_for_last(width)))
        return all(
            present >= column.least and best - present <= (present // 4 if _span(widths) >= width else 0)
            for column, present, best in zip(self._columns, self._widths, widths, strict=False)
        ) or widths == self._widths  # fmt: skip

    def _room_for_last(self, width: int) -> int:
        return width - _span(self._widths) + self._widths[-1]

    def _lines(self, row: Row) -> list[str]:
        shown = list(zip(self._columns, self._widths, row, strict=False))
        lines = []
        for texts in zip_longest(*[self._folded(*each) for each in shown], fillvalue=""):
            pieces = []
            for (column, width, cell), text in zip(shown, texts, strict=True):
                painted, padding = self._palette.paint(text, cell.style), " " * (width - cell_len(text))
                pieces.append(padding + painted if column.has_numbers and not column.has_text else painted + padding)
            lines.append(_GAP.join(pieces).rstrip(" "))
        return lines

    def _folded(self, column: _Column, width: int, cell: Cell) -> list[str]:
        text = column.text_of(cell)
        if not cell.wraps:
            self._is_clipped |= cell.style is not Style.HEADER and cell_len(text) > width
            return [clipped(text, width)]
        lines = [piece for line in text.split("\n") for piece in _wrapped(line, width)]
        self._is_clipped |= len(lines) > MOST_LINES
        return lines if len(lines) <= MOST_LINES else [*lines[:MOST_LINES], "…"]

    def footer(self, count: int, annotation: str, width: int, *, is_cut: bool) -> str:
        lines = _wrapped(f"{'the first ' * is_cut}{counted(count, 'row')} {annotation}", width)
        lines[1:] = [clipped(" ".join(lines[1:]), width)] if lines[1:] else []
        if hidden := [column.name for column in self._columns[len(self._widths) :]]:
            lines.append(clipped(f"no room for {counted(len(hidden), 'column')}: {', '.join(hidden)}", width))
        if hidden or self._is_clipped:
            lines.append("`it !! 0` shows the first row in full")
        return "".join([self._palette.paint(line, Style.FAINT) + "\n" for line in lines])


def clipped(text: str, width: int) -> str:
    return text if cell_len(text) <= width else set_cell_size(text, width - 1) + "…"


def _wrapped(line: str, width: int) -> list[str]:
    """Break at blanks where there are any."""
    lines: list[str] = []
    while cell_len(line) > width > 1 and len(lines) <= MOST_LINES:
        head = chop_cells(line[: 4 * width], width)[0]
        end = head.rfind(" ") + 1 if " " in head.strip() and not line.startswith(" ", len(head)) else len(head)
        lines.append(line[:end].rstrip(" "))
        line = line[end:].lstrip(" ")
    return [*lines, clipped(line, width)] if line or not lines else lines


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _fitted(columns: Sequence[_Column], width: int) -> list[int]:
    """Return widths for as many columns as fit at their narrowest. Spare room goes to the narrowest that want more."""
    widths = [min(columns[0].least, width)]
    for column in columns[1:]:
        if _span([*widths, column.least]) > width:
            break
        widths.append(column.least)
    for _ in range(width - _span(widths)):
        if not (wanting := [at for at, each in enumerate(widths) if each < columns[at].wanted]):
            break
        widths[min(wanting, key=widths.__getitem__)] += 1
    return widths


def _with_slack(widths: list[int], width: int, count: int) -> list[int]:
    """Leave room for the rows to come, so that the header is seldom repeated."""
    spare = (width - _span(widths)) // (2 * count)
    return [each + min(spare, max(4, each // 2)) for each in widths]
