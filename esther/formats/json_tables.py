"""Rows whose columns only the data shows: objects of type `Json`, and records that keep members in `...`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice

from esther.formats.text_io import EXACT_IN_A_REAL, excerpt
from esther.formats.text_values import inside_maybe
from esther.runtime import json_values
from esther.runtime.json_values import KEPT
from esther.runtime.library_types import JSON, MAYBE
from esther.runtime.show import show
from store.model import spellings, types
from store.model.notation import field_name, show_type
from store.model.types import BOOL, INT, REAL, STRING, Row, Type
from store.model.values import JUST, NOTHING, Value, evaluated, failure

_SAMPLED_ROWS = 10_000
_LATE = f"the first {_SAMPLED_ROWS} rows"
_SCALARS: dict[frozenset[type], Type] = {
    frozenset([int]): INT, frozenset([float]): REAL, frozenset([int, float]): REAL, frozenset([bool]): BOOL,
    frozenset([str]): STRING,
}  # fmt: skip


def has_members(row: Type) -> bool:
    return row == JSON or (isinstance(row, Row) and KEPT in row.fields)


def spread(items: Iterator[Value], row: Type) -> tuple[Iterator[Value], Type]:
    """Give each member a field of its own. The first rows decide which there are, and a later one is a failure."""
    if not (has_members(row) or _is_join(row)):
        return items, row
    first = list(islice(items, _SAMPLED_ROWS))
    filled, row = _spreader(first, row)
    return map(filled, chain(first, items)), row


def _is_join(row: Type) -> bool:
    """Whether it is a tuple with such a record in it."""
    head, parts = types.spine(row)
    return types.is_tuple(head) and any(_keeps_members(types.resolve(inside_maybe(part) or part)) for part in parts)


def _keeps_members(part: Type) -> bool:
    return (isinstance(part, Row) and has_members(part)) or _is_join(part)


def _spreader(first: list[Value], row: Type) -> tuple[Callable[[Value], Value], Type]:
    """Return what gives a row the fields that the first ones show, and its type then."""
    if _is_join(row):
        return _joined(first, types.spine(row)[1])
    named = dict(json_values.named_fields(row)) if isinstance(row, Row) else {}
    records = [record for item in first if (record := json_values.as_record(item)) is not None]
    if len(records) < len(first) or not (records or isinstance(row, Row)):
        return evaluated, row
    columns = {name: named.get(name, JSON) for record in (*records, named) for name in record}
    blank = {name: (json_values.NULL,) if type_ == JSON else NOTHING for name, type_ in columns.items()}

    def filled(item: Value) -> Value:
        if (record := json_values.as_record(item)) is None:
            raise failure("data", f"{excerpt(show(item, 10))} is not an object, as {_LATE} are")
        if len(whole := blank | record) > len(blank):
            late = field_name(list(whole)[len(blank)])
            raise failure("data", f"The member {late} is in none of {_LATE}, which decide the columns")
        return whole

    return filled, Row(tuple(columns.items()))


def _joined(first: list[Value], parts: Sequence[Type]) -> tuple[Callable[[Value], Value], Type]:
    """The sides of a join become one record, with the fields `left.id` and so on. A missing side has empty cells."""
    labels = ["left", "right"] if len(parts) == 2 else [str(at + 1) for at in range(len(parts))]
    sides = [_side([evaluated(item)[at] for item in first], labels[at - 1], part) for at, part in enumerate(parts, 1)]
    row = Row(tuple([field for _, fields in sides for field in fields]))

    def filled(item: Value) -> Value:
        found = [cell for (cells, _), part in zip(sides, evaluated(item)[1:], strict=True) for cell in cells(part)]
        return {name: cell for (name, _), cell in zip(row.fields, found, strict=True)}

    return filled, row


def _side(first: list[Value], label: str, part: Type) -> tuple[Callable[[Value], list[Value]], list[tuple[str, Type]]]:
    inner = inside_maybe(part)
    if not _keeps_members(row := types.resolve(inner or part)):
        return lambda side: [side], [(label, part)]
    filled, row = _spreader([item[1] for item in map(evaluated, first) if item[0] is JUST] if inner else first, row)
    assert isinstance(row, Row)
    fields = dict(row.fields)
    wrapped = {name for name, its in fields.items() if inner and its != JSON and not inside_maybe(its)}

    def cells(side: Value) -> list[Value]:
        if inner and (side := evaluated(side))[0] is not JUST:
            return [(json_values.NULL,) if its == JSON else NOTHING for its in fields.values()]
        record = filled(side[1] if inner else side)
        return [(JUST, record[name]) if name in wrapped else record[name] for name in fields]

    return cells, [
        (f"{label}.{name}", types.applied(MAYBE, its) if name in wrapped else its) for name, its in row.fields
    ]


def typed(items: Iterator[Value], row: Type) -> tuple[Iterator[Value], Type]:
    """For a format whose columns have types: give a `Json` column the one that its first cells have, if any."""
    if not isinstance(row, Row) or not (names := [name for name, type_ in row.fields if type_ == JSON]):
        return items, row
    first, found = list(islice(items, _SAMPLED_ROWS)), dict[str, Type]()
    for name in names:
        cells = [json_values.unwrapped(evaluated(item)[name]) for item in first]
        present = [cell for cell in cells if not json_values.is_null(cell)]
        type_ = _SCALARS.get(frozenset(map(spellings.kind_of, present)), JSON)
        found[name] = type_ if all(_cell(cell, type_) is not None for cell in present) else JSON

    def converted(item: Value) -> Value:
        record = dict(evaluated(item))
        for name, type_ in found.items():
            if json_values.is_null(record[name]):
                record[name] = NOTHING
            elif (cell := _cell(record[name], type_)) is not None:
                record[name] = JUST, cell
            else:
                cause = f"{excerpt(show(record[name], 10))} in column {field_name(name)}"
                raise failure("data", f"{cause} is not of type {show_type(type_)}, as in {_LATE}")
        return record

    fields = [(name, types.applied(MAYBE, found[name]) if name in found else its) for name, its in row.fields]
    return map(converted, chain(first, items)), Row(tuple(fields))


def _cell(value: Value, type_: Type) -> Value | None:
    if type_ == JSON:
        return value
    kind = spellings.kind_of(cell := json_values.unwrapped(value))
    if kind is int and type_ == REAL:
        return float(cell) if abs(cell) <= EXACT_IN_A_REAL else None
    return cell if _SCALARS.get(frozenset([kind])) == type_ else None
