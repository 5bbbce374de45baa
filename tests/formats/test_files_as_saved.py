"""Files as people save them read as clean ones do, and what is written reads back."""

import csv
import gzip
import io
import random
from pathlib import Path

import pytest
from support.shells import esther

from esther.effects import streams
from esther.formats import text_io
from esther.formats.csv.columns import Column, Mismatch
from esther.formats.csv.sheet import Sheet
from store.model import spellings, types
from store.model.notation import quote

ROWS = [["name", "amount", "day"], ["Zoë €", "1234.5", "2024-12-31"], ['say "hi",\nthen', "-2", "2024-02-01"]]
EXPECTED = (
    '[{name = "Zoë €", amount = 1234.5, day = 2024-12-31T00:00:00Z},'
    '{name = "say \\"hi\\",\\nthen", amount = -2.0, day = 2024-02-01T00:00:00Z}]'
    " :: [{name :: String, amount :: Real, day :: Time}]"
)


def written(rows=ROWS, swap=None, **dialect):
    text = io.StringIO()
    rows = [[(swap or {}).get(cell, cell) for cell in row] for row in rows]
    csv.writer(text, **{"lineterminator": "\n"} | dialect).writerows(rows)
    return text.getvalue()


SAVED = {
    "clean": written().encode(),
    "bom": written().encode("utf-8-sig"),
    "utf-16": written(delimiter="\t").encode("utf-16"),
    "crlf": written(lineterminator="\r\n").encode(),
    "no last newline": written().encode()[:-1],
    "all quoted": written(quoting=csv.QUOTE_ALL).encode(),
    "semicolons": written(delimiter=";", swap={"1234.5": "1.234,5"}).encode(),
    "a sep line": ("sep=|\n" + written(delimiter="|")).encode(),
    "thousands": written(swap={"1234.5": "1,234.50"}).encode(),
    "spaces around headers": written(swap={"name": " name ", "day": "day "}).encode(),
    "a title": ("Report\n" + written()).encode(),
    "a padded title": written([["Report", "", ""], ["by", "me", ""], ["", "", ""], *ROWS]).encode(),
    "empty rows": written([[], ROWS[0], ["", "", ""], ROWS[1], [], ROWS[2], [" ", "", ""]]).encode(),
    "trailing separators": written([[*row, ""] for row in ROWS]).encode(),
    "day first": written(swap={"2024-12-31": "31.12.2024", "2024-02-01": "01.02.2024"}).encode(),
    "month first": written(swap={"2024-12-31": "12/31/24", "2024-02-01": "2/1/24"}).encode(),
    "month names": written(swap={"2024-12-31": "31-Dec-2024", "2024-02-01": "Feb 1, 2024"}).encode(),
    "gzip": gzip.compress(written().encode()),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_as_people_save_it(shell, way):
    Path("f.csv").write_bytes(SAVED[way])
    assert shell('open "f.csv"') == EXPECTED


def test_names_of_groups_of_columns_are_skipped_and_a_header_with_gaps_is_not(shell):
    Path("f.csv").write_text("Who,,What,\nid,name,item,price\n1,Ann,tea,2\n")
    assert shell('open "f.csv" |> map .price') == "[2] :: [Int]"
    Path("f.csv").write_text(",,item,price\nx,Ann,tea,NA\ny,Bob,jam,2\n")
    assert shell('open "f.csv" |> map .price') == "[Nothing,Just 2] :: [Maybe Int]"


@pytest.mark.parametrize(
    ("name", "text", "line", "cause"),
    [
        ("f.json", '{"a": 1,\n// note\n"b": 2}', 2, "cannot have comments"),
        ("f.json", "[1,\nNaN]", 2, "no NaN or Infinity"),
        ("f.json", "[-Infinity]", 1, "no NaN or Infinity"),
        ("f.json", "{'a': 1}", 1, "double quotes"),
        ("f.json", "```json\n[1]\n```\n", 1, 'at "```json"'),
        ("f.json", "", 1, "it is empty"),
        ("f.jsonl", '[\n{"a": 1}\n]\n', 1, "`readJson`"),
        ("f.toml", "a = 1\nb =\xa02\n", 2, "no-break space"),
        ("f.toml", "a = 1\rb = 2\r", 1, "carriage return"),
        ("f.yaml", "a:\xa0x\nb: 2\n", 2, "no-break space"),
    ],
)
def test_a_refused_document_names_the_cause(shell, name, text, line, cause):
    Path(name).write_bytes(text.encode())
    error = shell.run(f'open "{name}"').err
    assert error.startswith(f"*** {name}:{line}: ")
    assert cause in error


def test_empty_lines_alone_are_no_rows(shell):
    Path("f.csv").write_text("\n\n\n")
    assert shell('(readCsv "f.csv" :: IO [{a :: Int}])') == "[] :: [{a :: Int}]"


def test_a_long_field_is_read_and_an_endless_one_refused(shell):
    Path("f.csv").write_text(f"a,b\n{'x' * 3_000_000},1\n")
    assert shell('open "f.csv" |> map (\\r -> (size r.a, r.b))') == "[(3000000,1)] :: [(Int, Int)]"
    Path("f.csv").write_text("a\n" + "x" * 70_000_000)
    assert shell.run('open "f.csv"').err.startswith("*** f.csv:2: this line is longer than")


def test_any_text_is_written_and_read_back(shell):
    chance = random.Random(3)
    texts = ["x" + "".join(chance.choices('a ,;"\n\r\t\\é=0\u2028', k=chance.randrange(6))) for _ in range(300)]
    shell(f"let rows = [{{text, n}} \\\\ text <- [{','.join(map(quote, texts))}] & n <- [1..]]")
    for write, read in ("writeCsv", "readCsv"), ("writeJsonl", "readJsonl"), ("writeJson", "readJson"):
        assert shell(f'{write} "f" rows >>| {read} "f" |> (==) rows') == "True :: Bool"
    shell('writeCsv "f" rows')
    with open("f", newline="") as file:
        assert [row["text"] for row in csv.DictReader(file)] == texts


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_rows_and_their_lines_do_not_depend_on_where_blocks_end(shell, monkeypatch, end):
    monkeypatch.setattr(streams, "CHUNK", 61)
    monkeypatch.setattr(text_io, "SAMPLE_SIZE", 300)
    chance, text, expected = random.Random(7), "n,note\n", []
    for n in range(1500):
        line = text.count("\n") + 1
        good = [f"{n},plain", f" {n} ,", f'{n},"two\nlines, and\n{"x" * 70}"', f"{n},extra,"]
        bad = [f"{n}", f"{n},a,b", f"{n}\n{n},a,{n}", f"0{n},code", f"{n}.0,real", f'{n},"a"b', ",no number"]
        row = chance.choice([*good, *bad, "", " , "]) if n > 40 and chance.random() < 0.15 else good[0]
        text += row + "\n"
        expected += [n] if row in good else [-line - at for at in range(row.count("\n") + 1)] if row in bad else []
    Path("f.csv").write_bytes(text.replace("\n", end).encode())
    found = shell('tryCsv [] "f.csv" |> map (either (\\bad -> ~ bad.line) (\\row -> row.n))')
    assert found == f"[{','.join(map(str, expected))}] :: [Int]"


@pytest.mark.parametrize(("type_", "mark"), [(types.INT, "."), (types.REAL, "."), (types.REAL, ",")])
def test_a_column_of_numbers_reads_as_its_cells_do(type_, mark):
    def outcome(read):
        try:
            return [(type(number), number, spellings.text_of(number)) for number in read()]
        except Mismatch as mismatch:
            return str(mismatch)

    column = Column(Sheet("f", ["a\n"], text_io.Options(decimal_mark=mark)), "a")
    chance = random.Random(11)
    odd = ["", " ", "1e3", "1e0001", "1e999", "NaN", "null", "true", "[1]", '"1"', "1],[2", "1\0002", "\udcff", "+1"]
    exact = [str(2**53), str(2**53 + 1), str(-(2**63) - 1), str(2**64), "9" * 400, f"0{mark}1234567890123456789012"]
    drawn = ["".join(chance.choices("0011234-., ", k=chance.randrange(1, 7))) for _ in range(3000)]
    for text in odd + exact + drawn:
        for texts in [text], ["1", text, "2"]:
            by_cell = outcome(lambda: [column._cell(type_, each) for each in texts])  # noqa: B023
            assert outcome(lambda: column.convert(type_, texts)) == by_cell, texts  # noqa: B023


def test_mangled_files_give_a_result_or_name_the_file(shell):
    chance = random.Random(5)
    samples = {
        "f.csv": SAVED["semicolons"],
        "f.json": b'{"a": [1, 2.5, {"b": null}], "c": "\\u00e9"}',
        "f.jsonl": b'{"a": 1}\n{"a": 2}\n',
        "f.toml": b'a = 1\n[b]\nc = ["x", 2024-01-01]\n',
        "f.yaml": b"a: &x [1, {b: 2}]\nc: *x\nd: |\n  text\n",
    }
    for _ in range(400):
        name = chance.choice(list(samples))
        data = bytearray(samples[name])
        at = chance.randrange(len(data))
        data[at : at + chance.randrange(3)] = chance.choices(b'\0\xff\n\r",;:[]{}&*-.9e ', k=chance.randrange(3))
        Path(name).write_bytes(data)
        outcome = shell.run(f'open "{name}"')
        assert outcome.status == 0 or name in outcome.err.partition("\n")[0], (data, outcome.err)


def test_readers_and_writers_stream(home):
    Path("big.csv").write_text("n,text\n" + "".join(f"{n},some text\n" for n in range(400_000)))
    lines = ["-c", 'open "big.csv" |> writeJsonl "big.jsonl"', "-c", 'open "big.jsonl" |> map .n |> approxQuantile 0.5']
    outcome = esther("--out", "raw", *lines, env={"ESTHER_MEMORY_MB": "100"})
    assert (outcome.err, float(outcome.out)) == ("", pytest.approx(200_000, rel=0.01))


@pytest.mark.parametrize("name", ["f.csv", "f.tsv", "f.xlsx"])
def test_no_row_that_was_written_is_skipped_as_a_footer_or_a_gap(shell, name):
    shell(f'readBack rows = write "{name}" rows >>| open (path "{name}") >>= \\found -> pure (found == rows)')
    for rows in [
        '[{a = "x", b = Just 1}, {a = "Source: x", b = Nothing}]',
        '[{a = "x", b = Just 1}, {a = "Source: x, y", b = Nothing}]',
        '[{a = "x", b = "y"}, {a = " Note: x", b = " y"}]',
        '[{a = "1", b = "x"}, {a = "not known yet", b = ""}]',
        '[{a = "x", b = "y"}, {a = "", b = ""}, {a = "all the others", b = ""}]',
        '[{a = "1"}, {a = "Generated on Monday"}]',
        '[{a = "x"}, {a = ""}, {a = "3 rows selected"}]',
        "[{a = Nothing}, {a = Just 1}, {a = Nothing}]",
        '[{a = Just 1, " b" = ""}, {a = Nothing, " b" = ""}, {a = Nothing, " b" = ""}]',
    ]:
        assert shell(f"readBack {rows}") == "True :: Bool", rows
