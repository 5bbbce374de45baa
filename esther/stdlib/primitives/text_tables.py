"""Records as plain text in columns, for reports. Unlike the prompt's tables, these cut nothing off."""

from __future__ import annotations

from collections.abc import Sequence

from esther.effects.context import Context
from esther.formats import flattening, json_tables
from esther.remote.hosts import outcomes
from esther.runtime import json_values
from esther.runtime.show import show
from esther.system import files
from esther.system.interface import STDOUT
from store.model import spellings, types, values
from store.model.notation import quote
from store.model.types import Row, Type
from store.model.values import JUST, NOTHING, Value, failure


def _present(value: Value) -> Value | None:
    """Take off a `Just`, and give None for `Nothing`."""
    made_by = value[0] if type(value := values.evaluated(value)) is tuple else None
    return None if json_values.is_null(value) else json_values.unwrapped(value[1] if made_by is JUST else value)


def _cell(value: Value | None) -> str:
    """Text that would break a row, or command a terminal, is shown as its literal."""
    if value is None:
        return "-"
    if not isinstance(value, str):
        return show(value)
    return value if value.isprintable() else quote(value)


def _width(text: str) -> int:
    from wcwidth import wcswidth  # Its tables are slow to load, and would make every fork of a kernel dearer.

    return max(wcswidth(text), 0)


def _column(name: str, cells: Sequence[Value]) -> list[str]:
    texts = [_cell(cell) for cell in (name, *cells)]
    sizes = [len(text) if text.isascii() and text.isprintable() else _width(text) for text in texts]
    width, is_numeric = max(sizes), any(spellings.kind_of(cell) in (int, float) for cell in cells)
    gaps = [" " * (width - size) for size in sizes]
    return [gap + text if is_numeric else text + gap for text, gap in zip(texts, gaps, strict=True)]


def _rows(records: Value) -> list[dict[str, Value]]:
    return list(values.iterate(records))


def _type_of(rows: list[Value], stated: Type) -> Type:
    """The rows themselves show their columns, where their type is not known."""
    shown = stated if flattening.is_nested(stated) else flattening.type_shown_by(rows)
    if rows and not isinstance(shown, Row) and not (flattening.is_nested(shown) or json_tables.has_members(shown)):
        raise failure("argument", "The rows of a table must be records")
    return shown


def table(records: Value, *, row_type: Type = types.HIDDEN) -> str:
    if not (rows := _rows(records)):
        return ""
    flat, shape = flattening.flattened(iter(rows), _type_of(rows, row_type), is_exact=False)
    rows, names = list(flat), dict(shape.fields if isinstance(shape, Row) else ())
    columns = [_column(name, [_present(row.get(name, NOTHING)) for row in rows]) for name in names]
    return "".join("  ".join(cells).rstrip(" ") + "\n" for cells in zip(*columns, strict=True))


def write_table(context: Context, records: Value) -> None:
    """Only code that a released version stored calls this."""
    print_table(context, types.HIDDEN, records)


def print_table(context: Context, row_type: Type, records: Value) -> None:
    """Outcomes need their type, which has the columns even if every host failed."""
    if (format_ := context.shell.format) in ("value", "raw", "dyn"):
        text = table(records, row_type=row_type)
    else:
        from esther.formats.primitives import output

        rows = _rows(records)
        shape = row_type if outcomes.are_outcomes(types.applied(types.LIST, row_type)) else _type_of(rows, row_type)
        text = "".join(output(format_, values.make_list(rows), types.applied(types.LIST, shape)))
    files.write_text(context.system, STDOUT, text)
    outcomes.note_printed(context, _rows(records))
