"""A record's fields as the cells of a table. All evaluation happens here, so that drawing needs none."""

from __future__ import annotations

import re
import time
from collections.abc import Collection

from msgspec import Struct

from esther.compiler.diagnostics.render import visible
from esther.runtime import json_values, opaque
from esther.runtime.library_types import ERR, OK
from esther.runtime.show import PREVIEW, show, show_real
from esther.session.output.colours import Style
from esther.shell.screen.units import show_size
from store.model import spellings
from store.model.values import CONS, JUST, NOTHING, Error, Value, evaluated

_LONGEST_TEXT, MOST_LINES = 2000, 20
_DAY = 86_400 * 10**9
_BYTES_COLUMN = re.compile(r"(?:^|[_ ])[bB]ytes$|[a-z]Bytes$")
_SYSTEM_COLUMNS = frozenset({"path", "modified", "mount", "filesystem", "pid"})
_NAME_COLUMNS = frozenset({"name", "file", "host", "key"})


class Cell(Struct, frozen=True):
    """Text that is safe to print. Only one that `wraps` has newlines. A time at midnight in UTC also has a `date`."""

    text: str
    style: Style = Style.PLAIN
    wraps: bool = False
    date: str = ""


def sizes_among(names: Collection[str]) -> dict[str, int]:
    """Return the columns that count bytes, each with the smallest value that is shown with a unit.

    A size is a plain Int, so the column names decide. Beside only a `name`, a small `size` may not be bytes.
    """
    sizes = {name: 0 for name in names if _BYTES_COLUMN.search(name)}
    if _SYSTEM_COLUMNS.intersection(names):
        return sizes | dict.fromkeys(("size", "memory", "used", "available"), 0)
    return sizes | dict.fromkeys(("size", "memory") if _NAME_COLUMNS.intersection(names) else (), 1024)


def cell_of(value: Value, least_size: int | None = None) -> Cell:
    value = evaluated(value)
    if _is(value, JUST) and not _is(inner := evaluated(value[1]), JUST) and not _is(inner, NOTHING[0]):
        value = inner
    value = json_values.unwrapped(value)
    if isinstance(value, str):
        return Cell(visible(value[:_LONGEST_TEXT]))
    if spellings.kind_of(value) is int:
        is_size = least_size is not None and value >= least_size
        return Cell(show_size(value) if is_size else show(value), Style.NUMBER)
    if isinstance(value, float):
        return Cell(show_real(round(value, 6) if abs(value) >= 1 else float(f"{value:.6g}")), Style.NUMBER)
    if _is(value, NOTHING[0]):
        return Cell("-", Style.FAINT)
    if _is(value, opaque.TIME):
        return _time(value)
    if _is(value, OK):
        return _outcome(evaluated(value[1]), least_size)
    if _is(value, ERR) and type(error := evaluated(value[1])) is Error:
        return _paragraph([*f"Err: {error.message}".split("\n"), *error.output], Style.FAILURE)
    return Cell(show(value, PREVIEW)[:_LONGEST_TEXT])


def _is(value: Value, made_by: object) -> bool:
    return type(value) is tuple and value[0] is made_by


def _time(value: Value) -> Cell:
    nanoseconds = opaque.nanoseconds_of(value)
    at = time.localtime(nanoseconds // 10**9)
    date = "" if nanoseconds % _DAY else opaque.show_time(value).partition("T")[0]
    return Cell(f"{at.tm_year:04}-{time.strftime('%m-%d %H:%M:%S', at)}", Style.TIME, date=date)


def _outcome(value: Value, least_size: int | None) -> Cell:
    """Show the value in an `Ok`, such as a host's answer from `onAll`. Text is wrapped, not truncated."""
    if isinstance(value, str):
        return _paragraph(value.removesuffix("\n").split("\n", MOST_LINES + 1))
    if _is(value, CONS) and type(evaluated(value[1])) is str:
        lines: list[str] = []
        while _is(value, CONS) and len(lines) <= MOST_LINES:
            lines.append(evaluated(value[1]))
            value = evaluated(value[2])
        return _paragraph(lines)
    cell = cell_of(value, least_size)
    return Cell(cell.text, wraps=True) if cell.style is Style.PLAIN else cell


def _paragraph(lines: list[str], style: Style = Style.PLAIN) -> Cell:
    return Cell("\n".join([as_text(line[:_LONGEST_TEXT]) for line in lines[: MOST_LINES + 1]]), style, wraps=True)


def as_text(line: str) -> str:
    """Escape a line of text for the terminal, expanding its tabs."""
    return visible(line.expandtabs())
