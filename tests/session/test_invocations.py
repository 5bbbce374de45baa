"""Saved functions as commands. tests/transcripts/run.txt has the prompt, the help and the messages."""

import os
import shutil
import subprocess
import sys
import tempfile
import tracemalloc
from contextlib import closing
from pathlib import Path

import pytest
from support.shells import ESTHER, Shell, command, esther

from esther.shell.completion import complete

LIBRARY = r"""
:: Level = Low | High
double n = n + n
hello x = $"Hello {x}"
count xs = length xs
total xs = sum xs
above limit xs = filter (\x -> x > limit) xs
distance (x, y) = sqrt (x * x + y * y)
repeated = \times text -> repeatn times (text +++ "!")
label o text = if o.loud (text +++ "!") (o.prefix +++ text)
clip :: (Maybe Int) String (Maybe Bool) UNIT -> String
clip limit text flag _ = $"{limit} {text} {flag}"
both :: [Int] [String] Level -> String
both numbers texts level = $"{numbers} {texts} {level}"
look :: {all :: Bool, level :: Maybe Level} Path -> IO [{name :: String, size :: Int}]
look options folder = ls folder |> map (\file -> {name = file.name, size = file.size})
big rows = filter (\row -> row.size > 1) rows
swapped :: [(Int, String)] -> [String]
swapped pairs = [$"{b} {a}" \\ (a, b) <- pairs]
gaps :: [Maybe Int] -> Int
gaps xs = length (filter isNothing xs)
answer = 42
failing = $(sh -c 'echo "$0" "$@"; exit 3')
search word = $(grep -c {word} /dev/null)
note path = writeFile path "text"
own = (parseArgs ["file"] :: IO {file :: String, force :: Bool})
"""

RESULTS = [
    ("double 2", "", "4"),
    ("double -1.5", "", "-3.0"),
    ("hello 1.10", "", "Hello 1.10"),
    ("hello -- --help", "", "Hello --help"),
    ("sort 10 9", "", "9\n10"),
    ("sort 10 9 x", "", "10\n9\nx"),
    ("sort 9 010", "", "010\n9"),
    ("+ 1 2", "", "3"),
    ("formatTime %Y 2024-10-01", "", "2024"),
    ("distance 3 4", "", "5.0"),
    ("repeated 2 a", "", "a!\na!"),
    ("label -l -p x hi", "", "hi!"),
    ("label hi --prefix -1", "", "-1hi"),
    ("clip a", "", "Nothing a Nothing"),
    ("clip --limit 2 a true", "", "Just 2 a Just True"),
    ("both -n 1 -n -2 a b high", "", '[1,-2] ["a","b"] High'),
    ("both low", "a\n", '[] ["a"] Low'),
    ("answer", "", "42"),
    ("own -f a", "", '{file = "a", force = True}'),
    ("count", "a\n\nb", "3"),
    ("count x y", "a\n", "2"),
    ("count", "", "0"),
    ("total", "\ufeff1\r\n\n 2 \n", "3"),
    ("total", "1\n2.5", "3.5"),
    ("total", "", "0"),
    ("above 9", "8\n10\n", "10"),
    ("above b", "a\nc\n", "c"),
    ("gaps", "1\n\n3\n", "1"),
    ("swapped", "1\ta, b\n2,c\n", "a, b 1\nc 2"),
    ("big", "name;size\na;1\nb;2\n", '{name = "b", size = 2}'),
    ("big", '{"size": 3, "tag": "x"}\n', '{size = 3, tag = "x"}'),
    ("big", '[{"size": 1},\n{"size": 2}]', "{size = 2}"),
]
FAILURES = [
    ("double x", "", 2, '"x" is not a number'),
    ("distance 3", "", 2, "Missing argument 'Y'"),
    ("repeated x y", "", 2, "Usage: repeated [OPTIONS] TIMES TEXT"),
    ("answer 1", "", 2, "extra argument (1)"),
    ("hello -x", "", 2, "-x"),
    ("note made --dry-run", "", 2, "--dry-run"),
    ("doubel 1", "", 2, "did you mean `double`?"),
    ("total", "1\n\nthree\n", 1, 'standard input:3: "three" is not a number'),
    ("big", '{"size": 1}\n{"size": "x"}\n', 1, "standard input:2:"),
    ("failing a $HOME -x", "", 3, "a $HOME -x"),
    ("search a", "", 1, "0"),
]


