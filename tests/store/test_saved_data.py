"""Snapshots follow their types. `transcripts/saved_data.txt` has what users see."""

import re
import shutil

import pytest
from support.shells import Shell, command
from support.storage import FIXTURES, contents, store_command

import esther


def converting_line(said):
    (line,) = set(re.findall(r"\(convertData .*", said))
    return line


@pytest.mark.parametrize(
    ("before", "value", "after", "blank", "expected"),
    [
        ("A | B Int | C", "[A, B 2]", "A | C", "\\_ -> C", "[A,C]"),
        ("A | B Int", "Just (B 2)", "A | B Real", "\\n -> B (toReal n)", "Just (B 2.0)"),
        ("A {n :: Int}", "(1, A {n = 1})", "A {n :: Int, s :: String}", '"s"', '(1,A {n = 1, s = "s"})'),
        ("A {n :: Int}", "[A {n = 1}]", "A {n :: Maybe Int}", "Just", "[A {n = Just 1}]"),
        ("A | W T", "W (W A)", "A | V T", "V", "V (V A)"),
        ("A | B", "setFromList [A, B]", "A | C", "A", "setFromList [A]"),
        ("A | B", "[A, B]", "{n :: Int}", "{n = 0}", "[{n = 0},{n = 0}]"),
        ('{"a b" :: Int}', '({"a b" = 1} :: T)', '{"a b" :: Real}', "toReal", '{"a b" = 1.0}'),
    ],
)
def test_the_line_that_is_shown_converts(shell, before, value, after, blank, expected):
    shell(f":: T = {before}")
    shell(f"{value} >> v")
    line = converting_line(shell.run(f":: T = {after}").err)
    assert converting_line(store_command("ls", "--behind").out) == line
    assert shell(line.replace("(_ ::", f"(({blank}) ::")).partition(" :: ")[0] == expected
    assert store_command("ls", "--behind").out == ""


def test_sharing_is_kept(shell, home):
    shell(":: T = L | N !T !T")
    shell("grow n = if (n == 0) L (let t = grow (n - 1) in N t t)")
    shell("depth t = case t of N l _ -> 1 + depth l; _ -> 0")
    shell("t <- evaluate (grow 80)")
    shell("[L \\\\ _ <- [1..200]] ++ [t] |> evaluate >> shared")
    shell(":: T = M | L | N !T !T")
    assert (home / "home" / "shared").stat().st_size < 10_000
    assert Shell()("depth (last shared)") == "80 :: Int"


def test_a_type_with_endlessly_many_parts(shell):
    shell(":: Nest a = End | Nest a (Nest [a])")
    shell("Nest 1 (Nest [2] End) >> v")
    shell(":: Nest a = Nest a (Nest [a]) | End | Other")
    assert shell("v < End") == "True :: Bool"


def test_parts_of_other_snapshots_and_dynamics(shell):
    shell(":: T = A | B | C")
    shell("[A, B] >> inner")
    shell("([A \\\\ _ <- [1..3]], dynamic C, inner) >> outer")
    shell(":: T = B | A")
    assert store_command("gc", "--keep-versions", 0).status == store_command("check").status == 0
    assert Shell()("outer").startswith("([A,A,A],(dynamic C :: T),[A,B])")
    assert store_command("ls", "--behind").out == ""


def test_a_cell_keeps_its_spelling(shell):
    shell(":: Level = Low | High")
    shell('writeFile "t.csv" "level,n\\nHIGH,1.10\\n"')
    shell('(readCsv "t.csv" :: IO [{level :: Level, n :: Real}]) >> rows')
    shell(":: Level = Top | High | Low")
    assert shell('writeCsv "u.csv" rows >>| readFile "u.csv"') == '"level,n\\nHIGH,1.10\\n" :: String'


def test_a_record_that_holds_a_users_type_follows_after_other_checks(shell):
    shell(":: Level = Low | High")
    shell(":: Task = {level :: Level}")
    shell(":: Box = Box Task")
    shell("[{level = Low}] >> tasks")
    Shell()(":: Task = {level :: Level, due :: Maybe Int}")
    assert shell("map .due tasks") == "[Nothing] :: [Maybe Int]"


def test_synonyms_with_parameters_and_within_synonyms(shell):
    shell(":: Tagged a = {tag :: String, value :: a}")
    shell(":: Tags :== [Tagged Int]")
    shell('([{tag = "a", value = 1}] :: Tags) >> v')
    shell(":: Tagged a = {tag :: String, value :: a, old :: Maybe a}")
    assert shell("map .old v") == "[Nothing] :: [Maybe Int]"


def test_of_two_synonyms_for_one_record_neither_is_followed(shell):
    shell(":: Point = {x :: Int}")
    shell(":: Offset = {x :: Int}")
    shell("(({x = 1}, {x = 2}) :: (Point, Offset)) >> v")
    shell(":: Point = {x :: Int, y :: Maybe Int}")
    assert shell("v").startswith("({x = 1},{x = 2})")


def test_what_python_saves_follows(shell):
    shell(":: Row = {n :: Int}")
    esther.save("rows", [{"n": 1}], "[Row]")
    shell(":: Row = {n :: Int, note :: Maybe String}")
    assert esther.load("rows") == [{"n": 1, "note": None}]


def test_a_dry_run_converts_for_its_shell_only(shell, home):
    shell(":: T = A")
    shell("[A] >> v")
    before = contents(home / "home")
    assert command(["esther", "--dry-run", "-c", ":: T = B | A", "-c", "[B : v]"]).out.endswith("[B,A] :: [T]\n")
    assert contents(home / "home") == before


@pytest.mark.parametrize(
    ("declaration", "line", "expected"),
    [
        (":: Level = High | Top | Low", "(keys counts, map (\\t -> t.level < Top) tasks)", "([High,Low],[True])"),
        (":: Task = {title :: String, level :: Level, due :: Maybe Int}", "map .due tasks", "[Nothing]"),
        (":: Level = Low", "counts", "`counts` still uses an earlier `type Level`"),
    ],
)  # fmt: skip
def test_snapshots_of_format_1(home, declaration, line, expected):
    shutil.copytree(FIXTURES / "store-v1-uses", home, dirs_exist_ok=True)
    before, shell = contents(home / "home"), Shell()
    shell(declaration)
    out, said, _ = shell.run(line)
    assert expected in out + said
    assert store_command("undo", "type " + declaration.split()[1]).status == 0
    assert contents(home / "home") == before
