"""JSON, JSON Lines, YAML and TOML: what is read, what is refused, and that nothing changes on the way through."""

import json
import random
from pathlib import Path

import pytest
import yaml12

from esther.formats.documents import parse_json, parse_toml, parse_yaml
from store.model.notation import quote
from store.model.values import Raised

PIECES = [*"ab01 :,[]{}#&*!|>'\"%@\\.-?\n\t\u2028é😀", ": ", " #", "true", "007", "1.10"]


def refusal(parse, text):
    with pytest.raises(Raised) as raised:
        parse(text, "f")
    return raised.value.dynamic.value.message


def some_text(chance):
    return "".join(chance.choices(PIECES, k=chance.randrange(5)))


def some_data(chance, depth, scalars=(None, 2**70)):
    count, kind = chance.randrange(4), chance.randrange(4) if depth else 0
    if kind == 0:
        return chance.choice([some_text(chance), some_text(chance), True, -7, 0.1 + 0.2, 1e-7, *scalars])
    parts = [some_data(chance, depth - 1, scalars) for _ in range(count)]
    return parts if kind == 1 else {chance.choice(["a", "b", some_text(chance)]): part for part in parts}


def as_toml(data):
    if type(data) is dict:
        return "{" + ",\n".join(f"{as_toml(key)} = {as_toml(item)}" for key, item in data.items()) + "}"
    return f"[{', '.join(map(as_toml, data))}]" if type(data) is list else json.dumps(data, ensure_ascii=False)


def test_what_is_read_and_written_again_is_unchanged(shell):
    chance = random.Random(1)
    for _ in range(25):
        rows = [{key: some_data(chance, 3) for key in chance.sample("abc", 2)} for _ in range(4)]
        Path("f.json").write_text(json.dumps(rows))
        Path("f.jsonl").write_text("".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows))
        Path("f.yaml").write_text(json.dumps(rows, ensure_ascii=False, indent=1))
        for name in "f.json", "f.jsonl", "f.yaml":
            shell(f'open "{name}" |> writeJson "out.json"')
            assert json.loads(Path("out.json").read_text()) == rows, name
        table = {"rows": [{key: some_data(chance, 3, ()) for key in chance.sample("abc", 2)} for _ in range(4)]}
        Path("f.toml").write_text(f"rows = {as_toml(table['rows'])}\n")
        shell('open "f.toml" |> writeJson "out.json"')
        assert json.loads(Path("out.json").read_text()) == table


def test_a_number_keeps_its_text_until_it_is_computed_with(shell):
    numbers = "[1,1.10,12E3,0.1234567890123456789012,1e-400]"
    for name, text in ("f.json", '{"a":%s}'), ("f.yaml", "a: %s"), ("f.toml", "a = %s"):
        Path(name).write_text(text % numbers)
        assert shell(f'open "{name}" |> toJson |> println') == f'{{"a":{numbers}}}'
    assert shell('open "f.json" |> .a |> take 3 |> map ((*) 1.0) |> toJson |> println') == "[1.0,1.1,12000.0]"
    assert shell('(readJson "f.json" :: IO Json) |> toJson |> println') == f'{{"a":{numbers}}}'
    assert "too large for a Real" in refusal(parse_json, "[1e999]")
    assert "too large for a Real" in refusal(parse_toml, "a = 1e999")


def test_a_time_keeps_its_text(shell):
    text = '[{"at":"2024-01-01T10:00:00+02:00"},{"at":"2024-01-02"}]'
    shell(f"let rows = (fromJson {quote(text)} :: [{{at :: Time}}])")
    assert shell("toJson rows") == f"{quote(text)} :: String"
    assert shell("map .at rows") == "[2024-01-01T08:00:00Z,2024-01-02T00:00:00Z] :: [Time]"