@pytest.fixture
def library(shell):
    shell(LIBRARY)
    return shell


def run(name, words, stdin=""):
    shell, saved = Shell("raw"), os.dup(0)
    with closing(shell.session.workspace), tempfile.TemporaryFile() as file:
        file.write(stdin.encode())
        file.seek(0)
        os.dup2(file.fileno(), 0)
        try:
            return shell.attempt(lambda: shell.session.run_function(name, words))
        finally:
            os.dup2(saved, 0)
            os.close(saved)


def test_words_and_input_are_converted_by_the_type(library):
    found = [run(line.split()[0], line.split()[1:], stdin) for line, stdin, _ in RESULTS]
    assert found == [(expected + "\n", "", 0) for _, _, expected in RESULTS]


def test_failures_have_their_status_and_cause(library):
    for line, stdin, status, cause in FAILURES:
        outcome = run(line.split()[0], line.split()[1:], stdin)
        assert (outcome.status, cause in outcome.out + outcome.err) == (status, True), (line, outcome)
    assert os.listdir() == []


def test_arguments_stay_text(library):
    for word in "$(touch x)", "{answer}", '"', "'", "", "*", "a\n b\\", "-1", "answer", os.fsdecode(b"\xff"):
        assert run("hello", [word]) == (f"Hello {word}\n", "", 0)
    assert os.listdir() == []


def test_input_is_read_on_demand_and_not_kept(library):
    assert command(["bash", "-c", "yes | esther run take 2"]).out == "y\ny\n"

    def peak(count):
        text = "some line\n" * count
        tracemalloc.start()
        try:
            assert run("count", [], text).out == f"{count}\n"
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(150_000) - peak(30_000) < 40 * 120_000  # A cell and its line would take over 120 bytes.


def test_a_terminal_is_told_that_it_is_being_read(library):
    keyboard, terminal = os.openpty()
    with open(keyboard, "wb", buffering=0) as keys, open(terminal, "rb") as stdin:
        keys.write(b"a\nb\n\x04")
        done = subprocess.run([ESTHER, "run", "count"], stdin=stdin, capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("2\n", "Reading lines from the terminal, until Ctrl-D\n")


def test_a_dry_run_and_another_host(library):
    assert esther("--dry-run", "run", "note", "made") == ("", "dry run: write made (4 bytes)\n", 0)
    assert os.listdir() == []
    assert esther("run", "--host", "localhost", "above", "1", stdin="1\n2\n") == ("2\n", "", 0)


def test_a_plug_in_runs(home):
    function = 'def pad(text: str, width: int) -> str:\n "Pads."\n return text.rjust(width)'
    Path("plug.py").write_text(f"import esther\n{function}\nesther.save('pad', pad)")
    assert command([sys.executable, "plug.py"]).status == 0
    assert run("pad", ["a", "3"]) == ("  a\n", "", 0)
    assert "Pads." in run("pad", ["--help"]).out


def test_a_link_needs_no_environment_and_takes_any_path(library, tmp_path):
    moved = tmp_path / """a 'store' "$x" `y`"""
    shutil.copytree(os.environ["ESTHER_HOME"], moved)
    assert command([ESTHER, "store", "link", "hello", "my bin"], env={"ESTHER_HOME": str(moved)}).status == 0
    library('hello x = "from the other store"')
    Path("store").mkdir()
    Path("store/__init__.py").write_text("raise SystemExit('the working directory is on the path')")
    done = subprocess.run(["my bin/hello", b"$(x) \xff"], env={}, capture_output=True, timeout=120)
    assert (done.stdout, done.stderr, done.returncode) == (b"Hello $(x) \xff\n", b"", 0)


def test_completion_at_the_prompt(library):
    Path("src").mkdir()

    def offers(line):
        return [each.text for each in complete(library.session, line, len(line))]

    assert offers("look src --") == ["--all", "--level", "--help"]
    assert "High" in offers("look src --level H")
    assert offers("look --all ./s") == ["./src/"]
    assert "src/" in offers("look sr")
    assert "answer" in offers("double ans")
    assert [each.lstrip(".") for each in offers("look src |> map .si")] == ["size"]
