"""`query` and `execute`, which run the user's SQL."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from esther.effects.context import Context
from esther.formats import typed_tables
from esther.formats.csv.headers import distinct_names
from esther.formats.sqlite import access, binding, column_types
from esther.formats.sqlite.database import Parameters
from esther.formats.sqlite.tables import Result
from store.model.types import Row, Type
from store.model.values import Value


class _Query(Result):
    def __init__(self, reader: access.Reader, stack: ExitStack, sql: str, parameters: Parameters) -> None:
        super().__init__(reader, stack, sql, parameters)
        self.name, self.columns = f"{reader.database.name}, the query", distinct_names(self.names)

    def types(self) -> Sequence[Type]:
        raise AssertionError("`row_type` finds them, without starting all the work")


def row_type(context: Context, path: str, sql: str, parameters: Parameters | None) -> Type:
    """Return the type that a query's rows have if nothing asks for another."""
    with access.reading(context, path) as reader:
        names, found = column_types.query_columns(reader.database, sql, parameters)
    return Row(tuple(zip(distinct_names(names), found, strict=True)))


def query(context: Context, code: Type, path: str, sql: str, given: Value) -> Value:
    parameters = binding.parameters(given)

    @contextmanager
    def opening() -> Iterator[typed_tables.Table]:
        with access.reading(context, path) as reader, ExitStack() as stack:
            yield _Query(reader, stack, sql, parameters)

    return typed_tables.read(context, opening(), code, is_exact=False)


def execute(context: Context, path: str, sql: str, given: Value) -> int:
    parameters = binding.parameters(given)
    with access.changing(context, path) as database:
        before = database.connection.total_changes
        for _ in database.batches(database.run(sql, parameters)):
            pass
        ((count,),) = database.all("SELECT changes()")
        return int(count) if database.connection.total_changes > before else 0
