"""Parquet files that pyarrow makes are read with the right types and values, and what is written reads back."""

import os
import sys
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from uuid import UUID

import pytest
from support.shells import command, esther

from esther.formats.parquet import reader, writer
from esther.formats.parquet.arrow import pa, pq


def saved(options=None, **columns):
    pq.write_table(pa.table(columns), "t.parquet", **options or {})


def refusal(shell, line):
    outcome = shell.run(line)
    assert outcome.status
    return outcome.err


NOON = datetime(2024, 9, 11, 12, tzinfo=UTC)
COLUMNS = [
    (pa.int8(), [-128], "[-128] :: [Int]"),
    (pa.uint64(), [2**64 - 1], "[18446744073709551615] :: [Int]"),
    (pa.int32(), [1, None], "[Just 1,Nothing] :: [Maybe Int]"),
    (pa.float16(), [1.5], "[1.5] :: [Real]"),
    (pa.float32(), [0.25], "[0.25] :: [Real]"),
    (pa.bool_(), [True], "[True] :: [Bool]"),
    (pa.large_string(), ["007", ""], '["007",""] :: [String]'),
    (pa.dictionary(pa.int32(), pa.string()), ["a", None], '[Just "a",Nothing] :: [Maybe String]'),
    (pa.binary(2), [b"\0\xff"], '[fromHex "00ff"] :: [Bytes]'),
    (pa.uuid(), [UUID(int=1).bytes], '["00000000-0000-0000-0000-000000000001"] :: [String]'),
    (pa.json_(), ["[1]"], "[[1]] :: [Json]"),
    (pa.null(), [None], "[Nothing] :: [Maybe Json]"),
    (pa.decimal128(38, 0), [10**37], f"[{10**37}] :: [Int]"),
    (pa.decimal128(38, 18), [Decimal("12.1")], "[12.1] :: [Real]"),
    (pa.decimal128(20, 2), [Decimal("123456789012345678.91")], '["123456789012345678.91"] :: [String]'),
    (pa.date32(), [date(1, 1, 1)], "[0001-01-01T00:00:00Z] :: [Time]"),
    (pa.timestamp("ms", "Asia/Tokyo"), [NOON], "[2024-09-11T12:00:00Z] :: [Time]"),
    (pa.timestamp("ns"), [-1], "[1969-12-31T23:59:59.999999999Z] :: [Time]"),
    (pa.time32("ms"), [time(9, 5)], '["09:05:00"] :: [String]'),
    (pa.time64("ns"), [1], '["00:00:00.000000001"] :: [String]'),
    (pa.duration("ms"), [timedelta(seconds=90.5)], "[90.5] :: [Real]"),
    (pa.list_(pa.int64(), 2), [[1, 2]], "[[1,2]] :: [[Int]]"),
    (pa.list_(pa.int64()), [[1, None], None, []], "[Just [Just 1,Nothing],Nothing,Just []] :: [Maybe [Maybe Int]]"),
    (
        pa.struct([("at", pa.timestamp("us")), ("b", pa.binary())]),
        [{"at": NOON}],
        "[{at = 2024-09-11T12:00:00Z, b = Nothing}] :: [{at :: Time, b :: Maybe Bytes}]",
    ),
    (pa.map_(pa.int32(), pa.string()), [[(2, "b"), (1, "a")]], '[fromList [(1,"a"),(2,"b")]] :: [Map Int String]'),
]


def test_each_type_of_column(shell):
    for type_, cells, expected in COLUMNS:
        saved(x=pa.array(cells, type_))
        assert shell('open "t.parquet" |> map .x') == expected


def test_without_statistics_a_column_may_have_nulls(shell):
    saved({"write_statistics": False}, x=[1])
    assert shell('open "t.parquet"') == "[{x = Just 1}] :: [{x :: Maybe Int}]"


