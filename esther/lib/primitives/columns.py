"""Records as plain text in columns, for reports. Unlike the prompt's tables, these cut nothing off."""

from __future__ import annotations

from collections.abc import Sequence

from wcwidth import wcswidth

from esther.runtime.primitive import pure
from esther.runtime.show import show
from store import values
from store.notation import quote
from store.values import Value, failure


def _cell(value: Value) -> str:
    """Text that would break a row, or command a terminal, is shown as its literal."""
    if not isinstance(value, str):
        return show(value)
    return value if value.isprintable() else quote(value)


def _column(name: str, cells: Sequence[Value]) -> list[str]:
    texts = [_cell(cell) for cell in (name, *cells)]
    sizes = [max(wcswidth(text), 0) for text in texts]
    width, is_numeric = max(sizes), type(cells[0]) in (int, float)
    gaps = [" " * (width - size) for size in sizes]
    return [gap + text if is_numeric else text + gap for text, gap in zip(texts, gaps, strict=True)]


@pure
def table(records: Value) -> str:
    if not (rows := [values.evaluated(row) for row in values.iterate(records)]):
        return ""
    if type(rows[0]) is not dict:
        raise failure("argument", "The rows of a table must be records")
    columns = [_column(name, [values.evaluated(row[name]) for row in rows]) for name in rows[0]]
    return "".join("  ".join(cells).rstrip(" ") + "\n" for cells in zip(*columns, strict=True))
