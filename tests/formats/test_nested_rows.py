"""Nested records, tuples and Maps are written as columns, and read back equal."""

import random
from pathlib import Path

import pytest

from esther.formats import flattening
from esther.stdlib.primitives import summaries
from store.model.notation import field_name, quote

NAMES = ["a", "b", "a.b", "a?", "values", "left", "1"]
KEYS = [*NAMES, "", " ", "x ", "jan", "a.b.c", "jan?", "jan.a", '"q"', "null", "=1+1", "two\nlines", "values.a", "1.5"]
SCALARS = {
    "Int": ["0", "7", "-3"],
    "Real": ["0.5", "2.0"],
    "Bool": ["True", "False"],
    "String": ['"x"', '"null"', '"[1]"'],
    "[Int]": ["[]", "[1,2]"],
}
KEY_TYPES = {
    "String": list(map(quote, KEYS)),
    "Int": ["1", "-2", "2024"],
    "Real": ["1.5", "1.0"],
    "Time": ['"2024-01-01"', '"2024-01-01T09:30:00.5Z"'],
    "(Maybe String)": ["Nothing", 'Just "null"', 'Just ""', 'Just "a"', 'Just "1"'],
    "(String, Int)": ['("a", 1)', '("a.b", 2)'],
}


def drawn_type(chance, depth, kind=None):
    """Return a type's text, and a function that gives the text of a value of it."""
    match kind or chance.choice(["scalar", "optional"] + ["record", "map", "map", "pair", "maybe"] * (depth > 0)):
        case "scalar":
            name = chance.choice(list(SCALARS))
            return name, lambda: chance.choice(SCALARS[name])
        case "record":
            fields = {
                field_name(name): drawn_type(chance, depth - 1) for name in chance.sample(NAMES, chance.randint(1, 3))
            }
            text = ", ".join(f"{name} :: {its}" for name, (its, _) in fields.items())
            return (
                f"{{{text}}}",
                lambda: "{" + ", ".join(f"{name} = {make()}" for name, (_, make) in fields.items()) + "}",
            )
        case "pair":
            (one, first), (other, second) = drawn_type(chance, depth - 1, "record"), drawn_type(chance, depth - 1)
            return f"({one}, {other})", lambda: f"({first()}, {second()})"
        case "map":
            key, (text, make) = chance.choice(["String"] * 4 + list(KEY_TYPES)), drawn_type(chance, depth - 1)
            return f"(Map {key} {text})", lambda: "fromList [{}]".format(
                ", ".join(f"({each}, {make()})" for each in chance.choices(KEY_TYPES[key], k=chance.randrange(4)))
            )
        case kind:
            text, make = drawn_type(chance, depth, "scalar" if kind == "optional" else chance.choice(["record", "map"]))
            return f"(Maybe {text})", lambda: chance.choice(["Nothing", f"Just ({make()})"])


@pytest.mark.parametrize("name", ["f.csv", "f.tsv", "f.parquet"])
def test_what_is_written_reads_back_equal(shell, name):
    chance = random.Random(name)
    for _ in range(25):
        type_, make = drawn_type(chance, chance.randint(1, 3), chance.choice(["record"] * 4 + ["pair", "map", "maybe"]))
        rows = f"([{', '.join(make() for _ in range(chance.randrange(4)))}] :: [{type_}])"
        outcome = shell.run(f'let rows = {rows} in write "{name}" rows >>| open (path "{name}") |> (==) rows')
        assert outcome.out == "True :: Bool\n", (
            rows,
            outcome.err,
            Path(name).exists() and Path(name).read_bytes()[:500],
        )


@pytest.mark.parametrize(("limit", "cause"), [("MOST_KEYS", "3 different keys"), ("MOST_CELLS", "3 filled cells")])
def test_a_table_past_a_limit_is_refused_and_the_file_kept(shell, monkeypatch, limit, cause):
    monkeypatch.setattr(flattening, limit, 3)
    Path("f.csv").write_text("old\n")
    assert cause in shell.run('writeCsv "f.csv" [{m = fromList [(n, n)]} \\\\ n <- [1..]]').err
    assert Path("f.csv").read_text() == "old\n"


def test_many_distinct_values_are_estimated(shell, monkeypatch):
    monkeypatch.setattr(summaries, "MOST_DISTINCT", 1000)
    line = "describe [{n = n mod 5000, m = n mod 1000} \\\\ n <- [1..10000]]"
    assert shell(f"{line} |> map .exact") == "[False,True] :: [Bool]"
    assert (
        shell(f"{line} |> map .distinct |> \\ds -> (abs (ds !! 0 - 5000) < 500, ds !! 1)")
        == "(True,1000) :: (Bool, Int)"
    )


def test_the_top_is_that_of_a_sort(shell):
    rows = "[((n * 7919) mod 101, n) \\\\ n <- [1..1700]]"
    line = (
        f"let rows = {rows} in all (\\n -> topBy n fst rows == take n (sortOnDesc fst rows)) [-1, 0, 1, 20, 600, 2000]"
    )
    assert shell(line) == "True :: Bool"
