"""CSV and TSV: what is read and written again is unchanged, what is written reads back, and nothing is guessed."""

import csv
import gzip
import random
from pathlib import Path

import pytest
from support.shells import esther

from esther.effects import streams
from esther.formats import text_io
from store.model.notation import field_name, quote

SPELLINGS = {
    "int": ["0", "-0", "7", " 12 ", "1,234,567", "1 000", "\u22125", str(2**70), "", "NA"],
    "real": ["1.10", "1.1", "12E3", "2.50", "4", ".5", "-0.0", "0.00001", "1,234.50", "0.12345678901234567890", "null"],
    "comma": ["1,5", "2,50", "3", "1.234,50", "-0,25", "N/A"],
    "bool": ["true", "TRUE", "False", "false", ""],
    "iso": ["2024-09-11", "2024-09-11 10:00", "2024-03-01T10:00:00.123456+01:00", "2024-03-01T10:00:00Z", "#N/A"],
    "day": ["31.12.2024", "13/1/2024", "3 Feb 2024", "March 4, 2024", ""],
    "text": ["007", "+4412345", "-", "NA", " x ", " ", "", 'a "b"', '"c"', "C:\\temp\\new", "'tis", "'=1", "a|b;c"],
}


def write_cells(name, rows):
    with open(name, "w", newline="") as file:
        if name.endswith(".tsv"):
            file.writelines("\t".join(row) + "\n" for row in rows)
        else:
            csv.writer(file, lineterminator="\n").writerows(rows)


def drawn_table(chance, kinds, height):
    columns = [chance.choices(SPELLINGS[kind], k=height) for kind in kinds]
    return [["id", *kinds], *[[str(n), *row] for n, row in enumerate(zip(*columns, strict=True))]]


@pytest.mark.parametrize("suffix", ["csv", "tsv"])
def test_a_table_that_is_read_and_written_is_unchanged(shell, suffix):
    chance = random.Random(1)
    for _ in range(25):
        rows = drawn_table(chance, chance.sample(list(SPELLINGS), chance.randint(1, 7)), chance.choice([1, 3, 30]))
        write_cells(f"a.{suffix}", rows)
        shell(f'open "a.{suffix}" |> writeCsv "b.{suffix}"')
        assert Path(f"b.{suffix}").read_text() == Path(f"a.{suffix}").read_text()


@pytest.mark.parametrize(
    "way",
    [
        "sortOnDesc .id |> reverse",
        "map (\\r -> {r & id = r.id + 0})",
        "map (\\r -> {id = r.id, int = r.int, real = r.real, comma = r.comma, bool = r.bool, iso = r.iso"
        ", day = r.day})",
        "parMap id",
        'at "localhost" (map id)',
    ],
)
def test_cells_keep_their_text_on_the_way(shell, way):
    write_cells("a.csv", drawn_table(random.Random(2), list(SPELLINGS)[:-1], 60))
    assert "String" not in shell('open "a.csv"')
    shell(f'rows <- open "a.csv" |> {way}')
    shell("rows >> saved")
    assert esther("--out", "csv", "-c", "saved").out == Path("a.csv").read_text()


@pytest.mark.parametrize(
    "use",
    ["id", "toJson", "showTable", "map toString", "sortOn .r", "countBy .n", "countBy .b", "uniqueBy id",
     "map (\\x -> (x.b == True, not x.b, toString x.b, toString x.r, x.n * 2, x.t == fromEpoch 0.0))",
     "map (\\x -> (x.n, x.b)) |> fromList", "map .r |> median"],
)  # fmt: skip
def test_a_value_behaves_the_same_however_it_was_spelt(shell, use):
    Path("a.csv").write_text(
        "n,r,b,t,m\n1 000,1.10,TRUE,1970-01-01,NA\n1000,1.1,true,1970-01-01,\n2,1E-1,False,2024-01-01,3\n"
    )
    zero, later = "1970-01-01T00:00:00Z", "2024-01-01T00:00:00Z"
    Path("b.csv").write_text(f"n,r,b,t,m\n1000,1.1,true,{zero},\n1000,1.1,true,{zero},\n2,0.1,false,{later},3\n")
    assert shell(f'open "a.csv" |> {use}') == shell(f'open "b.csv" |> {use}')