def test_a_number_with_its_text_is_like_any_other(shell):
    Path("f.jsonl").write_text('{"x":1}\n{"x":2.50}\n')
    assert shell("open \"f.jsonl\" |> toCsvWith [Separator ';', DecimalMark ','] |> println") == 'x\n1\n"2,5"\n'
    Path("many.jsonl").write_text('{"x":1}\n{"x":2.50,"n":0}\n' * 500)
    shell('many <- open "many.jsonl"')
    assert shell("parMap id many |> (==) many") == "True :: Bool"
    shell('rows <- open "f.jsonl"')
    assert shell("(rows, sum (map .x rows))") == "([{x = 1.0},{x = 2.5}],3.5) :: ([{x :: Real}], Real)"


def test_the_name_picks_the_format(shell):
    shell('writeJson "f.jsonl" [[1], [2]]')
    assert Path("f.jsonl").read_text() == "[1]\n[2]\n"
    assert shell('(readJson "f.jsonl" :: IO [[Int]])') == "[[1],[2]] :: [[Int]]"
    Path("f.toml").write_text("a = 1\n")
    assert "the name says TOML, but JSON would be written" in shell.run('open "f.toml" |> writeJson "f.toml"').err
    assert "the name says JSONL, but CSV would be written" in shell.run('writeCsv "f.jsonl" [{a = 1}]').err
    assert (Path("f.toml").read_text(), Path("f.jsonl").read_text()) == ("a = 1\n", "[1]\n[2]\n")


def test_a_member_that_was_absent_stays_so_unless_the_record_is_a_new_one(shell):
    Path("f.jsonl").write_text('{"n":1,"a":null}\n{"n":2}\n{"n":3,"a":"x"}\n')
    shell('open "f.jsonl" |> map (\\r -> {r & n = r.n * 2}) |> writeJsonl "out.jsonl"')
    assert Path("out.jsonl").read_text() == '{"n":2,"a":null}\n{"n":4}\n{"n":6,"a":"x"}\n'
    assert shell('open "f.jsonl" |> map (\\r -> {a = r.a}) |> toJson |> println') == '[{"a":null},{"a":null},{"a":"x"}]'
    assert shell('open "f.jsonl" |> toCsv |> println') == "n,a\n1,\n2,\n3,x\n"


def some_type(chance, depth):
    """Return a type, and a function that gives expressions of it."""
    scalars = {
        "Int": lambda: f"({chance.choice([0, -3, 2**70])})",
        "Real": lambda: f"({chance.choice([1.0, -0.0, 1e22, 5e-324, chance.random()])!r})",
        "String": lambda: quote(some_text(chance) + chance.choice(["", "\udcff"])),
        "Char": lambda: chance.choice(["'c'", "'\\n'"]),
        "Path": lambda: f"(path {quote('p' + some_text(chance))})",
        "Bool": lambda: chance.choice(["True", "False"]),
        "UNIT": lambda: "UNIT",
        "Time": lambda: f"(fromEpoch {chance.randrange(2 * 10**15) / 10**6})",
        "Bytes": lambda: f'(fromHex "{chance.randbytes(chance.randrange(3)).hex()}")',
        "Shape": lambda: chance.choice(["Dot", "Blob", "(Box 1 Dot)"]),
    }
    if not depth:
        return chance.choice(list(scalars.items()))
    (a, one), (b, other) = some_type(chance, depth - 1), some_type(chance, chance.randrange(depth))

    def several(make):
        return f"[{', '.join(make() for _ in range(chance.randrange(4)))}]"

    return chance.choice(
        [
            (f"[{a}]", lambda: several(one)),
            (f"({a}, {b})", lambda: f"({one()}, {other()})"),
            (f"{{x :: {a}, y :: {b}}}", lambda: f"{{x = {one()}, y = {other()}}}"),
            (f"(Maybe {a})", lambda: chance.choice(["Nothing", f"(Just {one()})"])),
            (f"(Maybe (Maybe {a}))", lambda: chance.choice(["Nothing", "(Just Nothing)", f"(Just (Just {one()}))"])),
            (f"(Either {a} {b})", lambda: chance.choice([f"(Left {one()})", f"(Right {other()})"])),
            (f"(Set {a})", lambda: f"(setFromList {several(one)})"),
            (f"(Map {a} {b})", lambda: f"(fromList {several(lambda: f'({one()}, {other()})')})"),
        ]
    )


