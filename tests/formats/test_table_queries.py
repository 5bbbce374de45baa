"""Queries that run over columns give what plain code gives over records: values, spellings, failures and laziness."""

import csv
import io
import json
import random
from pathlib import Path

import pytest
from support.fuzzing import seeds
from support.shells import Shell
from support.verifying import seal_all_closures

from esther.formats.csv import cells, sheet, writer
from esther.formats.text_io import Options
from esther.runtime import groups, row_batches
from esther.session.dump import dump_stage
from esther.stdlib.primitives import sorting
from esther.system.limits import room
from store.model import values
from store.model.spellings import spelt
from store.model.types import INT, LIST, REAL, STRING, TIME, Row, applied

ROW = "{id :: Int, day :: Time, town :: String, n :: Int, price :: Real, note :: Maybe String}"
STEPS = [
    "filter (\\r -> r.n > 1)",
    'filter (\\r -> r.town <> "b" && r.price < 7.0)',
    "filter (\\r -> 6 / r.n > 1)",
    "filter (isJust o .note)",
    'filter (\\r -> r.day >= "2024-01-03")',
    "map (\\r -> {r & price = r.price * toReal r.n})",
    "map (\\r -> {r & n = 12 / r.n})",
    "map (\\r -> {r & note = undef})",
    "takeWhile (\\r -> r.id < 23)",
    "dropWhile (\\r -> r.id < 9)",
    "uniqueBy (\\r -> (r.town, r.n))",
    '\\rows -> [{r & n = r.n + k} \\\\ (r, (_, k)) <- joinOn .town fst rows [("a", 1), ("c", 2), ("c", 3)]]',
    "\\rows -> [{r & n = fromMaybe 9 k} \\\\ (r, k) <- leftJoinOn .n id rows [1, 2, 2]]",
]
ENDS = [
    "foldBy .town (\\t r -> t + r.price) 0.0",
    "foldBy .price (\\t r -> t + r.n) 0 |> toCsv",
    "foldBy .n (\\t r -> max t r.price) 0.0 |> toCsv",
    "foldBy (\\r -> (r.town, r.day)) (\\(c, t) r -> (c + 1, t + 6 / r.n)) (0, 0)",
    "foldBy .note (\\s r -> {s & total = s.total + r.n * r.id}) {total = 0}",
    "foldBy .town (\\_ r -> r.id) undef",
    "foldBy .town (\\t r -> if (r.n == 3) [r:t] t) [] |> map (toCsv o .value)",
    "countBy .day",
    "foldBy (\\r -> (r.n, r.town)) (\\s r -> {c = s.c + 1, t = s.t + 6 / r.n}) {c = 0, t = 0}",
    "countBy (\\r -> {month = startOf Month r.day, big = Just (r.n > 1)})",
    "countBy (\\r -> {town = r.town, n = r.n})",
    "countBy (\\r -> {a = r.n, c = r.id rem 2, b = 3 - r.n})",
    "map .price |> average",
    "groupBy .town |> map (\\g -> (g.key, map .id g.items))",
    "groupBy .n |> map (\\g -> (length g.items, sum (map .price g.items), toCsv g.items))",
    "groupBy (\\r -> r.id > 2) |> map (\\g -> (sum (map .n g.items), toCsv (drop 5 g.items)))",
    "countBy (\\r -> (startOf Week r.day, r.price, r.note))",
    "length",
    "map .price |> sum",
    "foldl (\\t r -> t + 6 / r.n) 0",
    "any (\\r -> r.id == 20)",
    "dropWhile (\\r -> r.id < 15) |> take 2 |> toCsv",
    "\\rows -> (sum (map .n rows), length rows, sum (map .price rows))",
    "sortOn .price |> take 3 |> toCsv",
    "sortOnDesc (\\r -> 6 / r.n) |> take 4 |> map .id",
    "sortOnDesc (\\r -> (r.day, r.price)) |> take 2 |> toCsv",
    "map .price |> topBy 2 id |> map (\\price -> {price}) |> toCsv",
    "take 3 |> map .id",
    "toCsv",
]


@pytest.fixture
def shells(home, monkeypatch):
    monkeypatch.setattr(sheet, "_BATCH", 4)
    monkeypatch.setattr(sorting, "_SLACK", 1)
    monkeypatch.setattr(row_batches, "_FEWEST_ROWS", 3)
    monkeypatch.setattr(row_batches, "_MOST_ROWS", 7)
    plain, optimised = Shell(optimise=False), Shell()
    yield plain, optimised
    plain.session.workspace.close()
    optimised.session.workspace.close()


@pytest.fixture
def made(monkeypatch):
    """The size of each batch whose records have been made."""
    sizes, records = [], row_batches._records
    monkeypatch.setattr(row_batches, "_records", lambda size, columns: sizes.append(size) or records(size, columns))
    return sizes


