"""The format's entry points: a table or view to read, and a table to replace."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from esther.effects.context import Context, reporting
from esther.formats import text_values
from esther.formats.sqlite import access, binding, column_types
from esther.formats.sqlite.database import Cells, Database, Parameters, is_same_name, listed, quoted
from esther.formats.sqlite.spool import spooled
from esther.formats.text_io import Options, data_error
from esther.formats.typed_tables import Batch, Column, Rows, Table
from esther.runtime.library_types import JSON
from store.model.notation import field_name, quote
from store.model.types import BOOL, BYTES, INT, REAL, TIME, Type
from store.model.values import Raised

_DECLARATIONS: dict[Type, str] = {
    INT: "INTEGER",
    REAL: "REAL",
    BOOL: "BOOLEAN",
    TIME: "DATETIME",
    BYTES: "BLOB",
    JSON: "",
}
_CONSTRAINTS = {"PRIMARY", "UNIQUE", "CHECK", "REFERENCES", "DEFAULT", "COLLATE", "AS", "VIRTUAL", "STRICT"}

# Reading


class Result:
    """The rows of a statement that has been started."""

    def __init__(self, reader: access.Reader, stack: ExitStack, sql: str, parameters: Parameters = ()) -> None:
        self._reader, self._stack = reader, stack
        cursor = reader.database.run(sql, parameters)
        self.names: list[str] = [column[0] for column in cursor.description or ()]
        self._batches = self._checked(reader.database.batches(cursor))
        reader.read_ahead = self._read_ahead
        reader.database.context.own(reader)

    def _checked(self, batches: Iterator[tuple[list[Cells], int]]) -> Iterator[list[Cells]]:
        for rows, _ in batches:
            self._reader.check_unchanged()
            yield rows
        self._reader.check_unchanged()

    def _read_ahead(self) -> None:
        self._batches = self._stack.enter_context(spooled(self._batches))

    def batches(self, wanted: Sequence[int]) -> Iterator[Batch]:
        count = 0
        while rows := next(self._batches, None):
            columns = list(zip(*rows, strict=True))
            yield Batch(range(count + 1, (count := count + len(rows)) + 1), [columns[at] for at in wanted])


class _Table:
    def __init__(self, reader: access.Reader, stack: ExitStack, wanted: str | None) -> None:
        self._reader, self._stack = reader, stack
        self._table, self._kind = _chosen(reader.database, wanted)
        self._declared = column_types.declared_columns(reader.database, self._table)
        self.name = f"{reader.database.name}, {self._kind} {field_name(self._table)}"
        self.columns = [each.name for each in self._declared]

    def _select(self, names: Sequence[str]) -> str:
        """An index that had all these columns would give the rows in another order."""
        source = quoted(self._table) + " NOT INDEXED" * (self._kind == "table")
        return f"SELECT {', '.join(map(quoted, names)) or 'NULL'} FROM {source}"

    def types(self) -> Sequence[Type]:
        database, select = self._reader.database, self._select(self.columns)
        if self._kind == "view":
            return column_types.query_columns(database, select, ())[1]
        return column_types.table_types(database, select, self._declared)

    def batches(self, wanted: Sequence[int]) -> Iterator[Batch]:
        select = self._select([self.columns[at] for at in wanted])
        return Result(self._reader, self._stack, select).batches(range(len(wanted)))


def _chosen(database: Database, wanted: str | None) -> Cells:
    if wanted is not None:
        find = "SELECT name, type FROM sqlite_master WHERE type IN ('table', 'view') AND name = ? COLLATE NOCASE"
        if not (found := database.all(find, [wanted])):
            raise data_error(database.name, None, database.no_table(wanted))
        return found[0]
    names = database.tables()
    if len(only := [each for each in names.items() if each[1] == "table"] or list(names.items())) == 1:
        return only[0]
    if not names:
        raise data_error(database.name, None, "this database has no tables")
    example = f"openTable {quote(database.name)} {quote(only[0][0])}"
    raise data_error(database.name, None, f"it has several tables: {listed(names)}\nname one, as in: {example}")


@contextmanager
def open_table(context: Context, path: str, options: Options) -> Iterator[Table]:
    with access.reading(context, path) as reader, ExitStack() as stack:
        yield _Table(reader, stack, options.table)


# Writing


def write_table(context: Context, path: str, rows: Rows, options: Options) -> None:
    """All the rows are made first, so the database is locked only briefly, and may be where they come from."""
    names = [column.name for column in rows.columns]
    with reporting("write", path):
        is_source = bool(access.readers_of(context, path))
        with spooled(_bound(path, rows)) as batches, access.changing(context, path) as database:
            table = options.table if options.table is not None else _only_table(database, names, is_source=is_source)
            kept = _emptied(database, table, rows.columns)
            marks = ["CAST(? AS TEXT)" if _declaration(rows.columns[at]) == "TEXT" else "?" for at in kept]
            insert = f"INSERT OR ABORT INTO {quoted(table)} ({', '.join([quoted(names[at]) for at in kept])})"
            place = f"{path}, table {field_name(table)}"
            _insert(database, f"{insert} VALUES ({', '.join(marks)})", batches, kept, place)


def _bound(path: str, rows: Rows) -> Iterator[list[Cells]]:
    count = 0
    for batch in rows.batches():
        columns = []
        for column, cells in zip(rows.columns, batch, strict=True):
            try:
                columns.append(binding.column(column, cells))
            except binding.Unfit as unfit:
                cause = f"the column {field_name(column.name)} {unfit.cause}"
                raise data_error(f"{path}, row {count + unfit.at + 1}", None, cause) from None
        count += len(columns[0])
        yield columns


def _insert(database: Database, sql: str, batches: Iterator[list[Cells]], kept: Sequence[int], place: str) -> None:
    count = 0

    def rows() -> Iterator[Cells]:
        nonlocal count
        for columns in batches:
            database.raise_if_stopped()
            for count, row in enumerate(zip(*[columns[at] for at in kept], strict=True), count + 1):  # noqa: B007, B020
                yield row

    try:
        database.call(lambda: database.connection.executemany(sql, rows()))
    except Raised as error:
        if getattr(error.__cause__, "sqlite_errorname", "").startswith(("SQLITE_CONSTRAINT", "SQLITE_MISMATCH")):
            raise data_error(f"{place}, row {count}", None, str(error.__cause__)) from None
        raise


def _only_table(database: Database, names: Sequence[str], *, is_source: bool) -> str:
    """Return the table that `write` replaces. One of another name than the file's must plainly be the one meant."""
    own = re.sub(r"(?i)\.(db|sqlite3?)\b.*", "", os.path.basename(database.name)) or "data"
    own = f"_{own}" if own.lower().startswith("sqlite_") else own
    tables = {name: kind for name, kind in database.tables().items() if kind == "table"}
    if not tables:
        return own
    if len(tables) == 1:
        (table,) = tables
        has_same_columns = {each.name for each in column_types.declared_columns(database, table)} == {*names}
        if is_same_name(table, own) or is_source or has_same_columns:
            return table
    cause = f"`write` would replace all of this database, which has the table{'s' * (len(tables) > 1)} {listed(tables)}"
    example = f"writeTable {quote(database.name)} {quote(own)}"
    raise data_error(database.name, None, f"{cause}\nname the table to add or replace, as in: {example}")