def test_what_is_written_reads_back_equal(shell):
    chance = random.Random(2)
    shell(":: Shape = Dot | Box Int Shape | Blob")
    checks = 'writeJson "f.json" xs >>| writeJsonl "f.jsonl" xs >>| sequence [readJson "f.json", readJsonl "f.jsonl"]'
    for _ in range(80):
        type_, make = some_type(chance, chance.randrange(4))
        line = f"(\\xs -> {checks} |> all ((==) xs)) ([{make()}, {make()}, {make()}] :: [{type_}])"
        assert shell(line) == "True :: Bool", line


def test_a_failure_reads_back_equal(shell):
    assert shell("try (pure (1 / 0)) |> \\r -> fromJson (toJson r) == r") == "True :: Bool"


def test_the_writers_and_the_readers_have_one_limit_on_depth(shell):
    shell(":: Deep = End | More Deep")
    assert shell("(\\d -> fromJson (toJson d) == d) (iter 100 More End)") == "True :: Bool"
    assert "nested more than 200 deep" in shell.run('writeJson "f.json" [iter 100 More End]').err


def test_an_object_is_not_written_with_a_member_dropped(shell):
    assert 'the key "a" is given twice' in shell.run('toJson (JsonObject [("a", JsonInt 1), ("a", JsonInt 2)])').err


@pytest.mark.parametrize(
    ("parse", "text", "key"),
    [
        (parse_json, '{"port": 80,\n"port": 80}', "port"),
        (parse_json, '[{"a": {"a": 1}, "s": "\\"a\\": {"},\n{"b": {}, "\\u0062": 2}]', "b"),
        (parse_json, '{"a": 1,\n"a": "\\u003a"}', "a"),
        (parse_json, '{"a": "\\udcff",\n"a": 1}', "a"),
        (parse_yaml, "a b: 1\na b: 2", "a b"),
        (parse_yaml, "- 'a': 1\n  a: 2", "a"),
        (parse_yaml, "{1: a,\n '1': b}", "1"),
        (parse_yaml, "? a\n? a", "a"),
        (parse_yaml, '"*": 1\n"*": 2', "*"),
        (parse_yaml, '"": 1\n"": 2', ""),
        (parse_yaml, "&k a: 1\n*k : 2", "a"),
    ],
)
def test_a_key_that_is_there_twice(parse, text, key):
    assert refusal(parse, text) == f'f:2: the key "{key}" is given twice'


def test_a_key_that_is_there_twice_in_a_line_or_a_stream(shell):
    Path("f.jsonl").write_text('{"a": 1}\n{"a": 1, "a": 2}\n')
    assert 'f.jsonl:2: the key "a" is given twice' in shell.run('(readJsonl "f.jsonl" :: IO [Json])').err
    Path("f.json").write_text("[" + '{"a": 1},\n' * 300_000 + '{"a": 1, "a": 2}]')
    assert 'f.json:300001: the key "a" is given twice' in shell.run('(readJson "f.json" :: IO [{}]) |> length').err


