"""Lists of `{host, result}`, as `onAll` gives them. An `Err` in one fails the line unless the program deals with it."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from esther.effects.context import Context
from esther.effects.unchecked_failures import Watch
from esther.runtime.library_types import ERR, RESULT
from store.model import types, values
from store.model.types import Type
from store.model.values import CONS, Thunk, Value, evaluated


def are_outcomes(type_: Type) -> bool:
    row = types.resolve((types.arguments_of(types.LIST, type_) or [types.UNIT])[0])
    fields = dict(row.fields) if isinstance(row, types.Row) else {}
    return fields.keys() == {"host", "result"} and types.spine(fields["result"])[0] == RESULT


def _cause(result: Value) -> str | None:
    is_error = type(result := evaluated(result)) is tuple and result[0] is ERR
    return evaluated(result[1]).message if is_error else None


def watched(watch: Watch, rows: Iterable[Value]) -> list[Value]:
    found = []
    for row in rows:
        if (cause := _cause(row["result"])) is not None:
            watch.add(evaluated(row["host"]), cause)
        found.append({"host": row["host"], "result": watch.wrap(evaluated(row["result"]))})
    return found


def note_printed(context: Context, rows: Iterable[dict[str, Value]]) -> None:
    """A table may have renamed the result, or gained columns, so any `Err` beside a host counts."""
    for row in rows:
        if "host" not in row:
            return
        for cause in map(_cause, row.values()):
            if cause is not None:
                context.unchecked.printed[str(evaluated(row["host"]))] = cause


def noting_failures(rows: Value, type_: Type, note: Callable[[], None]) -> Value:
    """Return a result that is to be shown. It may be an endless stream, so its rows are looked at as they pass."""
    return Thunk(_pass_on, (rows, note)) if are_outcomes(type_) else rows


def _pass_on(held: tuple[Value, Callable[[], None]]) -> Value:
    if (cell := evaluated(held[0]))[0] is not CONS:
        return values.NIL
    if _cause(evaluated(cell[1])["result"]) is not None:
        held[1]()
    return CONS, cell[1], Thunk(_pass_on, (cell[2], held[1]))