def some_table(chance):
    least = chance.choice([0, 1, 1])
    rows = [
        [
            str(number),
            f"2024-01-0{chance.randint(1, 4)}",
            chance.choice(["a", "b", "c", "c", "d, e"]),
            str(chance.randint(least, 3)),
            chance.choice(["1.10", "1.1", "2", "-0.0", "8.25", "3.50"]),
            chance.choice(["", "x", "y"]),
        ]
        for number in range(30)
    ]
    if chance.random() < 0.3:
        chance.choice(rows)[chance.choice([1, 3, 4])] = "bad"
    with open("t.csv", "w", newline="") as file:
        csv.writer(file).writerows([["id", "day", "town", "n", "price", "note"], *rows])


def test_random_queries(shells):
    statuses = []
    for seed in seeds(3 * len(ENDS)):
        some_table(chance := random.Random(seed))
        steps = [f"({step})" for step in chance.sample(STEPS, chance.randrange(3))]
        line = " |> ".join([f'(readCsv "t.csv" :: IO [{ROW}])', *steps, ENDS[seed % len(ENDS)]])
        expected, outcome = [shell.run(line) for shell in shells]
        assert outcome == expected, line
        statuses.append(expected.status)
    assert set(statuses) == {0, 1} and statuses.count(0) > len(statuses) / 3
    linker = shells[1].session.linker
    with room():
        assert seal_all_closures(linker, list(linker.linked)) > 0


@pytest.mark.parametrize("name", ["t.csv", "t.jsonl", "t.db"])
@pytest.mark.parametrize(
    "line",
    [
        'open "{}" |> filter (\\r -> r.n > 0) |> foldBy .k (\\t r -> t + r.n) 0 |> map .value |> sum',
        'open "{}" |> map (\\r -> {{...r, m = r.n * 2}}) |> filter (\\r -> r.m > 1) |> map (\\r -> r.m / 2) |> sum',
        'open "{}" |> groupBy .k |> map (\\g -> sum (map .n g.items) + length g.items - 1000) |> sum',
        'open "{}" |> \\rows -> Just (sum (map .n rows)) |> maybe 0 id',
        'do {{ rows <- open "{}"; pure (sum [r.n \\\\ (r, _) <- joinOn .k id rows [0, 1, 2]]) }}',
    ],
)
def test_only_the_first_batch_becomes_records(shell, made, name, line):
    shell(f'write "{name}" [{{k = n rem 3, n, other = "{"x" * 50}"}} \\\\ n <- [1..3000]]')
    assert shell(line.format(name)) == "4501500 :: Int"
    assert len(made) == 1 and made[0] < 1500


@pytest.mark.parametrize(
    "query",
    [
        "groupBy .k |> map (\\g -> sum (map .n g.items))",
        "foldBy .k (\\seen r -> [r:seen]) [] |> map (\\g -> sum (map .n g.value))",
        "sortOn .k |> map .n",
        "topBy 2 .k |> map .n",
        "\\rows -> [a.n \\\\ (a, _) <- joinOn .k .k rows rows]",
    ],
)
def test_a_column_that_is_only_held_is_not_read(shell, query):
    Path("t.csv").write_text("k,n,other\n1,2,3\n")
    assert "other" not in dump_stage(shell.session, "core", f'open "t.csv" |> {query}')


def test_groups_that_are_still_columns_are_saved(shell):
    Path("t.csv").write_text("n,x\n" + "".join(f"{n},1.50\n" for n in range(2500)))
    shell('open "t.csv" |> groupBy (\\r -> r.n < 1200) >> parts')
    shell('write "u.csv" (flatten (map .items parts))')
    assert Path("u.csv").read_text() == Path("t.csv").read_text()


def test_rows_that_a_loop_has_passed_are_saved(shell):
    Path("t.csv").write_text("n,x\n" + "".join(f"{n},1.50\n" for n in range(2500)))
    shell('do { rows <- open "t.csv"; println (sum (map .n rows)); save "t.dyn" rows }')
    shell('(load "t.dyn" :: IO [{n :: Int, x :: Real}]) |> write "u.csv"')
    assert Path("u.csv").read_text() == Path("t.csv").read_text()


def test_groups_that_are_finished_cannot_be_read():
    tables = []
    groups.with_groups(0, values.Closure(lambda held: tables.append(held[0]) or True, 1, ()))
    with pytest.raises(values.Raised):
        groups.group_of(tables[0], "key")


@pytest.mark.parametrize("sort", ["sortOn", "sortOnDesc"])
def test_a_sort_that_is_cut_short(shells, sort):
    chance = random.Random(sort)
    keys = [chance.randrange(40) for _ in range(500)]
    rows = f"zip2 (map (\\n -> if (n == 39) (1e308 * 10.0 - 1e308 * 10.0) (toReal n)) {keys}) [0..]"
    expected = sorted(range(500), key=keys.__getitem__, reverse=sort == "sortOnDesc")
    for count in 0, 1, 30, 600:
        line = f"{rows} |> {sort} fst |> take {count} |> map snd"
        assert [json.loads(shell(line).partition(" ::")[0]) for shell in shells] == [expected[:count]] * 2


