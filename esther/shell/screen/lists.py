"""Shows a list as it arrives, in one of three layouts, and decides where to cut it off.

Items are buffered briefly, so that a list that comes at once is laid out as a whole. A list is cut off at the row
limit, unless it is live: its source is followed, or has kept the shell waiting. Past the limit a source is still read,
up to `_MOST_FIELDS` fields, so that `it` holds all of a small one. If it turns out to be live, those rows are shown.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Generic, Protocol, TypeVar

from rich.cells import cell_len

from esther.effects.context import Context
from esther.effects.streams import Source
from esther.runtime import show
from esther.session.output.colours import Palette, Style
from esther.shell.screen.cells import as_text
from esther.shell.screen.units import counted
from store.model.notation import quote
from store.model.values import CONS, Value, evaluated, known_length

_BUFFER_SECONDS, _LIVE_SECONDS = 0.1, 0.25
_MOST_FIELDS, _MOST_BUFFERED = 100_000, 5000
_CHARACTERS_IN_ROW = 100
_Item = TypeVar("_Item")


class Layout(Protocol[_Item]):
    def item(self, element: Value) -> _Item:
        """Evaluate all that will be shown of an element."""

    def weight(self, item: _Item) -> tuple[int, int]:
        """Return how many rows it counts as, and roughly how many fields it has."""

    def draw(self, items: Sequence[_Item], width: int, *, is_whole: bool) -> str: ...

    def footer(self, count: int, annotation: str, width: int, *, is_cut: bool) -> str: ...

    def after_failure(self) -> str:
        """Return what must follow the last item drawn, if the list fails."""
        return ""


class Inline(Layout[str]):
    """`[1,2,3] :: [Int]`, as when the output is no terminal."""

    def __init__(self, limit: int | None) -> None:
        self._limit, self._has_begun = limit, False
        self.has_elided = False
        """Whether something was cut off inside an element."""

    def item(self, element: Value) -> str:
        pieces: list[str] = []
        self.has_elided |= show.write(element, pieces.append, self._limit)
        return "".join(pieces)

    def weight(self, item: str) -> tuple[int, int]:
        return 1 + len(item) // _CHARACTERS_IN_ROW, 1 + item.count(",")

    def draw(self, items: Sequence[str], width: int, *, is_whole: bool) -> str:
        opening, self._has_begun = "," if self._has_begun else "[", True
        return opening + ",".join(items)

    def footer(self, count: int, annotation: str, width: int, *, is_cut: bool) -> str:
        return f"{',...' if is_cut else ''}] {annotation}\n"

    def after_failure(self) -> str:
        return "\n" if self._has_begun else ""


class Lines(Layout[str]):
    """Strings, one a line, or inline if they all come at once and fit on one line."""

    def __init__(self, palette: Palette, annotation: str) -> None:
        self._palette, self._annotation, self._is_inline = palette, annotation, False

    def item(self, element: Value) -> str:
        return str(element)

    def weight(self, item: str) -> tuple[int, int]:
        return 1, 1 + len(item) // (10 * _CHARACTERS_IN_ROW)

    def draw(self, items: Sequence[str], width: int, *, is_whole: bool) -> str:
        if is_whole and sum(map(len, items)) + len(items) < width:
            inline = f"[{','.join(map(quote, items))}] {self._annotation}"
            if cell_len(inline) <= width:
                self._is_inline = True
                return inline + "\n"
        return "".join([as_text(item) + "\n" for item in items])

    def footer(self, count: int, annotation: str, width: int, *, is_cut: bool) -> str:
        summary = f"{'the first ' * is_cut}{counted(count, 'line')} {annotation}"
        return "" if self._is_inline else self._palette.paint(summary, Style.FAINT) + "\n"


class Listing(Generic[_Item]):
    def __init__(
        self, context: Context, layout: Layout[_Item], limit: int | None, put: Callable[[str], None],
        width: Callable[[], int],
    ) -> None:  # fmt: skip
        self._context, self._layout, self._limit, self._put, self._width = context, layout, limit, put, width
        self._buffered: list[_Item] = []
        self._past_limit: list[_Item] = []
        """Items past the limit."""
        self._due: float | None = None
        self._waited: float | None = None
        self._is_busy = False
        self.shown = 0
        if any(isinstance(source, Source) and source.is_live for source in context.sources):
            self._limit = None

    def run(self, cell: Value, annotation: str, on_long: Callable[[], None]) -> int | None:
        """Show the list. Return how many elements were left out, or None if that is not known."""
        try:
            rest = self._read((cell, cell := None)[0], on_long)
        except BaseException:
            self._is_busy = True
            self._draw(is_whole=False)
            self._put(self._layout.after_failure())
            raise
        self._is_busy = True
        left_out = None if rest is None else rest + len(self._past_limit)
        self._draw(is_whole=not self.shown and left_out == 0)
        is_cut = left_out != 0
        self._put(self._layout.footer(self.shown, annotation, self._width(), is_cut=is_cut) if self.shown else "")
        return left_out

    def _read(self, cell: Value, on_long: Callable[[], None]) -> int | None:
        rows = fields = 0
        while (cell := evaluated(cell))[0] is CONS:
            if self._is_past(rows) and (fields > _MOST_FIELDS or not self._has_open_source()):
                return known_length(cell, 10 * _MOST_FIELDS)
            _, element, cell = cell
            item = self._layout.item(evaluated(element))
            self._is_busy = True
            (self._past_limit if self._is_past(rows) else self._buffered).append(item)
            self._is_busy = False
            its_rows, its_fields = self._layout.weight(item)
            rows, fields = rows + its_rows, fields + its_fields
            if self._due is None:
                self._due = time.monotonic() + _BUFFER_SECONDS
            if self._waited is None:
                self._waited = self._context.waiter.seconds_waited
            if self._limit is None and fields > _MOST_FIELDS:
                on_long()
            if len(self._buffered) > _MOST_BUFFERED:
                self._due = 0.0
                self.flush()
        return 0

    def _is_past(self, rows: int) -> bool:
        return self._limit is not None and rows >= self._limit

    def _has_open_source(self) -> bool:
        return any(source.is_open for source in self._context.sources)

    def flush(self) -> None:
        """Draw what has been buffered long enough. A timer calls this at any moment, and so does every wait."""
        if self._is_busy or self._waited is None:
            return
        self._is_busy, waiter = True, self._context.waiter
        try:
            if self._limit is not None and waiter.seconds_waited - self._waited >= _LIVE_SECONDS:
                self._limit, self._buffered, self._past_limit = None, self._buffered + self._past_limit, []
            if self._due is not None and time.monotonic() >= self._due:
                self._due = 0.0  # After the first batch there is nothing to gain by holding back.
                self._draw(is_whole=False)
            if self._buffered or self._past_limit:
                waiter.flush_within(_BUFFER_SECONDS / 2)
        finally:
            self._is_busy = False

    def _draw(self, *, is_whole: bool) -> None:
        items, self._buffered = self._buffered, []
        if items:
            self.shown += len(items)
            self._put(self._layout.draw(items, self._width(), is_whole=is_whole))
