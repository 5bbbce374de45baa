"""A connection that can be interrupted, reaches no other file, and fails in Esther's words."""

from __future__ import annotations

import marshal
import re
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar
from urllib.parse import quote

from esther.compiler.diagnostics.spelling import did_you_mean
from esther.effects.context import Context
from esther.formats.text_io import data_error
from esther.formats.typed_tables import BATCH_ROWS
from esther.system import files
from famke.signals import handlers
from store.model.notation import field_name
from store.model.values import Raised, failure

_T = TypeVar("_T")
Cells = Sequence[Any]
Parameters = Sequence[Any] | Mapping[str, Any]

LOCK_SECONDS = 5.0
"""How long another program's lock is waited for."""
_BUSY_SECONDS = 0.05
"""How long SQLite itself waits, during which no signal is handled."""
_STEPS_PER_TICK = 20_000
_BATCH_BYTES = 1 << 20
_PRAGMAS = re.compile(
    r"(table|index)_(x?info|list)|foreign_key_(list|check)|(integrity|quick)_check"
    r"|(collation|database|function|module|pragma)_list|compile_options",
    re.IGNORECASE,
)
"""Those whose argument only says what to look at."""
_SETTINGS = re.compile(
    r"(user|data|schema)_version|application_id|page_(size|count)|freelist_count|encoding|journal_mode"
)
"""Those that can be read."""
_FOREIGN = "this is not a SQLite database, or it is an encrypted one"
_MAY_ONLY_READ = "`query` only reads\nuse `execute` to change a database"


class TooCostly(Exception):
    """A statement has used up the connection's `ticks`."""


def quoted(name: str) -> str:
    """In double quotes, a name that is missing would be taken for a string."""
    return "`" + name.replace("`", "``") + "`"


def is_same_name(first: str, second: str) -> bool:
    return files.encode(first).lower() == files.encode(second).lower()


