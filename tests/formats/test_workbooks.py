"""Sheets as people save them read as clean ones do, and what is written stays what it was."""

import os
import re
import zipfile
from datetime import date, datetime, time, timedelta
from pathlib import Path

import pytest
import xlsxwriter
from python_calamine import CalamineWorkbook
from support.shells import esther

from esther.formats.workbook import loading, writer

LAYOUTS = {date: "d-mmm-yy", datetime: "yyyy-mm-dd hh:mm", time: "hh:mm", timedelta: "[h]:mm"}
HEADER = ["name", "n", "amount", "day"]
FIRST, SECOND = ["Zoë\n€", 1, 1.234, date(2024, 12, 31)], ["'=007", -2, 1234.5, datetime(2024, 2, 1, 9, 30)]
EXPECTED = (
    '[{name = "Zoë\\n€", n = 1, amount = 1.234, day = 2024-12-31T00:00:00Z},'
    '{name = "\'=007", n = -2, amount = 1234.5, day = 2024-02-01T09:30:00Z}]'
    " :: [{name :: String, n :: Int, amount :: Real, day :: Time}]"
)


def saved(rows=None, *, start=(0, 0), options=None, hidden=(), **sheets):
    """A pair is a formula and its value."""
    with xlsxwriter.Workbook("t.xlsx", options) as book:
        layouts = {kind: book.add_format({"num_format": layout}) for kind, layout in LAYOUTS.items()}
        for name, its_rows in (sheets or {"S": rows}).items():
            sheet = book.add_worksheet(name)
            if name in hidden:
                sheet.hide()
            for y, row in enumerate(its_rows, start[0]):
                for x, cell in enumerate(row, start[1]):
                    if type(cell) is tuple:
                        sheet.write_formula(y, x, cell[0], None, cell[1])
                    else:
                        sheet.write(y, x, cell, layouts.get(type(cell)))


def refusal(shell, line='open "t.xlsx"'):
    outcome = shell.run(line)
    assert outcome.status
    return outcome.err


ROWS = [HEADER, FIRST, SECOND]
SAVED = {
    "clean": {"rows": ROWS},
    "an offset start": {"rows": ROWS, "start": (4, 2)},
    "dates from 1904": {"rows": ROWS, "options": {"date_1904": True}},
    "titles": {"rows": [["Sales"], ["Printed:", date(2025, 1, 1)], [], *ROWS]},
    "empty rows": {"rows": [HEADER, [], FIRST, [], [" "], SECOND]},
    "empty columns": {"rows": [[*row[:2], None, *row[2:]] for row in ROWS]},
    "a note": {"rows": [*ROWS, [], ["Source: the ledger"]]},
    "numbers as text": {"rows": [HEADER, FIRST, [SECOND[0], " -2", "1,234.50", "2024-02-01 09:30"]]},
    "a decimal comma": {"rows": [HEADER, FIRST, [*SECOND[:2], "1234,5", SECOND[3]]]},
    "formulas": {"rows": [HEADER, FIRST, [SECOND[0], ("=-2*B2", -2), *SECOND[2:]]]},
    "other sheets": {"Empty": [], "Data": ROWS, "Lists": [["a"], [1]], "hidden": ["Lists"]},
}


@pytest.mark.parametrize("way", SAVED)
def test_a_sheet_as_people_save_it(shell, way):
    saved(**SAVED[way])
    assert shell('open "t.xlsx"') == EXPECTED


def test_other_cells(shell):
    saved([["n", "n", "ok", "at", "took"], [1, "007", True, time(9, 5), timedelta(hours=30)], [("=1/0", "#DIV/0!"), 8]])
    assert shell('open "t.xlsx" |> toCsv') == r'"n,n_2,ok,at,took\n1,007,true,09:05:00,30:00:00\n,8,,,\n" :: String'
    assert shell('open "t.xlsx" |> map .n') == "[Just 1,Nothing] :: [Maybe Int]"


def test_a_decimal_mark_is_only_for_text(shell):
    saved([["x"], [1.234], ["1.234"]])
    assert shell("""openWith [DecimalMark ','] "t.xlsx" |> map .x""") == "[1.234,1234.0] :: [Real]"


def test_choosing_a_sheet(shell):
    saved(Jan=[["n"], [1]], Feb=[["n"], [2]], Empty=[])
    assert 't.xlsx: it has data in the sheets "Jan", "Feb"' in refusal(shell)
    assert shell('openTable "t.xlsx" "feb"') == "[{n = 2}] :: [{n :: Int}]"
    assert shell('openTable "t.xlsx" "Empty" |> length') == "0 :: Int"
    assert 'there is no sheet "Quarter"' in refusal(shell, 'openTable "t.xlsx" "Quarter"')


def test_rows_are_numbered_as_in_the_sheet(shell):
    saved([["Two\nlines"], ["s", "n"], *[["a\r\nb", 1]] * 3, ["c", "many"]], start=(2, 1))
    line = '(openWith [HeaderLine 4] (path "t.xlsx") :: IO [{n :: Int}])'
    assert 't.xlsx, sheet S, row 8: "many" in column n is not of type Int' in refusal(shell, line)
    assert "t.xlsx, sheet S, row 4: there is no column m" in refusal(shell, line.replace("{n", "{m"))