def drawn_text(chance, pieces=(*"a ,;|\"\n\r\t\\'=-+@é1\u2028", '""', "NA")):
    return "".join(chance.choices(pieces, k=chance.choice([0, 0, 1, 1, 2, 3, 5])))


VALUES = {
    "String": lambda chance: quote(drawn_text(chance)),
    "Char": lambda chance: quote(chance.choice(" ,'=\"\n-x"), "'"),
    "Int": lambda chance: str(chance.choice([0, -5, 1234, 2**70])),
    "Real": lambda chance: repr(chance.choice([0.1 + 0.2, 1.234, -2.0, 1e-7, 1e22, chance.random()])),
    "Bool": lambda chance: chance.choice(["True", "False"]),
    "Time": lambda chance: f"fromEpoch {chance.choice([0.0, 1700000000.125])}",
    "[String]": lambda chance: f"[{','.join(quote(drawn_text(chance)) for _ in range(chance.randrange(3)))}]",
}


@pytest.mark.parametrize("name", ["f.csv", "f.tsv", "f.tsv.gz", "f"])
def test_what_is_written_reads_back_equal(shell, name):
    chance = random.Random(name)

    def value(kind, is_optional):
        text = VALUES[kind](chance)
        return text if not is_optional else "Nothing" if chance.random() < 0.5 or text == '""' else f"Just ({text})"

    for _ in range(40):
        kinds = chance.choices([*VALUES, *["String"] * 6], k=chance.choice([1, 1, 2, 2, 3]))
        odd = ["", "", drawn_text(chance, " ,;|\"'=-é" + "\n\t" * ("tsv" not in name))]
        fields = [
            (field_name(f"{chance.choice(odd)}{letter}{chance.choice(odd)}"), kind, chance.random() < 0.4)
            for letter, kind in zip("abc", kinds, strict=False)
        ]
        type_ = ", ".join(f"{label} :: {'Maybe ' * is_optional}{kind}" for label, kind, is_optional in fields)
        rows = [", ".join(f"{label} = {value(*rest)}" for label, *rest in fields) for _ in range(chance.randrange(6))]
        listed = f"([{', '.join('{' + row + '}' for row in rows)}] :: [{{{type_}}}])"
        outcome = shell.run(f'let rows = {listed} in writeCsv "{name}" rows >>| readCsv "{name}" |> (==) rows')
        assert outcome.out == "True :: Bool\n", (listed, Path(name).read_bytes(), outcome.err)


def test_the_type_tells_which_of_two_lines_is_the_header(shell):
    shell('let rows = [{name = "ann", "2024" = "none"}, {name = "bob", "2024" = "5"}]')
    shell('writeCsv "f.csv" rows')
    assert "HeaderLine" in shell.run('open "f.csv"').err
    assert shell('readCsv "f.csv" |> (==) rows') == "True :: Bool"


def test_the_name_picks_the_format(shell):
    shell('[{a = "x,y", b = "5\\" nail"}] |> writeCsv "f.TSV.gz"')
    assert gzip.decompress(Path("f.TSV.gz").read_bytes()) == b'a\tb\nx,y\t5" nail\n'