@pytest.mark.parametrize(
    ("text", "data"),
    [
        ("port: 80\t# web", {"port": 80}),
        ("[http://h/p?x=1, a:b]", ["http://h/p?x=1", "a:b"]),
        ("a: &app.env {b: +1}\nc: *app.env", {"a": {"b": 1}, "c": {"b": 1}}),
        ("[no, 12:30, 007, '7', !!str 7, 1_000, 12e3456]", ["no", "12:30", "007", "7", "7", "1_000", "12e3456"]),
        ("[0x1F, 0o17, 1e3, -.inf, ~, True]", [31, 15, 1000.0, float("-inf"), None, True]),
        (f"[{10**30}, '{10**30}', 0x{'f' * 16}, '0x{'f' * 16}']", [10**30, str(10**30), 2**64 - 1, f"0x{'f' * 16}"]),
        ("a: |-\n  123\nb: >2\n   *x &y !z", {"a": "123", "b": " *x &y !z\n"}),
        ("3.1: a\n3.10: b\n010: c\ntrue: d", {"3.1": "a", "3.10": "b", "010": "c", "true": "d"}),
        ("- &a {x: 1, y: 1}\n- y: 2\n  <<: *a\n  <<: [{z: 3}]", [{"x": 1, "y": 1}, {"x": 1, "y": 2, "z": 3}]),
        ("'<<': {x: 1}", {"<<": {"x": 1}}),
        ("- &a 1\n- &b [*a]\n- &a 2\n- [*a, *b]", [1, [1], 2, [2, [1]]]),
        ("%YAML 1.2\n---\n&a\n!!map\n!Ref k: !Sub [v]\n---\n2", [{"k": ["v"]}, 2]),
        ("# " + "[" * 300 + "\na: '" + "{" * 300 + "'\n# " + "- " * 300, {"a": "{" * 300}),
    ],
)
def test_yaml(text, data):
    assert repr(parse_yaml(text, "f")) == repr(data)


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_closing_bracket_of_yaml_may_stand_below_its_key(end):
    text = "é:\n  run: [\n    a,\n    b\n  ]\n  text: |\n    [\n    ]\n  env: {\n    k: [\n      1\n  ]}\n"
    assert parse_yaml(text.replace("\n", end), "f") == {"é": {"run": ["a", "b"], "text": "[\n]\n", "env": {"k": [1]}}}
    for stray in "a:\n  b: x\n  ]\n", "a:\n  b: |\n   x\n  ]\n", "a:\n  b: [\n   x\n  ]\n  ]\n":
        assert "this is not YAML" in refusal(parse_yaml, stray.replace("\n", end))


def test_any_data_is_read_from_yaml_in_blocks():
    chance = random.Random(3)
    for _ in range(1500):
        text = yaml12.format_yaml([some_data(chance, 3, (None, 5))], width=chance.choice([10, 80]))
        expected = yaml12.parse_yaml(text)
        if "007" not in text:
            assert parse_yaml(text, "f") == expected, text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: 1\nb: \0\nc: 2", "f:2: this is not YAML: it holds"),
        ("a: 1\nb: *.txt", "f:2: " + 'this is not YAML: "*.txt" is no alias'),
        ("&a [*a]", "is no alias of an earlier value"),
        ("a: !!int x", "not of the type that its tag says"),
        ("a: {{ name }}", "a key is not plain text"),
        ("true: 1\nTrue: 2", "two keys of this mapping have the same value"),
        ("[" * 201 + "]" * 201, "nested more than 200"),
        ("[" * 100_000, "nested more than 200"),
        ("- " * 1999 + "[" * 250 + "]" * 250, "nested more than 200"),
        ("? " * 100_000, "nested more than 200"),
        ("".join(" " * 300 * n + "- " * 150 + "\n" for n in range(100)), "nested more than 200"),
        ("- &a0 []\n" + "".join(f"- &a{n + 1} [*a{n}]\n" for n in range(300)), "nested more than 200"),
        ("- &a0 []\n" + "".join(f"- &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60)), "aliases repeat too much"),
    ],
    ids=lambda text: repr(text[:20]),
)
def test_yaml_that_is_refused(text, cause):
    assert cause in refusal(parse_yaml, text)


def test_toml_1_1():
    data = parse_toml('a = {\n  b = "\\e\\x41",\n}\nat = 07:30\n', "f")
    assert (data["a"], data["at"].isoformat()) == ({"b": "\x1bA"}, "07:30:00")


@pytest.mark.parametrize("form", ["1 # X", '"\\"X"', "'X'", '"""\n"X"\n"""', "'''it's\nX'''", "1 # \"\n# 'X"])
@pytest.mark.parametrize("filling", "[{.")
def test_brackets_in_the_comments_and_strings_of_toml_are_not_nesting(form, filling):
    text = f"a = {form.replace('X', filling * 300)}\n"
    assert list(parse_toml(text + "b = [[1]]", "f")) == ["a", "b"]
    assert "nested more than 200" in refusal(parse_toml, text + "b = " + "[" * 100_000)


def test_a_toml_key_of_too_many_parts():
    assert refusal(parse_toml, "a = 1\n" + "b." * 100_000 + "c = 1") == "f:2: it is nested more than 200 deep"