def test_rows_after_the_sample(shell, monkeypatch):
    monkeypatch.setattr(loading, "SAMPLE_SIZE", 100)
    monkeypatch.setattr(loading, "_BATCH_CELLS", 50)
    saved([["n", "s"], *[[n, "a\nb"] for n in range(300)]])
    assert shell('open "t.xlsx" |> map .n |> sum') == f"{sum(range(300))} :: Int"


def test_files_past_the_limits_are_refused(shell, monkeypatch):
    with xlsxwriter.Workbook("t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "n")
        sheet.write("XFD1048576", 1)
    assert "a sheet spans over 100000000 cells: is a cell far off the table?" in refusal(shell)
    saved([["n"], *[[]] * 100_000, [None] * 900 + [1]])
    with monkeypatch.context() as patch:
        patch.setenv("ESTHER_MEMORY_MB", "1000")
        assert "t.xlsx: a sheet needs more than 1000 MB of memory" in refusal(shell)
    monkeypatch.setattr(loading, "MOST_UNPACKED", 10**6)
    with zipfile.ZipFile("t.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings2.xml", " " * 10**7)
    assert "t.xlsx: it unpacks to over 1 MB and over 200 times its size" in refusal(shell)
    Path("t.xlsx").write_text("a,b\n")
    assert "t.xlsx: it cannot be read as a workbook" in refusal(shell)


def cells():
    return CalamineWorkbook.from_path("t.xlsx").get_sheet_by_index(0).to_python()


def test_text_stays_text(shell):
    texts = ["=1+1", "{=A1}", "http://localhost/", "007", "12", " a ", "<r>x</r>", "_x0041_", "a\r\n\x01b", "'", "😀"]
    Path("texts").write_text("\0".join(texts), newline="")
    shell('readFile "texts" |> split "\\0" |> map (\\s -> {s = s}) |> write "t.xlsx"')
    assert cells() == [["s"], *[[text] for text in texts]]
    assert not re.search(b"<f[ >]|hyperlink", zipfile.ZipFile("t.xlsx").read("xl/worksheets/sheet1.xml"))


def test_what_is_written_reads_back_equal(shell):
    shell(
        'rows = [{n = 2 ^ 70, r = 0.1 + 0.2, b = True, t = parseTime "2024-09-11T01:02:03.004Z"}, '
        '{n = 10 ^ 15 - 1, r = 1.0e-7, b = False, t = parseTime "2024-09-11"}, '
        '{n = 0, r = 1.0e20, b = False, t = parseTime "1899-01-01"}, {n = 1, r = 2.0, b = True, t = Nothing}]'
    )
    shell('writeTable "t.xlsx" "Q1" rows')
    assert shell('openTable "t.xlsx" "Q1"') == shell("rows")
    assert cells()[1:3] == [
        [str(2**70), 0.1 + 0.2, True, datetime(2024, 9, 11, 1, 2, 3, 4000)],
        [10**15 - 1, 1e-7, False, date(2024, 9, 11)],
    ]


def test_nothing_is_cut_or_left_behind(shell, monkeypatch):
    os.mkdir("tmp")
    monkeypatch.setattr("tempfile.tempdir", os.path.abspath("tmp"))
    monkeypatch.setattr(writer, "MOST_ROWS", 3)
    saved(Jan=[["n"], [1]], Feb=[])
    before = Path("t.xlsx").read_bytes(), sorted(os.listdir())
    for line, cause in {
        'write "t.xlsx" [{s = ""}, {s = join "" (repeatn 32768 "a")}]': "row 3: the column s has a text of over",
        'write "t.xlsx" [{n = n} \\\\ n <- [1..]]': "a sheet can have only 3 rows",
        'write "t.xlsx" [{r = exp 700.0 * exp 700.0}]': "row 2: the column r has NaN or Infinity",
        'writeTable "t.xlsx" "Jan" [{n = 2}]': 'its sheet "Feb" would be lost',
        'writeTable "u.xlsx" "a/b" [{n = 2}]': "u.xlsx: it cannot be written",
        'write "t.ods" [{n = 2}]': "only .xlsx can be written",
    }.items():
        assert cause in refusal(shell, line)
    assert (Path("t.xlsx").read_bytes(), sorted(os.listdir())) == before
    shell('write "t.xlsx" [{n = 1}, {n = 2}]')
    assert not os.listdir("tmp")


@pytest.mark.parametrize("name", ["t.xlsx", "t.parquet"])
def test_a_dry_run_reads_what_it_would_have_written(home, name):
    outcome = esther("--dry-run", "-c", f'write "{name}" [{{n = 1}}] >>| open (path "{name}") |> map (\\r -> r.n + 1)')
    assert (outcome.out, os.path.exists(name)) == ("[2] :: [Int]\n", False)