@pytest.mark.parametrize("sort", ["take 9 (sortOnDesc fst rows)", "topBy 9 fst rows"])
def test_a_sort_by_tuples_that_is_cut_short(shells, sort):
    chance = random.Random(sort)
    keys = [(chance.randrange(3), chance.randrange(30)) for _ in range(300)]
    line = f"let rows = zip2 {keys} [0..] in map snd ({sort})"
    expected = sorted(range(300), key=keys.__getitem__, reverse=True)[:9]
    assert [json.loads(shell(line).partition(" ::")[0]) for shell in shells] == [expected] * 2


def test_a_sort_reads_its_list_before_a_key_fails(shells):
    line = 'take 1 (sortOn (\\n -> 1 / (50 - n)) ([1..99] ++ abort "the list"))'
    assert all("the list" in shell.run(line).err for shell in shells)


@pytest.mark.parametrize(
    ("reader", "limit"),
    [("take 7", "7"), ("drop 7", "0"), ("skipping 7", "0"), ("first 7", "7")],
)
def test_only_a_reader_of_a_prefix_limits_a_sort(shell, reader, limit):
    shell("skipping n xs = if (n > 0) (case xs of [x:rest] -> [x : skipping (n - 1) (tl rest)]; [] -> []) []")
    shell("first n xs = if (n > 0) (case xs of [x:rest] -> [x : first (n - 1) rest]; [] -> []) []")
    code = dump_stage(shell.session, "optimised", f"{reader} (sortOn (\\n -> 0 - n) [1..100])")
    assert code.partition("sorting.best")[2].split()[1] == limit


def test_quoted_cells_are_split_as_csv_reads_them():
    pieces, grids = ["a", "b", "", " ", '"a,b"', '"c"', '"c"', '""', '" "', '"a""b"', 'a"b', '"a"b', '"a\nb"', '"'], 0
    table = sheet.Sheet("t.csv", ["x,y\n"], Options())
    for seed in seeds(3000):
        chance = random.Random(seed)
        usual = chance.sample(pieces[:7], 2) + chance.sample(pieces, 1)
        text = "".join(",".join(chance.choices(usual, k=2)) + "\n" for _ in range(3))
        if grid := table._grid(text, 2):
            grids += '"' in text
            assert grid.batch().rows == list(csv.reader(io.StringIO(text), strict=True)), text
    assert grids > 500


@pytest.mark.parametrize("name", ["t.csv", "t.tsv"])
def test_writing_by_columns_is_writing_by_rows(name):

    texts = ["a", "b c", "", " ", "=1", "'", "-2", "a,b", 'a"', '"', "a\nb", "a\tb", "Source: x", "é"]
    reals = [1.5, -0.0, 1e16, 1e-5, 1e-4, 0.1 + 0.2, spelt(1.1, "1.10"), spelt(1.1, "1,1"), spelt(2.0, "3")]
    times = [cells.iso_instant(text) for text in ("2024-01-02", "2024-01-02 03:04", "2024-01-02T03:04:05Z")]
    times.append((times[0][0], spelt(0, "2024-01-02")))
    choices = {STRING: texts, REAL: reals, INT: [1, -2, 10**30, spelt(1000, "1,000")], TIME: times}
    for seed in seeds(300):
        chance = random.Random(seed)
        row = Row(tuple((f"c{at}", chance.choice([STRING, *choices])) for at in range(chance.randint(1, 3))))
        usual = {field: chance.sample(choices[type_], 2) for field, type_ in row.fields}
        rows = values.make_list([{field: chance.choice(its) for field, its in usual.items()} for _ in range(12)])
        by_rows, by_columns = [
            "".join(writer.pieces(rows, applied(LIST, row), Options(), name, may_wait))
            for may_wait in (lambda: False, lambda: True)
        ]
        assert by_columns == by_rows


def test_the_rows_before_a_failure_are_written(home):
    Path("t.csv").write_text("n,m\n" + "".join(f"{n},1\n" for n in range(1, 40)))
    outcome = Shell("csv").run('open "t.csv" |> map (\\r -> {a = if (r.n < 22) 1 undef, b = 1 / (20 - r.n)})')
    plain = Shell("csv").run("[{a = if (n < 22) 1 undef, b = 1 / (20 - n)} \\\\ n <- [1..39]]")
    assert outcome.out == plain.out and "zero" in outcome.err


@pytest.mark.parametrize(
    "text", ["2024-02-29", "2023-02-29", "0001-01-01", "0000-01-01", "9999-12-31 23:59:59", "1969-12-31T23:59Z"]
)
def test_the_quick_reader_of_times_agrees(text):
    assert cells.iso_instant(text) == cells.instant(text, "ymd")


def test_an_empty_cell_is_one_key_with_or_without_quotes(shell):
    Path("t.csv").write_text('n,k\n1,""\n2,\n')
    line = '(readCsv "t.csv" :: IO [{k :: String}]) |> countBy .k |> map .count'
    assert shell(line) == "[2] :: [Int]"