class Database:
    """`name` is the user's for the file, `native` is the one that SQLite opens, and `mode` is its URI's query."""

    def __init__(self, context: Context, name: str, native: str, mode: str) -> None:
        self.context, self.name = context, name
        self.ticks: int | None = None
        """If set, how much more work statements may do."""
        self.columns_read: set[tuple[str, str]] = set()
        """The tables and columns that statements have named."""
        self._raised: list[BaseException] = []
        self._refusal: str | None = None
        self._is_own = self._only_reads = False
        try:
            uri = f"file://{quote(files.encode(native))}?{mode}"
            self.connection = sqlite3.connect(uri, _BUSY_SECONDS, isolation_level=None, cached_statements=0, uri=True)
        except sqlite3.Error as error:
            raise self._failure(error) from None
        self.connection.text_factory = partial(str, encoding="utf-8", errors="surrogateescape")
        self.connection.setlimit(sqlite3.SQLITE_LIMIT_ATTACHED, 0)
        self.connection.set_authorizer(self._authorize)
        self.connection.set_progress_handler(self._should_stop, _STEPS_PER_TICK)

    def close(self) -> None:
        self.connection.close()

    def forbid_changes(self, forbids: bool = True) -> None:
        self.control(f"PRAGMA query_only = {int(forbids)}")
        self._only_reads = forbids

    def control(self, sql: str) -> None:
        """Run a statement of our own, of a kind that the user's may not be."""
        self._is_own = True
        try:
            self.run(sql)
        finally:
            self._is_own = False

    def run(self, sql: str, parameters: Parameters = ()) -> sqlite3.Cursor:
        deadline = time.monotonic() + LOCK_SECONDS
        while True:
            try:
                return self.call(lambda: self.connection.execute(sql, parameters))
            except Raised as error:
                cause = error.__cause__
                if _code(cause) != sqlite3.SQLITE_BUSY or time.monotonic() >= deadline:
                    raise
            self.context.waiter.sleep(_BUSY_SECONDS / 5)

    def all(self, sql: str, parameters: Parameters = ()) -> list[Cells]:
        return self.call(self.run(sql, parameters).fetchall)

    def batches(self, cursor: sqlite3.Cursor) -> Iterator[tuple[list[Cells], int]]:
        """Give rows, and their size in bytes. Batches start small, as rows may be huge, or slow to find."""
        count = 1
        while rows := self.call(partial(cursor.fetchmany, count)):
            size = len(marshal.dumps(rows, 2))
            count = max(1, min(2 * count, BATCH_ROWS, len(rows) * _BATCH_BYTES // size))
            yield rows, size

    def call(self, step: Callable[[], _T]) -> _T:
        """Every call into SQLite goes through this. `sqlite3` would drop what a signal raises in a callback."""
        self._refusal = None
        try:
            with handlers.holding_exceptions(self._raised):
                return step()
        except (sqlite3.Error, UnicodeError, OverflowError, ValueError) as error:
            if self.ticks is not None and _code(error) == sqlite3.SQLITE_INTERRUPT:
                raise TooCostly from None
            raise self._failure(error) from error

    def raise_if_stopped(self) -> None:
        """For Python's own share of a `call`."""
        if self._raised:
            raise self._raised[0]

    def _should_stop(self) -> bool:
        if self.ticks is not None:
            self.ticks -= 1
        return bool(self._raised) or (self.ticks is not None and self.ticks < 0)

    def _authorize(self, action: int, first: str | None, second: str | None, *_: object) -> int:
        refusal = None
        if action == sqlite3.SQLITE_READ:
            self.columns_read.add((first or "", second or ""))
        elif action in (sqlite3.SQLITE_ATTACH, sqlite3.SQLITE_DETACH):
            refusal = "ATTACH and VACUUM are not allowed, as they open other files"
        elif action in (sqlite3.SQLITE_TRANSACTION, sqlite3.SQLITE_SAVEPOINT):
            refusal = "each statement is a transaction of its own, so it cannot begin or end one"
        elif action == sqlite3.SQLITE_FUNCTION and second in ("load_extension", "fts3_tokenizer"):
            refusal = f"{second} is not allowed, as it runs foreign code"
        elif action == sqlite3.SQLITE_PRAGMA and not _PRAGMAS.fullmatch(name := (first or "").lower()):
            is_allowed = name in ("user_version", "application_id") or (_SETTINGS.fullmatch(name) and second is None)
            refusal = None if is_allowed else f"this use of PRAGMA {name} is not allowed"
        if refusal is None or self._is_own:
            return sqlite3.SQLITE_OK
        self._refusal = refusal
        return sqlite3.SQLITE_DENY

    def _failure(self, error: Exception) -> Raised:
        code, text = _code(error), str(error)
        if code == sqlite3.SQLITE_BUSY:
            return failure(
                "io", f"{self.name}: it is locked by another program, which was given {LOCK_SECONDS:g} seconds"
            )
        if code == sqlite3.SQLITE_READONLY and self._only_reads:
            text = _MAY_ONLY_READ
        elif code in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_FULL, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY):
            return failure("io", f"{self.name}: {text}")
        elif code == sqlite3.SQLITE_NOTADB:
            text = _FOREIGN
        elif code == sqlite3.SQLITE_CORRUPT:
            text = f"this database is damaged: {text}"
        elif isinstance(error, UnicodeError):
            text = "a name, a statement or a parameter is not UTF-8 text"
        elif counts := re.search(r"statement uses (\d+), and there are (\d+)", text):
            text = f"the statement has {counts[1]} parameter{'s' * (counts[1] != '1')}, but is given {counts[2]}"
        elif missing := re.search(r"value for binding parameter :(.*)\.", text):
            text = f"the record of parameters has no field {field_name(missing[1])}"
        elif "has no name, but you supplied a dictionary" in text:
            text = "a record gives parameters that have names, such as :id\nfor ? give a tuple or a list"
        elif "one statement at a time" in text:
            text = "only one statement can be run at a time"
        elif missing := re.fullmatch(r"no such table: (.*)", text):
            text = self.no_table(missing[1])
        return data_error(self.name, None, self._refusal or text)

    def tables(self) -> dict[str, str]:
        """Return the user's tables and views, each with which of the two it is."""
        inner = {row[1] for row in self.all("PRAGMA main.table_list") if row[2] == "shadow"}
        found = self.all("SELECT name, type FROM main.sqlite_master WHERE type IN ('table', 'view') ORDER BY name")
        return {name: kind for name, kind in found if name not in inner and not name.startswith("sqlite_")}

    def no_table(self, name: str) -> str:
        names = self.tables()
        near = did_you_mean(name, names)
        hint = f"did you mean {near.facts['name']}?" if near else f"it has {listed(names) or 'no tables'}"
        return f"there is no table {field_name(name)}\n{hint}"


def listed(names: Mapping[str, object]) -> str:
    return ", ".join(map(field_name, names))


def _code(error: BaseException | None) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
