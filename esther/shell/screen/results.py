"""Chooses how a result looks on a terminal: a table, a list or a text, by its type, or else `value :: Type`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from esther.effects.context import Context
from esther.runtime import json_values, show
from esther.runtime.library_types import JSON
from esther.session.output.colours import Style
from esther.session.output.display import Display
from esther.shell.screen.terminal_info import TerminalInfo
from esther.shell.screen.units import counted
from store.model import types
from store.model.notation import show_scheme
from store.model.types import Scheme, Type
from store.model.values import CONS, Value, evaluated

ROWS_SETTING, _ROWS = "ESTHER_ROWS", 1000
_NO_LIMIT_ADVICE = f"`export {ROWS_SETTING}=0` lifts the limit"


class ScreenDisplay(Display):
    def __init__(self, context: Context) -> None:
        super().__init__(context.system, "value")
        self._context, self.terminal_info = context, TerminalInfo(context.system)
        self._flush_listing: Callable[[], None] | None = None

    def flush(self) -> None:
        (self._flush_listing or super().flush)()

    def write(self, value: Value, scheme: Scheme, typed: bool, limit: int | None) -> None:
        if not typed:  # A script's result is its output.
            super().write((value, value := None)[0], scheme, typed, limit)
            return
        value, annotation = evaluated(value), f":: {show_scheme(scheme)}"
        advice = "`it` shows more" if limit else _NO_LIMIT_ADVICE  # A limit that is given is that of a preview.
        limit = limit or self._most_rows()
        is_table = isinstance(row := types.array_element(scheme.body), types.Row) and row.fields and evaluated(value[1])
        value, type_ = json_values.as_list(value, scheme.body) if is_table else (value, scheme.body)
        if (element := types.arguments_of(types.LIST, type_)) and value[0] is CONS:
            self._list((value, value := None)[0], types.resolve(element[0]), annotation, limit, advice)
        elif type(value) is str and "\n" in value:
            self._text(value, annotation, limit)
        else:
            is_cut = show.write((value, value := None)[0], self.emit, limit)
            self.emit(f" {annotation}\n")
            if is_cut:
                self._mark(f"... stands for more; {advice}")

    def _list(self, cell: Value, element: Type, annotation: str, limit: int | None, advice: str) -> None:
        from esther.formats.flattening import is_nested
        from esther.shell.screen.lists import Inline, Layout, Lines, Listing
        from esther.shell.screen.table import Table

        layout: Layout[Any] = Inline(limit)
        are_objects = element == JSON and evaluated(cell[1])[0] is json_values.OBJECT
        if (isinstance(element, types.Row) and element.fields) or is_nested(element) or are_objects:
            layout = Table(self.terminal_info.palette(), element)
        elif element == types.STRING:
            layout = Lines(self.terminal_info.palette(), annotation)
        listing = Listing(self._context, layout, limit, self._put, self.terminal_info.width)
        self._flush_listing = listing.flush
        try:
            left_out = listing.run((cell, cell := None)[0], annotation, self._on_long)
        finally:
            self._flush_listing = None
        if left_out is None and any(source.is_open for source in self._context.sources):
            self._mark(f"... more, unread: add `|> drop {listing.shown}`; {advice}")
        elif left_out != 0:
            amount = "more" if left_out is None else f"{left_out:,} more"
            self._mark(f"... {amount}: `drop {listing.shown} it` goes on; {advice}")
        elif isinstance(layout, Inline) and layout.has_elided:
            self._mark(f"... stands for more; {advice}")

    def _text(self, text: str, annotation: str, limit: int | None) -> None:
        from esther.shell.screen.cells import as_text

        text = text.removesuffix("\n")
        count = text.count("\n") + 1
        lines = text.split("\n", limit or -1)[:limit]
        self.emit("".join([as_text(line) + "\n" for line in lines]))
        self.emit(self.terminal_info.palette().paint(annotation, Style.FAINT) + "\n")
        if count > len(lines):
            self._mark(f"... {counted(count - len(lines), 'more line')}: `printText it` shows all")

    def _put(self, text: str) -> None:
        if text:
            self.emit(text)
            super().flush()

    def _mark(self, text: str) -> None:
        self.emit(self.terminal_info.palette().paint(text, Style.MARK) + "\n")

    def _most_rows(self) -> int | None:
        setting = self.system.processes.environment().get(ROWS_SETTING, "")
        return int(setting) or None if setting.isdecimal() else _ROWS