def test_a_column_keeps_to_one_decimal_mark_and_one_order_of_dates(shell):
    Path("de.csv").write_text("x;day\n1,50;13/02/2024\n1.234;01/02/2024\n")
    Path("us.csv").write_text("x,day\n2.50,02/13/2024\n1.234,01/02/2024\n")
    for one, other in ("de", "us"), ("us", "de"):
        shell(f'rows <- open "{one}.csv" >>= \\first -> open "{other}.csv" |> (++) first')
        assert shell('writeCsv "all.csv" rows >>| readCsv "all.csv" |> (==) rows') == "True :: Bool"
    shell('open "de.csv" |> drop 1 |> writeCsv "last.csv"')
    assert shell('open "last.csv" |> map .x') == "[1234.0] :: [Real]"


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("name,\nann,1\nbob,2\n", "name column2"),
        ("name,,\nann,1,x\nbob,2,y\n", "name column2 column3"),
        ("name,\nann,x\nbob,y\n", "name column2"),
        (",a,b\nx,y,z\nu,v,w\n", "column1 a b"),
        (",a\n0,5\n1,6\n", "column1 a"),
        (",,item,price\nx,Ann,tea,NA\ny,Bob,jam,2\n", "column1 column2 item price"),
        ("land,2023,2024\nde,1,2\nfr,3,4\n", "land 2023 2024"),
        ("a,b\n\nx,1\ny,2\n", "a b"),
        ("a,b\n,kg\nx,1\ny,2\n", "a b"),
        ("Account:,12345,\nPeriod:,March,\n,,\nday,text,sum\n2024-03-01,Rent,-700\n2024-03-02,Pay,9\n", "day text sum"),
        ("Account:,12345\nPeriod:,March\nday,text,sum\n2024-03-01,Rent,-700\n2024-03-02,Pay,9\n", "day text sum"),
        ("Account:,12345\n\nday,sum\n2024-03-01,-700\n2024-03-02,9\n", "day sum"),
        ("Sales, by region, 2024\n\na;b\nx;1\ny;2\n", "a b"),
        ("Sales, by region\n\na,b,c\nx,y,z\nu,v,w\n", "a b c"),
        ("Report\n\nland,2023,2024\nde,1,2\nfr,3,4\n", "land 2023 2024"),
        ("# by Ann, 2024, v1\n# raw\na,b\n1,2\n3,4\n", "a b"),
        ("Report\n,a,b\nx,1,2\ny,3,4\n", "column1 a b"),
        ('"a","b"\n"x","1"\n"",""\n"y",""\n', "a b"),
    ],
)
def test_the_header_is_found(shell, text, names):
    Path("f.csv").write_text(text)
    shell('open "f.csv" |> writeCsv "g.csv"')
    header, *rows = Path("g.csv").read_text().splitlines()
    assert (header.split(","), len(rows) - ("kg" in text)) == (names.split(), 2)


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("Account,12345\nday,sum\n2024-03-01,-700\n", "HeaderLine 2"),
        ("Account,Main\n\nday,sum\n2024-03-01,-700\n", "HeaderLine 3"),
        ("Account,Main,\nday,text,sum\n2024-03-01,Rent,-700\n", "HeaderLine 2"),
        ("name,,\nann,x,y\nbob,u,v\n", "HeaderLine 2"),
        ("Report,,\nland,2023,2024\nde,1,2\n", "HeaderLine 2"),
        (",,item,price\nx,Ann,tea,free\ny,Bob,jam,2\n", "HeaderLine 2"),
        ("name,,n\nann,x,old\nbob,y,2\n", "HeaderLine 2"),
        ("name\nann,1\nbob,2\n", "HeaderLine 2"),
        ("tags\na|b|c\nd|e|f\n", "Separator ','"),
        ("Betrag\n1,5\n2,25\n", "Separator ';'"),
        ("Title\n\nname;price, net\nx;1,5\ny;2,5\n", "Separator ';'"),
        ("name;price, net\nx;1,5\n", "Separator ';'"),
    ],
)
def test_two_plausible_readings_are_an_error_that_names_the_option(shell, text, option):
    Path("f.csv").write_text(text)
    assert f"[{option}]" in shell.run('open "f.csv"').err


