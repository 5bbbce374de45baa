"""The outcomes of hosts as a flat table. Its columns come from the type, so they are the same whichever hosts failed.

A result that is a record gives its fields, and one that is a list gives a row for each element, or one blank row.
"""

from __future__ import annotations

from collections.abc import Iterator

from esther.runtime.library_types import ERR, MAYBE
from store.model import types, values
from store.model.types import BOOL, INT, STRING, Row, Type
from store.model.values import NOTHING, Value, evaluated

_BEFORE = ("host", STRING), ("ok", BOOL)
_AFTER = ("error", STRING), ("status", types.applied(MAYBE, INT)), ("output", STRING)


def flattened(outcomes: Iterator[Value], result_type: Type) -> tuple[Iterator[Value], Row]:
    """Return the rows and their type. To write an `Err` is not to look at it."""
    element = types.arguments_of(types.LIST, result_type)
    item_type = types.resolve(element[0] if element else result_type)
    is_record = isinstance(item_type, Row)
    own = (
        item_type.fields if isinstance(item_type, Row) else () if item_type == types.UNIT else (("result", item_type),)
    )
    columns = _column_names([name for name, _ in own])

    def rows() -> Iterator[Value]:
        for outcome in outcomes:
            made_by, content = values.peeked(evaluated(outcome)["result"])
            row: dict[str, Value] = dict.fromkeys([*columns.values(), *dict(_AFTER)], NOTHING)
            row |= {"host": evaluated(outcome)["host"], "ok": made_by is not ERR}
            if made_by is ERR:
                error = evaluated(content)
                status = NOTHING if error.status is None else error.status
                yield row | {"error": error.message, "status": status, "output": "\n".join(error.output)}
            elif element and evaluated(content)[0] is not values.CONS:
                yield row
            else:
                for item in values.iterate(content) if element else [content]:
                    yield row | {new: evaluated(item)[old] if is_record else item for old, new in columns.items()}

    return rows(), Row((*_BEFORE, *[(columns[name], type_) for name, type_ in own], *_AFTER))


def _column_names(fields: list[str]) -> dict[str, str]:
    """A field that has the name of one of the outcome's own columns gets `result.` before it."""
    reserved, names = dict(_BEFORE + _AFTER), dict(zip(fields, fields, strict=True))
    for field in reserved.keys() & fields:
        while names[field] in fields:
            names[field] = f"result.{names[field]}"
    return names
