"""The types of a table's or a query's columns. SQLite does not enforce what is declared, so the first rows count too.

The work is limited in steps of SQLite's machine, not in time, so that a type does not depend on how busy the host is.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from msgspec import Struct

from esther.formats import plain_data, times
from esther.formats.csv.cells import BOOLEANS
from esther.formats.sqlite.database import Cells, Database, Parameters, TooCostly, is_same_name, quoted
from esther.formats.text_io import EXACT_IN_A_REAL, SAMPLE_SIZE
from esther.runtime.library_types import JSON, MAYBE
from store.model import types
from store.model.types import BOOL, BYTES, INT, REAL, STRING, TIME, Type
from store.model.values import Raised, passes_through

_TICKS = 100
_FIRST_ROWS = 200
_TIMES_TRIED = 2000
_DECLARED = {"INT": INT, "CHAR|CLOB|TEXT|STRING": STRING, "BLOB": BYTES, "REAL|FLOA|DOUB|NUM|DEC|MONEY": REAL}
TOKEN = re.compile(
    r"""'[^']*+'|"[^"]*+"|`[^`]*+`|\[[^\]]*+\]|--[^\n]*+|/\*.*?(?:\*/|\Z)|(?P<parameter>\?[0-9]*+|[:@$]\w++)|\w[\w$]*+""",
    re.DOTALL,
)


class Declared(Struct, frozen=True):
    name: str
    type: str
    is_optional: bool


def declared_columns(database: Database, table: str, schema: str = "main") -> list[Declared]:
    """Generated columns count, and the hidden ones of a virtual table do not."""
    rows = [row for row in database.all(f"PRAGMA {schema}.table_xinfo({quoted(table)})") if row[6] != 1]
    keys = [row for row in rows if row[5]]
    row_id = keys[0] if len(keys) == 1 and keys[0][2].upper() == "INTEGER" else None
    return [Declared(row[1], row[2].upper(), not row[3] and row is not row_id) for row in rows]


def column_type(declared: str, is_optional: bool, cells: Cells) -> Type:
    present = [cell for cell in cells if cell is not None]
    found = _type_of_present(declared, present)
    return types.applied(MAYBE, found) if is_optional or len(present) < len(cells) else found


def _type_of_present(declared: str, cells: Cells) -> Type:
    kinds = set(map(type, cells))
    if "BOOL" in declared and all(cell in (0, 1) or str(cell).lower() in BOOLEANS for cell in set(cells)):
        return BOOL
    is_date = kinds <= {str} and re.search("DATE|TIMESTAMP", declared)
    if is_date and all(map(times.from_text, cells[:_TIMES_TRIED])):
        return TIME
    by_name = next((type_ for words, type_ in _DECLARED.items() if re.search(words, declared)), JSON)
    if not kinds or (kinds == {int} and by_name == REAL and max(map(abs, cells)) <= EXACT_IN_A_REAL):
        return by_name
    if bytes in kinds:
        return BYTES if len(kinds) == 1 else JSON
    return plain_data.type_of(cells)


@contextmanager
def _within_limit(database: Database) -> Iterator[None]:
    database.ticks = _TICKS
    try:
        with suppress(TooCostly):
            yield
    finally:
        database.ticks = None


class Sample:
    """The first rows of a statement, as far as they come cheaply. If it did not even start, it has no `names`."""

    def __init__(self, database: Database, sql: str, parameters: Parameters = ()) -> None:
        self.names: list[str] | None = None
        self.rows: list[Cells] = []
        with _within_limit(database):
            cursor, total = database.run(sql, parameters), 0
            try:
                self.names = [column[0] for column in cursor.description or ()]
                for rows, size in database.batches(cursor):
                    self.rows += rows
                    if (total := total + size) > SAMPLE_SIZE:
                        break
            finally:
                cursor.close()

    def column(self, at: int) -> Cells:
        return [row[at] for row in self.rows]


def table_types(database: Database, select: str, columns: Sequence[Declared]) -> list[Type]:
    sample = Sample(database, select)
    return [column_type(each.type, each.is_optional, sample.column(at)) for at, each in enumerate(columns)]


def query_columns(database: Database, sql: str, parameters: Parameters | None) -> tuple[list[str], list[Type]]:
    """Return the names and types of a statement's columns. Parameters that are not known yet count as NULL."""
    database.columns_read.clear()
    given = _nulls(sql) if parameters is None else parameters
    sample, read = Sample(database, sql, given), set(database.columns_read)
    declared = _as_view(database, sql)
    names = sample.names if sample.names is not None else [re.sub(r":[0-9]+\Z", "", each.name) for each in declared]
    tables = database.tables()
    sources = [
        column
        for table in {table for table, _ in read if tables.get(table) == "table"}
        for column in declared_columns(database, table)
        if (table, column.name) in read
    ]
    views = [text for name, text in _views(database) if any(name == table for table, _ in read)]
    words = {token[0].upper() for text in (sql, *views) for token in TOKEN.finditer(text)}
    adds_nulls = bool(words & {"LEFT", "RIGHT", "FULL", "NULL"})
    if sample.names is None:
        sample = _on_first_rows(database, sql, given) or sample
    found = []
    for at, name in enumerate(names):
        cells, type_ = sample.column(at), declared[at].type if declared else ""
        origins = [each for each in sources if is_same_name(each.name, name) and each.type == type_]
        origins = origins or [each for each in sources if type_ and each.type == type_]
        is_optional = adds_nulls or any(each.is_optional for each in origins) if origins else not cells
        found.append(column_type(type_, is_optional, cells))
    return names, found


def _nulls(sql: str) -> Parameters:
    marks = [token["parameter"] for token in TOKEN.finditer(sql) if token["parameter"]]
    if marks and not any(mark.startswith("?") for mark in marks):
        return dict.fromkeys([mark[1:] for mark in marks])
    count = 0
    for at, mark in enumerate(marks):
        count = (
            max(count, int(mark[1:10]))
            if mark[0] == "?" and mark[1:]
            else count + (mark == "?" or mark not in marks[:at])
        )
    return [None] * min(count, 1 << 20)


@contextmanager
def _with_temporary_views(database: Database) -> Iterator[None]:
    """They are the connection's own, and not in the file. What cannot be a view, such as a PRAGMA, is passed over."""
    database.forbid_changes(False)
    try:
        yield
    except Raised as error:
        if passes_through(error):
            raise
    finally:
        database.forbid_changes()


def _as_view(database: Database, sql: str) -> list[Declared]:
    """Only of a view does `sqlite3` tell how its columns were declared."""
    with _with_temporary_views(database):
        select = TOKEN.sub(lambda token: " NULL " if token["parameter"] else token[0], sql)
        database.run(f"CREATE TEMP VIEW `the query` AS {select}")
        return declared_columns(database, "the query", "temp")
    return []


def _views(database: Database) -> list[Cells]:
    return database.all("SELECT name, sql FROM main.sqlite_master WHERE type = 'view'")


def _on_first_rows(database: Database, sql: str, parameters: Parameters) -> Sample | None:
    """Run a costly statement on only the first rows of each table, which views of the same names stand for."""
    with _with_temporary_views(database):
        for name, kind in database.tables().items():
            if kind == "table":
                first_rows = f"SELECT * FROM main.{quoted(name)} LIMIT {_FIRST_ROWS}"
                database.run(f"CREATE TEMP VIEW {quoted(name)} AS {first_rows}")
        for _, text in _views(database):
            database.run(text.replace("CREATE VIEW", "CREATE TEMP VIEW", 1))
        database.forbid_changes()
        return Sample(database, sql, parameters)
    return None