def test_int96_keeps_both_far_years_and_nanoseconds(shell):
    far = pa.array([[datetime(9999, 12, 31, 1, 2, 3, 4), datetime(1, 1, 1)]], pa.list_(pa.timestamp("us")))
    saved({"use_deprecated_int96_timestamps": True}, far=far, fine=pa.array([-1], pa.timestamp("ns")))
    expected = "[{far = [9999-12-31T01:02:03.000004Z,0001-01-01T00:00:00Z], fine = 1969-12-31T23:59:59.999999999Z}]"
    assert shell('open "t.parquet"').replace("Just ", "").startswith(expected)


def test_dates_and_decimals_are_written_as_they_were(shell):
    saved(day=[date(2024, 9, 11)], price=[Decimal("2.50")])
    assert shell('open "t.parquet" |> toCsv') == r'"day,price\n2024-09-11,2.50\n" :: String'


def test_odd_names(shell):
    table = pa.table([[{"b": 1}], [2], [3], [4]], names=["a", "a.b", "n", "n"])
    pq.write_table(table, "t.parquet")
    assert shell('open "t.parquet" |> toJson') == r'"[{\"a\":{\"b\":1},\"a.b\":2,\"n\":3,\"n_2\":4}]" :: String'
    assert shell('(open (path "t.parquet") :: IO [{n_2 :: Int, a :: {b :: Int}}]) |> map .n_2') == "[4] :: [Int]"


def test_bad_cells_are_named(shell, monkeypatch):
    monkeypatch.setattr(reader, "_SAMPLED_ROWS", 1)
    saved({"row_group_size": 1}, x=[Decimal("1.5"), Decimal("0.12345678901234567891")])
    assert "t.parquet, row 2: the column x is 0.12345678901234567891, which has more digits" in refusal(
        shell, 'open "t.parquet"'
    )
    saved(x=pa.array([0, 2**62], pa.timestamp("us")))
    assert "row 2: the column x is a time outside the years 1 to 9999" in refusal(shell, 'open "t.parquet"')
    saved(x=pa.array([b"a", b"\xff"]).view(pa.string()))
    assert "row 2: the column x holds bytes" in refusal(shell, 'open "t.parquet"')
    Path("t.parquet").write_text("a,b\n1,2\n")
    assert "t.parquet: it cannot be read as Parquet" in refusal(shell, 'open "t.parquet"')


def test_an_encrypted_column_is_refused(shell):
    from pyarrow.parquet import encryption  # Not at the top: Esther must be the first to import pyarrow.

    class Keys(encryption.KmsClient):
        def wrap_key(self, key, _):
            return key.hex()

    settings = encryption.EncryptionConfiguration("footer", column_keys={"key": ["n"]}, plaintext_footer=True)
    factory = encryption.CryptoFactory(lambda _: Keys())
    properties = factory.file_encryption_properties(encryption.KmsConnectionConfig(), settings)
    saved({"encryption_properties": properties}, n=[1])
    assert "t.parquet: it cannot be read as Parquet: a column is encrypted" in refusal(shell, 'open "t.parquet"')


def test_only_the_wanted_columns_and_rows_are_read(shell):
    saved({"row_group_size": 2, "write_page_checksum": True, "compression": "none"}, n=[1, 2, 3], s=["a", "b", "oops"])
    Path("t.parquet").write_bytes(Path("t.parquet").read_bytes().replace(b"oops", b"OOPS"))
    assert shell('open (path "t.parquet") |> map (\\r -> r.n + 1)') == "[2,3,4] :: [Int]"
    assert shell('open "t.parquet" |> map .s |> take 2') == '["a","b"] :: [String]'
    assert "t.parquet, row 3: the rows from here on cannot be read" in refusal(shell, 'open "t.parquet"')