def _emptied(database: Database, table: str, columns: Sequence[Column]) -> list[int]:
    """Leave an empty table of this name, and return which of the columns it takes: not those that it generates."""
    schema = database.all("SELECT type, sql FROM sqlite_master WHERE tbl_name = ? COLLATE NOCASE", [table])
    if any(kind == "view" for kind, _ in schema):
        raise data_error(database.name, None, f"{field_name(table)} is a view, which cannot be written")
    words = {token[0].upper() for _, sql in schema for token in column_types.TOKEN.finditer(sql or "")}
    if len(schema) <= 1 and not words & _CONSTRAINTS:
        declared = [f"{quoted(each.name)} {_declaration(each)}{' NOT NULL' * _is_required(each)}" for each in columns]
        database.run(f"DROP TABLE IF EXISTS {quoted(table)}")
        database.run(f"CREATE TABLE {quoted(table)} ({', '.join(declared)})")
        return list(range(len(columns)))
    is_given = {row[1]: not row[6] for row in database.all(f"PRAGMA table_xinfo({quoted(table)})") if row[6] != 1}
    names = [column.name for column in columns]
    odd = [name for name in names if name not in is_given] + [n for n in is_given if is_given[n] and n not in names]
    if odd:
        cause = f"the table {field_name(table)} and these rows differ in the column {field_name(odd[0])}"
        advice = "to make it anew would lose its keys, indexes or triggers, so alter or drop it with `execute`"
        raise data_error(database.name, None, f"{cause}\n{advice}")
    database.run(f"DELETE FROM {quoted(table)}")
    return [at for at, name in enumerate(names) if is_given[name]]


def _declaration(column: Column) -> str:
    return _DECLARATIONS.get(column.type, "TEXT")


def _is_required(column: Column) -> bool:
    return not (column.is_optional or column.type == JSON or text_values.inside_maybe(column.type))