@pytest.mark.parametrize("depth", [0, 20, 6000])
@pytest.mark.parametrize(
    ("type_", "usual", "doubtful", "option"),
    [("Int", "{}", '"1,234"', "DecimalMark"), ("Real", "{}", '"1,234"', "DecimalMark"),
     ("Real", "1.125", '"1,234"', "DecimalMark"), ("Time", "2024-01-31", "01/02/2024", "DateOrder")],
)  # fmt: skip
def test_a_doubtful_cell_is_doubtful_at_any_depth(shell, monkeypatch, depth, type_, usual, doubtful, option):
    monkeypatch.setattr(streams, "CHUNK", 500)
    monkeypatch.setattr(text_io, "SAMPLE_SIZE", 1000)
    Path("f.csv").write_text("x,y\n" + "".join(f"{usual.format(n)},0.5\n" for n in range(depth)) + f"{doubtful},0.5\n")
    error = shell.run(f'(readCsv "f.csv" :: IO [{{x :: {type_}}}]) |> length').err
    assert "can be read in two ways" in error and option in error


def test_late_data_in_an_unnamed_column_is_not_lost(shell, monkeypatch):
    monkeypatch.setattr(streams, "CHUNK", 100)
    monkeypatch.setattr(text_io, "SAMPLE_SIZE", 100)
    Path("f.csv").write_text("a,,b\n" + "1,,2\n" * 100 + "1,late,2\n")
    assert shell.run('open "f.csv" |> toCsv').err.startswith("*** f.csv:102: column2 ")


@pytest.mark.parametrize(
    ("text", "cells"),
    [
        ('n\ts\n1\t"Hi"\n2\t"a""b"\n3\t""\n', ['"Hi"', '"a""b"', '""']),
        ('n\ts\n1\t"\n2\t"\n3\t"open\n\n4\tshut"\n', ['"', '"', '"open', 'shut"']),
        ('n\ts\n1\t"two\nlines"\n2\t"a\tb"\n', ["two\nlines", "a\tb"]),
        ('"n"\t"s"\n1\t"all quoted"\n', ["all quoted"]),
        ('n,s\n1,"not TSV at all"\n', ["not TSV at all"]),
        ("s\na,b\nc,d\n", ["a,b", "c,d"]),
    ],
)
def test_quotes_in_tsv(shell, text, cells):
    Path("f.tsv").write_text(text)
    assert shell('open "f.tsv" |> map .s') == f"[{','.join(map(quote, cells))}] :: [String]"


@pytest.mark.parametrize("name", ["f.csv", "f.jsonl", "f.json", "f.yaml", "f.toml"])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_bytes_that_are_not_utf8_are_refused_with_their_line(shell, monkeypatch, name, end):
    monkeypatch.setattr(streams, "CHUNK", 7)
    text = {"f.csv": "s\n{}", "f.jsonl": '\n{{"s": "{}"}}', "f.json": '\n{{"s": "{}"}}', "f.yaml": "\ns: {}"}
    text = ("\n" * 20 + text.get(name, '\ns = "{}"').format("Москва") + "\n").replace("\n", end)
    Path(name).write_bytes(text.encode("cp1251"))
    error = shell.run(f'open "{name}"').err
    assert error.startswith(f"*** {name}:22: ") and 'Encoding "windows-1252"' in error
    assert '"Москва"' in shell(f'openWith [Encoding "cp1251"] "{name}"')


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_a_byte_order_mark_says_the_encoding(shell, encoding):
    Path("f.csv").write_bytes("\ufeffs\n東京\n".encode(encoding))
    Path("f.est").write_bytes('\ufeffStart = println "東京"\n'.encode(encoding))
    for options in "[]", '[Encoding "cp1252"]':
        assert shell(f'openWith {options} "f.csv"') == '[{s = "東京"}] :: [{s :: String}]'
    assert esther("f.est") == ("東京\n", "", 0)
