"""A JSON array that is read in parts gives what it gives whole: the same type, values and faults."""

import json
import random
from pathlib import Path

import pytest

from esther.effects import streams
from esther.formats import documents, json_arrays, plain_data, text_io
from store.model.values import Raised

SCALARS = [None, True, 0, -7, 2**70, 1.5, "", '],"[{', "\\", "é\n"]


def value(chance, depth):
    kind = chance.randrange(3) if depth else 0
    parts = [value(chance, depth - 1) for _ in range(chance.randrange(3) if kind else 0)]
    return [chance.choice(SCALARS), parts, dict(zip(chance.sample("ab,", 3), parts, strict=False))][kind]


def outcome(read):
    try:
        return read()
    except Raised as error:
        return error.dynamic.value.message.partition(" ")[0]


def test_parts_are_parsed_as_the_whole_is(monkeypatch):
    monkeypatch.setattr(json_arrays, "_PART_SIZE", 1)
    chance, faults, cuts = random.Random(1), 0, 0
    for _ in range(1500):
        text = json.dumps([0, *[value(chance, 3) for _ in range(6)]], indent=chance.choice([None, 1]))
        if chance.random() < 0.5:
            at = chance.randrange(6, len(text) + 1)
            text = text[:at] + chance.choice(["", *',[]{}"x']) + text[at + chance.randrange(2) :]
        size = chance.randrange(1, 20)
        pieces = [text[at : at + size] for at in range(0, len(text), size)]
        parts = outcome(lambda: list(json_arrays.parts(iter(pieces), "f")))  # noqa: B023
        whole = outcome(lambda: documents.parse_json(text, "f"))  # noqa: B023
        if isinstance(whole, str):
            faults += 1
            assert parts == whole, text
        else:
            cuts += len(parts) - 1
            assert [item for part in parts for item in part] == whole, text
    assert faults > 300 and cuts > 1000


def test_condensed_values_keep_their_type(monkeypatch):
    monkeypatch.setattr(plain_data, "MOST_FIELDS", 2)
    chance = random.Random(2)
    for _ in range(3000):
        early, late = [[{"k": value(chance, 2)} for _ in range(chance.randrange(3))] for _ in range(2)]
        found = plain_data.type_of(plain_data.representatives(plain_data.representatives(early) + late))
        assert found == plain_data.type_of(early + late), (early, late)


@pytest.fixture
def rows(monkeypatch):
    for module, name in (text_io, "SAMPLE_SIZE"), (json_arrays, "_PART_SIZE"), (streams, "CHUNK"):
        monkeypatch.setattr(module, name, 100)
    return [f'{{"n": {number}}}' for number in range(500)]


def test_the_last_element_counts_for_the_type(shell, rows):
    Path("a.json").write_text("[" + ",\n".join([*rows, '{"n": 0.5, "late": true}']) + "]")
    assert shell('open "a.json" |> takeLast 2') == (
        "[{n = 499.0, late = Nothing},{n = 0.5, late = Just True}] :: [{n :: Real, late :: Maybe Bool}]"
    )


@pytest.mark.parametrize(
    ("end", "cause"),
    [
        ('{"n": "x"}]', 'a.json: [500].n is "x"'),
        ("]", "a.json:501: this is not JSON: trailing comma"),
        ('{"n": "x}\n]', "a.json:501: this is not JSON: the line ends too early"),
        pytest.param("\n\n" + "[" * 300 + "]" * 301, "a.json:503: it is nested more than", id="deep"),
        ('{"n": 1}', "a.json:501: this is not JSON: it ends too early"),
    ],
)
def test_a_long_array_streams_up_to_its_fault(shell, rows, end, cause):
    Path("a.json").write_text("[" + ",\n".join([*rows, end]))
    numbers = '(readJson "a.json" :: IO [{n :: Int}]) |> map .n'
    assert shell(f"{numbers} |> take 3") == "[0,1,2] :: [Int]"
    failed = shell.run(f"{numbers} |> sum")
    assert failed.status == 1 and cause in failed.err