def test_what_is_written_reads_back_equal(shell):
    shell(":: Colour = Red | Green")
    shell(":: Shape = Dot | Box Int")
    shell('at = (parseTime "2024-09-11T12:00:00.000000001Z", parseTime "9999-12-31")')
    own = """[{n = -9223372036854775808, r = 0.1 + 0.2, b = True, s = "", m = Just 1, y = fromHex "00", t = fst at,
      u = [snd at, Nothing], l = [[{a = Just {b = 1}}, {a = Nothing}], []], k = {m = fromList [(1, [Just "x"])]}}]"""
    shell(f"rows = {' '.join(own.split())}")
    shell('write "t.parquet" rows')
    assert shell('open "t.parquet"') == shell("rows")
    shell("""others = [{c = Red, s = [Box 1, Dot], p = (1, 'x'), e = setFromList [2], j = JsonString "[", m = Just no}]
        where no = if True Nothing (Just 1)""")
    shell('write "t.parquet" others')
    assert shell('open (path "t.parquet") |> (\\found -> found == others)') == "True :: Bool"
    assert pq.read_table("t.parquet")["c"].to_pylist() == ["Red"]
    shell('write "t.parquet" (drop 1 rows)')
    assert shell('open "t.parquet"') == shell("drop 1 rows")


def test_a_long_table_is_written_in_row_groups(shell, monkeypatch):
    monkeypatch.setattr(writer, "_GROUP_ROWS", 5000)
    shell('write "t.parquet" [{n = n} \\\\ n <- [1..12000]]')
    assert pq.read_metadata("t.parquet").num_row_groups == 3
    assert pq.read_table("t.parquet")["n"].to_pylist() == list(range(1, 12001))


def test_a_value_that_does_not_fit_leaves_the_old_file(shell):
    shell('write "t.parquet" [{n = 1}]')
    before = sorted(os.listdir())
    line = 'write "t.parquet" [{n = [if (n == 1500) (2 ^ 63) n]} \\\\ n <- [1..2000]]'
    assert "t.parquet, row 1500: the column n has an Int of more than 64 bits" in refusal(shell, line)
    assert (shell('open "t.parquet" |> map .n'), sorted(os.listdir())) == ("[1] :: [Int]", before)


def test_no_thread_is_started_and_no_setting_is_left(home):
    line = (
        'do { write "t.parquet" [{n = n, s = [n]} \\\\ n <- [1..9]]; ns <- open (path "t.parquet") |> map .n |> sum; '
        'p <- getPid; tasks <- ls (path ("/proc/" +++ toString p +++ "/task")); '
        'pool <- getEnv "ARROW_DEFAULT_MEMORY_POOL"; pure (ns + 0, length tasks, pool) }'
    )
    assert esther("-c", line).out.startswith("(45,1,Nothing)")


@pytest.mark.parametrize(
    ("module", "line", "package"),
    [("pyarrow", 'write "t.parquet" [{n = 1}]', "pyarrow"), ("xlsxwriter", 'write "t.xlsx" [{n = 1}]', "XlsxWriter")],
)
def test_a_missing_library_is_named(home, module, line, package):
    program = f"import sys; sys.modules[{module!r}] = None; from esther.main import main; main()"
    outcome = command([sys.executable, "-c", program, "-c", line])
    assert outcome.status == 1
    assert f"needs {package}, which is not installed" in outcome.err


def test_dates_stay_dates(shell, monkeypatch):
    Path("t.csv").write_text("day,at\n1 Feb 1969,2024-02-01 00:00\n,2024-02-02 00:00\n")
    shell('open "t.csv" |> write "t.parquet"')
    shell('open "t.parquet" |> write "t.parquet"')
    table = pq.read_table("t.parquet")
    assert table.schema.types == [pa.date32(), pa.timestamp("us", "UTC")]
    assert table["day"].to_pylist() == [date(1969, 2, 1), None]
    monkeypatch.setattr(writer, "_SAMPLED_BATCHES", 1)
    Path("t.csv").write_text("day\n" + "2024-02-01\n" * 1000 + "2024-02-01 09:30\n")
    assert "row 1001: the column day has a time of day" in refusal(shell, 'open "t.csv" |> write "t.parquet"')
