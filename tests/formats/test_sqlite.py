"""SQLite beside other programs, under limits, and at size. The transcripts have the rest."""

import os
import signal
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest
from msgspec.structs import replace
from support.shells import esther

from esther.formats.sqlite import database, statements
from esther.system.guarded.policy import Policy
from esther.system.guarded.system import LimitedSystem
from esther.system.real.system import RealSystem
from famke.config.rights import Rights
from store.model import types, values

ENDLESS = "with recursive c(n) as (select 1 union all select n + 1 from c) select count(*) as n from c"
NUMBERS = 'open "a.db" |> map .n'


def connect(script=""):
    connection = sqlite3.connect("a.db", isolation_level=None)
    connection.executescript(script)
    return connection


def make(rows=2, journal="delete"):
    numbers = f"with recursive c(n) as (select 1 union all select n + 1 from c limit {rows}) select n from c"
    return connect(f"pragma journal_mode = {journal}; create table t (n int not null); insert into t {numbers}")


def folder():
    return {name: Path(name).read_bytes() for name in os.listdir() if name.startswith("a.db")}


@pytest.mark.parametrize("line", [NUMBERS, f"dryRun ({NUMBERS})"])
def test_a_database_with_a_log_is_read_whole_and_left_as_it_was(shell, line):
    with closing(make(journal="wal")) as other:
        assert shell(line) == "[1,2] :: [Int]"
        other.executescript("begin; insert into t values (3)")
        assert shell(line) == "[1,2] :: [Int]"
        without_index = {name: data for name, data in folder().items() if name != "a.db-shm"}
    idle = folder()
    assert (shell(line), folder()) == ("[1,2] :: [Int]", idle)
    for name, data in without_index.items():
        Path(name).write_bytes(data)
    assert (shell(line), folder()) == ("[1,2] :: [Int]", without_index)


def test_what_a_crash_left_half_done_is_not_read(shell):
    with closing(make(20_000)) as other:
        other.executescript("pragma cache_size = 1; begin; update t set n = 0")
        crashed = folder()
    for name, data in crashed.items():
        Path(name).write_bytes(data)
    assert (shell(f"{NUMBERS} |> sum"), folder()) == ("200010000 :: Int", crashed)


def test_a_dry_run_sees_its_own_change_to_a_database_with_a_log(shell):
    with closing(make(journal="wal")) as other:
        assert shell(f'dryRun (execute "a.db" "delete from t where n = 1" UNIT >>| {NUMBERS})') == "[2] :: [Int]"
        assert other.execute("select n from t").fetchall() == [(1,), (2,)]


def test_a_lock_is_named(shell, monkeypatch):
    monkeypatch.setattr(database, "LOCK_SECONDS", 0.1)
    with closing(make()) as other:
        other.execute("begin exclusive")
        for line in NUMBERS, 'write "a.db" [{n = 5}]':
            assert "a.db: it is locked by another program" in shell.run(line).err
    assert shell(NUMBERS) == "[1,2] :: [Int]"


def test_a_change_under_a_reader_that_lost_its_lock_is_a_failure(shell):
    make(5000).close()
    Path("grow.py").write_text("import sqlite3; sqlite3.connect('a.db').executescript('insert into t select n from t')")
    line = f'{NUMBERS} |> \\ns -> readBytes "a.db" >>| $({sys.executable} grow.py) >>| pure (sum ns)'
    assert "another program changed it while it was being read" in shell.run(line).err


@pytest.mark.parametrize("run", ["query", "execute"])
def test_a_timeout_ends_a_long_statement(shell, run):
    make().close()
    assert "Timed out" in shell.run(f'timeout 0.2 ({run} "a.db" "{ENDLESS}" UNIT)').err
    assert shell('execute "a.db" "delete from t" UNIT') == "2 :: Int"


def test_ctrl_c_ends_a_long_query(shell):
    make().close()
    with closing(
        database.Database(shell.session.workspace.context, "a.db", os.path.abspath("a.db"), "mode=ro")
    ) as opened:
        opened.connection.create_function("interrupt", 0, lambda: signal.raise_signal(signal.SIGINT))
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            with pytest.raises(KeyboardInterrupt):
                opened.run(ENDLESS.replace("select 1", "select coalesce(interrupt(), 1)"))
            assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
        finally:
            signal.signal(signal.SIGINT, before)


def test_a_costly_query_is_typed_by_the_first_rows(shell):
    make(3000).close()
    sql = "select a.n % 2 as odd, avg(b.n) as mean from t a, t b, t c where c.n < 3 group by 1"
    assert shell.type_of(f'query "a.db" "{sql}" UNIT').out == "IO [{odd :: Int, mean :: Real}]\n"


def test_a_bad_cell_below_the_first_rows_is_named(shell):
    make(400_000).execute("update t set n = 'many' where n = 399999").connection.close()
    assert 'a.db, table t, row 399999: the column n is "many"' in shell.run(f"{NUMBERS} |> sum").err


def test_a_saved_query_keeps_its_type_without_the_file(shell):
    make().close()
    shell("above n = n")
    shell('big n = query "a.db" "select n, n * 0.5 as half from t where n > ?" (above n)')
    os.rename("a.db", "b.db")
    shell("above n = n + 0")
    os.rename("b.db", "a.db")
    assert shell("big 1 |> map .n") == "[2] :: [Int]"


def test_a_limited_key_has_only_its_rights(shell):
    here = os.path.realpath(".")

    def context(**rights):
        system = LimitedSystem(RealSystem(), Policy("ana", Rights(**rights), (), lambda *_: None))
        return replace(shell.session.workspace.context, system=system)

    def numbers(context):
        return values.items_of(statements.query(context, types.INT, "a.db", "select n from t", values.UNIT))

    with closing(make(journal="wal")):
        assert numbers(context(read=(here,))) == [1, 2]
    before = folder()
    for attempt in (
        lambda: numbers(context()),
        lambda: statements.execute(context(read=(here,)), "new.db", "create table t (n)", values.UNIT),
        lambda: statements.execute(context(write=(here,)), "a.db", "delete from t", values.UNIT),
    ):
        with pytest.raises(values.Raised) as refused:
            attempt()
        assert "The key ana may not" in refused.value.dynamic.value.message
    assert (folder(), os.path.exists("new.db")) == (before, False)
    statements.execute(context(write=(here,)), "new.db", "create table t (n)", values.UNIT)
    assert shell('open "new.db" |> length') == "0 :: Int"


def test_reading_and_writing_stream(home):
    make(150).execute("alter table t add column text text not null default ''").connection.close()
    connect("update t set text = hex(zeroblob(500000))").close()
    lines = ['write "b.db" [{n, s = "some text"} \\\\ n <- [1..400000]]', 'open "b.db" |> write "b.db"']
    lines += ['open "b.db" |> map .n |> sum', 'open "a.db" |> map (\\r -> size r.text) |> sum']
    outcome = esther(
        "--out", "raw", *[word for line in lines for word in ("-c", line)], env={"ESTHER_MEMORY_MB": "100"}
    )
    assert outcome == ("80000200000\n150000000\n", "", 0)
