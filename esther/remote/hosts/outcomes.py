"""Lists of `{host, result}`, as `onAll` gives them. An `Err` in one fails the line unless the program deals with it."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from esther.effects.context import Context
from esther.effects.unchecked_failures import Watch, error_in
from esther.runtime.library_types import outcome_type
from store.model import values
from store.model.types import Type
from store.model.values import CONS, Thunk, Value, evaluated


def are_outcomes(type_: Type) -> bool:
    return outcome_type(type_) is not None


def watched(watch: Watch, rows: Iterable[Value]) -> list[Value]:
    return [
        {"host": row["host"], "result": watch.wrap(evaluated(row["result"]), evaluated(row["host"]))} for row in rows
    ]


def note_printed(context: Context, rows: Iterable[dict[str, Value]]) -> None:
    """A table may have renamed the result, or gained columns, so any `Err` beside a host counts."""
    for row in rows:
        if "host" not in row:
            return
        for cause in map(error_in, row.values()):
            if cause is not None:
                context.unchecked.printed[str(evaluated(row["host"]))] = cause


def noting_failures(rows: Value, type_: Type, note: Callable[[], None]) -> Value:
    """Return a result that is to be shown. It may be an endless stream, so its rows are looked at as they pass."""
    return Thunk(_pass_on, (rows, note)) if are_outcomes(type_) else rows


def _pass_on(held: tuple[Value, Callable[[], None]]) -> Value:
    if (cell := evaluated(held[0]))[0] is not CONS:
        return values.NIL
    if error_in(evaluated(cell[1])["result"]) is not None:
        held[1]()
    return CONS, cell[1], Thunk(_pass_on, (cell[2], held[1]))
